//! Priority sampling (Duffield, Lund and Thorup): a fixed number of flows that stand for all, without bias.

use rand::{Rng, RngExt};

use crate::{FlowKey, Tally};

/// Keeps every flow that has a counter reading or that is `exempt`, and at most `size` of the rest, scaled up to stand
/// for those dropped. Returns the least volume that a survivor of the rest stands for, or 0 if none was dropped.
pub fn thin(
    flows: &mut Vec<(FlowKey, Tally)>,
    size: usize,
    exempt: impl Fn(&FlowKey) -> bool,
    rng: &mut impl Rng,
) -> f64 {
    // The order in which random numbers are drawn must not depend on a hash table's.
    flows.sort_unstable_by_key(|(key, _)| *key);
    thin_unsorted(flows, size, exempt, rng)
}

/// As [`thin`], for a run that need not be repeatable. Sorting is most of that one's work.
pub fn thin_unsorted(
    flows: &mut Vec<(FlowKey, Tally)>,
    size: usize,
    exempt: impl Fn(&FlowKey) -> bool,
    rng: &mut impl Rng,
) -> f64 {
    let mut rest: Vec<(f64, FlowKey, Tally)> = flows
        .extract_if(.., |(key, tally)| tally.counted == 0.0 && tally.slack == 0.0 && !exempt(key))
        .filter(|(_, tally)| tally.sampled > 0.0)
        .map(|(key, tally)| (tally.sampled / (1.0 - rng.random::<f64>()), key, tally))
        .collect();
    let mut bar = 0.0;
    if rest.len() > size {
        bar = rest.select_nth_unstable_by(size, |a, b| b.0.total_cmp(&a.0)).1.0;
        rest.truncate(size);
    }
    flows.extend(rest.into_iter().map(|(_, key, tally)| {
        let sampled = tally.sampled.max(bar);
        let variance = tally.variance * sampled / tally.sampled + sampled * (sampled - tally.sampled);
        (key, Tally { sampled, variance, ..tally })
    }));
    bar
}
