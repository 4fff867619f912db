//! How far the truth can lie from an estimate.

use crate::{Kept, Totals};

/// Standard deviations above. The truth lies higher about once in 700.
const ABOVE: f64 = 3.0;
/// Standard deviations below. It is more than above because a view lists the luckiest of very many small flows.
const BELOW: f64 = 4.0;

/// The lowest and highest volume that a flow can plausibly have had.
///
/// Samples arrive as a Poisson process or more evenly, so these are Garwood's limits for a Poisson count, in closed
/// form. A normal interval would be far too narrow for the two or three samples that precede a count rule.
pub fn bounds(kept: &Kept, totals: &Totals) -> (f64, f64) {
    let tally = kept.tally;
    let usual_weight = if tally.sampled > 0.0 { tally.variance / tally.sampled } else { 0.0 };

    let surely_sampled = if usual_weight > 0.0 {
        let samples = tally.sampled / usual_weight;
        tally.sampled * (1.0 - 1.0 / (9.0 * samples) - BELOW / (3.0 * samples.sqrt())).max(0.0).powi(3)
    } else {
        tally.sampled
    };
    let low = surely_sampled + (tally.counted - tally.slack).max(0.0);

    // The heaviest weight, not the flow's own: it may have gone unsampled just when sampling was thinnest.
    let weight = totals.weight.max(usual_weight);
    let unsampled = ABOVE * (tally.variance + weight * weight).sqrt() + (ABOVE * ABOVE + 2.0) / 3.0 * weight;
    (low, kept.most() + unsampled + tally.slack + totals.unseen + totals.unknown)
}
