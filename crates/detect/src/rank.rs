//! From a window's summary to the view that users read.

use crate::{FlowKey, FlowView, Kept, Monitor, Summary, View, bounds};

impl View {
    /// Lists all large flows of `summary`, then the next largest up to `top`. `annotate` adds what only the caller
    /// knows of a flow, and the caller also sets the times and what is missing.
    pub fn rank(
        monitor: &Monitor,
        summary: &Summary,
        top: usize,
        mut annotate: impl FnMut(&FlowKey, &mut FlowView),
    ) -> Self {
        let threshold = monitor.threshold.volume(summary.totals.volume);
        let mut flows: Vec<(&FlowKey, &Kept)> =
            summary.flows.iter().filter(|(_, kept)| kept.tally.volume() >= 0.5).collect();
        let listed = flows.iter().filter(|(_, kept)| kept.tally.volume() >= threshold).count().max(top);
        let largest_first = |a: &(&FlowKey, &Kept), b: &(&FlowKey, &Kept)| {
            b.1.tally.volume().total_cmp(&a.1.tally.volume()).then_with(|| a.0.cmp(b.0))
        };
        if listed < flows.len() {
            flows.select_nth_unstable_by(listed, largest_first);
            flows.truncate(listed);
        }
        flows.sort_unstable_by(largest_first);

        let describe = |(key, kept): (&FlowKey, &Kept)| {
            let (low, high) = bounds(kept, &summary.totals);
            let mut flow = FlowView {
                key: monitor.key.fields(key),
                estimate: whole(kept.tally.volume()),
                low: whole(low),
                high: whole(high),
                large: kept.tally.volume() >= threshold,
                counted: false,
                enters: Vec::new(),
            };
            annotate(key, &mut flow);
            flow
        };
        Self {
            monitor: monitor.name.clone(),
            unit: monitor.unit,
            start: 0.0,
            end: 0.0,
            total: whole(summary.totals.volume),
            threshold: whole(threshold.ceil()),
            complete: true,
            missing: Vec::new(),
            gaps: Vec::new(),
            unseen: whole(summary.totals.unseen),
            flows: flows.into_iter().map(describe).collect(),
        }
    }
}

fn whole(volume: f64) -> u64 {
    volume.round() as u64
}
