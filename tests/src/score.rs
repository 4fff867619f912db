//! A view against exact counts.

use std::fmt;

use flowpick_detect::{FlowView, KeySpec, View};
use flowpick_lab::{Flow, Tally};

/// A flow in a view of five-tuples.
pub fn find<'view>(view: &'view View, flow: &Flow) -> Option<&'view FlowView> {
    let key = KeySpec::default().fields(&flow.key());
    view.flows.iter().find(|listed| listed.key == key)
}

/// Errors are in per cent. A flow that the view lacks is 100% off.
#[derive(Debug)]
pub struct Score {
    pub mean_error: f64,
    pub worst_error: f64,
    pub total_error: f64,
    /// How many of the flows the view calls large.
    pub found: usize,
    /// How many of the flows lie outside their bounds.
    pub out_of_bounds: usize,
    flows: usize,
}

impl Score {
    /// Scores the `flows` truly largest five-tuples, and prints the result under `title`.
    pub fn of(title: &str, view: &View, truth: &Tally, flows: usize) -> Self {
        Self::by_key(title, view, truth, flows, &KeySpec::default())
    }

    pub fn by_key(title: &str, view: &View, truth: &Tally, flows: usize, key: &KeySpec) -> Self {
        let error = |estimate: u64, truth: u64| 100.0 * estimate.abs_diff(truth) as f64 / truth as f64;
        let total_error = error(view.total, truth.ip_volume(view.unit));
        let mut score = Self { mean_error: 0.0, worst_error: 0.0, total_error, found: 0, out_of_bounds: 0, flows };
        for (key, volume) in &truth.volumes(key, view.unit)[..flows] {
            let listed = view.flows.iter().find(|listed| listed.key == *key);
            let error = error(listed.map_or(0, |listed| listed.estimate), *volume);
            score.mean_error += error / flows as f64;
            score.worst_error = score.worst_error.max(error);
            score.found += usize::from(listed.is_some_and(|listed| listed.large));
            score.out_of_bounds +=
                usize::from(!listed.is_some_and(|listed| (listed.low..=listed.high).contains(volume)));
        }
        println!("{title}: {score}");
        score
    }

    /// Asserts that every flow was found, and that the errors are at most these.
    #[track_caller]
    pub fn assert_within(&self, mean_error: f64, total_error: f64) {
        assert!(self.found == self.flows && self.mean_error <= mean_error && self.total_error <= total_error, "{self}");
        // Bounds are promised for 99% of flows, so one miss among a dozen can be chance.
        assert!(self.out_of_bounds <= 1 + self.flows / 100, "{self}");
    }
}

impl fmt::Display for Score {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { mean_error, worst_error, total_error, found, out_of_bounds, flows } = self;
        write!(f, "mean error {mean_error:.2}%, worst {worst_error:.2}%, total {total_error:.2}%, ")?;
        write!(f, "{found} of {flows} found, {out_of_bounds} out of bounds")
    }
}
