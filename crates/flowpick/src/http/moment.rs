//! Moments and spans of time, as queries write them.

use flowpick_detect::Timestamp;

/// In the year 5138. A larger number is surely milliseconds.
const LATEST: f64 = 1e11;

/// Unix seconds, from those, from RFC 3339, or from a time ago.
pub(super) fn parse(text: &str, now: f64) -> Result<f64, String> {
    let ago = text.strip_prefix("now").unwrap_or(text).trim_start_matches('-').trim_end_matches("ago").trim();
    match text.parse::<f64>() {
        Ok(seconds) if (0.0..LATEST).contains(&seconds) => Ok(seconds),
        Ok(seconds) if seconds.is_finite() && seconds > 0.0 => Err(format!("{text} is too large for Unix seconds")),
        _ if text == "now" => Ok(now),
        _ => date(text)
            .or_else(|| span(ago).ok().map(|seconds| (now - seconds).max(0.0)))
            .ok_or_else(|| format!("{text:?} is not a time")),
    }
}

/// Seconds, from a bare number or from the likes of `1h30m`.
pub(super) fn span(text: &str) -> Result<f64, String> {
    // A capital M is a month to humantime, and a minute to those who write it.
    let with_unit = || humantime::parse_duration(&text.to_lowercase()).ok().map(|span| span.as_secs_f64());
    let seconds = text.parse().ok().or_else(with_unit).filter(|seconds| (0.0..LATEST).contains(seconds));
    seconds.ok_or_else(|| format!("{text:?} is not a length of time, such as 30s or 5m"))
}

/// Without a zone it is UTC, and without a time of day it is midnight.
fn date(text: &str) -> Option<f64> {
    let text = text.to_ascii_uppercase();
    let (day, rest) = text.split_at_checked("2026-03-01".len())?;
    let rest = if rest.is_empty() { "00:00" } else { rest.strip_prefix(['T', ' '])?.trim_end_matches('Z') };
    // A plus that was not escaped in the URL arrives as a space.
    let (clock, zone) = rest.split_at(rest.find(['+', '-', ' ']).unwrap_or(rest.len()));
    let seconds = if clock.len() == "12:00".len() { ":00" } else { "" };
    let local = Timestamp::from(humantime::parse_rfc3339(&format!("{day}T{clock}{seconds}Z")).ok()?).as_secs_f64();
    if zone.is_empty() {
        return Some(local);
    }
    let digits = format!("{:0<4}", zone[1..].replace(':', ""));
    let offset: u16 = digits.parse().ok().filter(|offset| offset / 100 < 24 && offset % 100 < 60)?;
    let ahead = f64::from(offset / 100) * 3600.0 + f64::from(offset % 100) * 60.0;
    Some(if zone.starts_with('-') { local + ahead } else { local - ahead })
}

#[cfg(test)]
mod tests {
    use super::parse;

    #[test]
    fn a_moment_has_many_spellings() {
        // `date -u -d @1700000000` gives 2023-11-14 22:13:20.
        for text in [
            "1700000000",
            "2023-11-14T22:13:20Z",
            "2023-11-14 22:13:20",
            "2023-11-15t00:13:20.000+02:00",
            "2023-11-15T03:43:20 0530",
            "2023-11-14T17:13:20-05",
            "1h",
            "-60M",
            "now-1h",
            "-3600",
        ] {
            assert_eq!(parse(text, 1_700_003_600.0), Ok(1.7e9), "{text}");
        }
        assert_eq!(parse("2023-11-14", 0.0), Ok(1_699_920_000.0));
        for text in ["soon", "NaN", "inf", "1700000000000", "2023-13-01", "2023-11-14T22:13:20+99", "ééééééé", "-"]
        {
            assert!(parse(text, 0.0).is_err(), "{text}");
        }
    }
}
