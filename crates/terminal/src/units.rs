//! Quantities in three digits and a unit.

use flowpick_detect::Unit;

/// `41.2 MB`, or `41.2 kpkt`.
pub fn volume(volume: u64, unit: Unit) -> String {
    let symbol = match unit {
        Unit::Bytes => "B",
        Unit::Packets => "pkt",
    };
    if volume < 1000 { format!("{volume} {symbol}") } else { scaled(volume as f64, symbol) }
}

/// Bytes or packets a second, as `65.9 Mbps` or `20.0 kpps`.
pub fn rate(per_second: f64, unit: Unit) -> String {
    match unit {
        Unit::Bytes => scaled(per_second * 8.0, "bps"),
        Unit::Packets => scaled(per_second, "pps"),
    }
}

/// A fraction as `2.69%`.
pub fn percent(fraction: f64) -> String {
    if fraction.is_finite() { format!("{}%", three_digits(fraction * 100.0)) } else { "-".to_owned() }
}

/// `490,000`.
pub fn count(number: u64) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", count(number / 1000), number % 1000),
    }
}

/// `1 rule`, or `1,200 rules`.
pub fn plural(number: u64, thing: &str) -> String {
    format!("{} {thing}{}", count(number), if number == 1 { "" } else { "s" })
}

/// Seconds as `0.5 s`, `2 min 11 s` or `3 d 4 h`.
pub fn span(seconds: f64) -> String {
    const STEPS: [(u64, &str); 4] = [(86_400, "d"), (3600, "h"), (60, "min"), (1, "s")];
    let whole = seconds.round() as u64;
    match STEPS.array_windows().find(|[(large, _), _]| whole >= *large) {
        Some([(large, name), (small, _)]) if whole % large < *small => format!("{} {name}", count(whole / large)),
        Some([(large, name), (small, small_name)]) => {
            format!("{} {name} {} {small_name}", count(whole / large), whole % large / small)
        }
        None => format!("{} s", (seconds * 10.0).round() / 10.0),
    }
}

/// Unix seconds as `2023-11-14 22:13:20.5`, in UTC. Captures hold times that no calendar has; those stay numbers.
pub(crate) fn moment(seconds: f64) -> String {
    const YEAR_10000: f64 = 253_402_300_799.0;
    if !(0.0..YEAR_10000).contains(&seconds) {
        return format!("{seconds:.1}");
    }
    let tenths = (seconds * 10.0).round() as u64;
    let time = std::time::UNIX_EPOCH + std::time::Duration::from_secs(tenths / 10);
    let text = humantime::format_rfc3339_seconds(time).to_string().replace('T', " ").replace('Z', "");
    if tenths.is_multiple_of(10) { text } else { format!("{text}.{}", tenths % 10) }
}

fn scaled(mut value: f64, symbol: &str) -> String {
    if !value.is_finite() {
        return "-".to_owned();
    }
    let mut prefix = "";
    for larger in ["k", "M", "G", "T", "P", "E"] {
        if value >= 999.5 {
            (value, prefix) = (value / 1000.0, larger);
        }
    }
    format!("{} {prefix}{symbol}", three_digits(value))
}

fn three_digits(value: f64) -> String {
    let decimals = match value.abs() {
        0.0 | 99.95.. => 0,
        9.995.. => 1,
        0.0995.. => 2,
        _ => 3,
    };
    format!("{value:.decimals$}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounding_carries_into_the_next_unit() {
        assert_eq!(volume(999, Unit::Bytes), "999 B");
        assert_eq!(volume(9_996, Unit::Bytes), "10.0 kB");
        assert_eq!(volume(999_600, Unit::Bytes), "1.00 MB");
        assert_eq!(volume(u64::MAX, Unit::Packets), "18.4 Epkt");
        assert_eq!(rate(125e6, Unit::Bytes), "1.00 Gbps");
        assert_eq!(count(1_002_003), "1,002,003");
    }

    #[test]
    fn times_are_readable_even_when_absurd() {
        assert_eq!(span(0.5), "0.5 s");
        assert_eq!(span(59.97), "1 min");
        assert_eq!(span(131.0), "2 min 11 s");
        assert_eq!(span(90_000.0), "1 d 1 h");
        assert_eq!(moment(1_700_000_000.5), "2023-11-14 22:13:20.5");
        assert_eq!(moment(1e12), "1000000000000.0");
    }
}
