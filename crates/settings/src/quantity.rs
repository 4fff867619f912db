//! Numbers with units, as people write them.

use std::ops::RangeInclusive;
use std::time::Duration;

use flowpick_detect::Unit;

use crate::Error;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Quantity {
    /// A fraction, written as a percentage.
    Share(f64),
    /// A bare number has no unit, and takes the monitor's.
    Volume(f64, Option<Unit>),
    PerSecond(f64, Unit),
}

impl Quantity {
    pub(crate) fn unit(self) -> Option<Unit> {
        match self {
            Self::Share(_) => None,
            Self::Volume(_, unit) => unit,
            Self::PerSecond(_, unit) => Some(unit),
        }
    }

    /// `None` for anything that is not a number of zero or more with a known unit.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let (digits, suffix) = split(text);
        let number = number(&digits, suffix.is_empty() || measure(&suffix).is_some())?;
        if suffix == "%" {
            return Some(Self::Share(number / 100.0));
        }
        let (scale, (factor, unit, per_second)) = SCALES.iter().find_map(|(prefix, scale)| {
            let (start, rest) = suffix.split_at_checked(prefix.len())?;
            Some((scale, measure(rest).filter(|_| start.eq_ignore_ascii_case(prefix))?))
        })?;
        let value = number * scale * factor;
        Some(if per_second { Self::PerSecond(value, unit?) } else { Self::Volume(value, unit) })
    }
}

const SCALES: [(&str, f64); 9] = [
    ("", 1.0),
    ("k", 1e3),
    ("m", 1e6),
    ("g", 1e9),
    ("t", 1e12),
    ("ki", (1u64 << 10) as f64),
    ("mi", (1u64 << 20) as f64),
    ("gi", (1u64 << 30) as f64),
    ("ti", (1u64 << 40) as f64),
];

/// The size of a measure in its unit, that unit, and whether it is a rate.
///
/// A volume is in bytes whatever its case, as in `10mb`. A rate is in bits, unless it has a capital B.
fn measure(word: &str) -> Option<(f64, Option<Unit>, bool)> {
    const BIT: f64 = 0.125;
    if matches!(word, "B/s" | "Bps") {
        return Some((1.0, Some(Unit::Bytes), true));
    }
    let lower = word.to_ascii_lowercase();
    let rate_of = lower.strip_suffix("/s").or_else(|| lower.strip_suffix("ps"));
    let (factor, unit) = match rate_of.unwrap_or(&lower) {
        "" => (1.0, None),
        "b" if rate_of.is_some() => (BIT, Some(Unit::Bytes)),
        "bit" | "bits" => (BIT, Some(Unit::Bytes)),
        "b" | "byte" | "bytes" => (1.0, Some(Unit::Bytes)),
        "p" | "pkt" | "pkts" | "packet" | "packets" => (1.0, Some(Unit::Packets)),
        _ => return None,
    };
    Some((factor, unit, rate_of.is_some()))
}

/// Parts `10 000 MB` into `10000` and `MB`.
fn split(text: &str) -> (String, String) {
    let mut digits: String = text.chars().filter(|c| !c.is_whitespace() && *c != '_').collect();
    let end = digits.rfind(|c: char| c.is_ascii_digit()).map_or(0, |last| last + 1);
    let suffix = digits.split_off(end);
    (digits, suffix)
}

/// A comma parts thousands in `10,000` and is a decimal point in `0,5`. In `1,500 MB` it could be either, so that is
/// read only where `whole` says that a fraction makes no sense.
fn number(digits: &str, whole: bool) -> Option<f64> {
    let groups: Vec<&str> = digits.split(',').collect();
    let thousands = groups[1..].iter().all(|group| group.len() == 3) && !matches!(groups[0], "" | "0");
    let plain = match groups.len() {
        2 if !thousands => groups.join("."),
        2 if !whole => return None,
        1 => digits.to_owned(),
        _ if thousands => groups.concat(),
        _ => return None,
    };
    plain.parse().ok().filter(|number: &f64| number.is_finite() && *number >= 0.0)
}

/// A whole number in `range`, which may be written as `2k` or `10,000`.
pub(crate) fn count<T>(text: &str, range: RangeInclusive<T>) -> Result<T, Error>
where
    T: TryFrom<u64> + PartialOrd + std::fmt::Display,
{
    let whole = text.parse().ok().or_else(|| match Quantity::parse(text)? {
        Quantity::Volume(number, None) if number.fract() == 0.0 && number < u64::MAX as f64 => Some(number as u64),
        _ => None,
    });
    whole
        .and_then(|whole| T::try_from(whole).ok())
        .filter(|whole| range.contains(whole))
        .ok_or_else(|| Error::new(format!("{text:?} is not a whole number from {} to {}", range.start(), range.end())))
}

/// A percentage above 0 and at most 100, as a fraction.
pub(crate) fn share(text: &str) -> Result<f64, Error> {
    let wrong = Error::new(format!("{text:?} is not a share"));
    match Quantity::parse(text) {
        Some(Quantity::Share(share)) if share > 0.0 && share <= 1.0 => Ok(share),
        Some(Quantity::Share(_)) => Err(wrong.with_help("a share is above 0% and at most 100%")),
        Some(Quantity::Volume(number, None)) if number > 0.0 && number <= 1.0 => {
            // The two readings differ a hundredfold, so neither is guessed.
            let percent = (number * 100.0) as f32;
            Err(wrong.with_help(format!("write {number}%, or {percent}% if you meant a fraction")))
        }
        _ => {
            Err(wrong.with_help("write a percentage, such as 0.5%; for a volume or a rate, use bulk or a [[monitor]]"))
        }
    }
}

/// A time such as `5s`, `1.5 min` or `1h 30m`. A bare number is seconds.
pub(crate) fn duration(text: &str) -> Option<Duration> {
    let (digits, suffix) = split(text);
    // A capital M is a month to humantime, and a minute to those who write it.
    let unit = if suffix.is_empty() { "s".to_owned() } else { suffix.to_lowercase() };
    match number(&digits, false) {
        Some(number) => {
            let unit = humantime::parse_duration(&format!("1{unit}")).ok()?;
            let nanos = (number * unit.as_nanos() as f64).round();
            Some(Duration::from_nanos(nanos as u64))
        }
        None => humantime::parse_duration(&text.to_lowercase()).ok(),
    }
}

#[cfg(test)]
mod tests {
    use super::Quantity::*;
    use super::*;

    #[test]
    fn quantities_are_read_as_people_write_them() {
        let bytes = Some(Unit::Bytes);
        for (text, expected) in [
            ("10MB", Volume(1e7, bytes)),
            ("10 MB", Volume(1e7, bytes)),
            ("10mb", Volume(1e7, bytes)),
            ("1.5\u{a0}GiB", Volume(1_610_612_736.0, bytes)),
            ("10,000 packets", Volume(1e4, Some(Unit::Packets))),
            ("1,000,000", Volume(1e6, None)),
            ("10_000", Volume(1e4, None)),
            ("1e6", Volume(1e6, None)),
            ("4k", Volume(4e3, None)),
            ("0.5 %", Share(0.005)),
            ("0,5%", Share(0.005)),
            ("1Gbps", PerSecond(125e6, Unit::Bytes)),
            ("1 GBPS", PerSecond(125e6, Unit::Bytes)),
            ("8 Mbit/s", PerSecond(1e6, Unit::Bytes)),
            ("8 Mb/s", PerSecond(1e6, Unit::Bytes)),
            ("8 MB/s", PerSecond(8e6, Unit::Bytes)),
            ("20kpps", PerSecond(2e4, Unit::Packets)),
            ("500 packets/s", PerSecond(500.0, Unit::Packets)),
        ] {
            assert_eq!(Quantity::parse(text), Some(expected), "{text}");
        }
    }

    #[test]
    fn what_is_ambiguous_or_no_quantity_is_refused() {
        for text in ["", "MB", "-1", "1,500 MB", "1,2,3", "10 MX", "NaN", "inf", "1e999", "5/s", "1.2.3", "５", "1€"]
        {
            assert_eq!(Quantity::parse(text), None, "{text}");
        }
    }

    #[test]
    fn times_take_fractions_and_several_parts() {
        for (text, millis) in
            [("5", 5000), ("5 S", 5000), ("0.3s", 300), ("500ms", 500), ("1.5 min", 90_000), ("1m 30s", 90_000)]
        {
            assert_eq!(duration(text), Some(Duration::from_millis(millis)), "{text}");
        }
        assert_eq!(duration("-5s"), None);
        assert_eq!(duration("soon"), None);
    }
}
