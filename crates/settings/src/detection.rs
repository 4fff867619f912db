//! The settings that the root holds for the whole network.

use flowpick_detect::{Alerting, Algorithm, Detection, SampleRate, Unit};

use crate::file::File;
use crate::quantity::{self, Quantity, count};
use crate::{Error, alerting, given, monitors};

pub(crate) fn read(File { values, monitors }: &File, algorithm: Algorithm) -> Result<Detection, Error> {
    let alerting = alerting::read(values, &Alerting::default())?;
    let monitors = monitors::read(values, monitors, &alerting)?;
    let mut detection = Detection { monitors, alerting, ..Detection::defaults_for(algorithm) };
    let unit = detection.monitors[0].unit;
    values.update(&mut detection.rate, "rate", |text| rate(text, unit))?;
    values.update(&mut detection.sample_budget, "sample-budget", |text| count(text, 1..=1_000_000))?;
    values.update(&mut detection.rules, "rules", |text| count(text, 0..=Detection::MOST_RULES))?;
    values.update(&mut detection.rule_changes, "rule-changes", |text| count(text, 1..=1_000_000))?;
    values.update(&mut detection.suspect_share, "suspect-share", quantity::share)?;
    values.update(&mut detection.dedup, "dedup", given::parse)?;
    values.update(&mut detection.mark_bit, "mark-bit", |text| count(text, 0..=2))?;
    detection.elastic_samples = values.get("sample-budget").is_none();
    detection.elastic_changes = values.get("rule-changes").is_none();
    detection.fit_budgets();
    Ok(detection)
}

/// Also takes `1:N` and `1/N`, as switch manuals write a sampling rate.
fn rate(text: &str, unit: Unit) -> Result<SampleRate, Error> {
    const SPARSEST: f64 = u32::MAX as f64;
    if text.eq_ignore_ascii_case("auto") {
        return Ok(SampleRate::Auto);
    }
    let every = text.split_once([':', '/']).filter(|(one, _)| one.trim() == "1").map_or(text, |(_, every)| every);
    match Quantity::parse(every) {
        Some(Quantity::Volume(every @ 1.0..=SPARSEST, written))
            if every.fract() == 0.0 && written.is_none_or(|written| written == unit) =>
        {
            Ok(SampleRate::OneIn(every as u64))
        }
        _ => Err(Error::new(format!("{text:?} is not a sampling rate")).with_help(format!(
            "write auto, or a whole number from 1 to {SPARSEST}: 16384 takes one sample for every 16384 {unit}"
        ))),
    }
}
