//! Holds an algorithm's views against the true ones.

use std::time::Duration;

use flowpick_detect::{FlowView, KeyFields, View};
use foldhash::HashMap;
use serde::Serialize;

use crate::Summary;

/// One algorithm's result. A flow counts once in each window in which it is large, and all shares are fractions.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Row {
    pub algorithm: String,
    /// The budget of count rules.
    pub rules: u32,
    /// The mean of |estimate − truth| / truth over the truly large flows.
    pub error: f64,
    /// The share of the truly large flows that were not called large.
    pub missed: f64,
    /// The share of the flows called large that were not.
    pub false_alarms: f64,
    /// The share of the flows, truly large or called so, whose bounds hold the truth.
    pub within_bounds: f64,
    /// The median of (high − low) / truth over the truly large flows.
    pub bounds_width: f64,
    pub peak_rules: u32,
    pub samples: u64,
    pub rule_changes: u64,
    pub control_bytes: u64,
    pub control_bytes_per_second: f64,
}

#[derive(Debug, Default)]
pub(crate) struct Scorer {
    large: u64,
    error: f64,
    missed: u64,
    false_alarms: u64,
    within_bounds: u64,
    /// How many flows had each width, in thousandths. The last one takes all that are wider.
    widths: Vec<u64>,
}

const WIDEST: usize = 10_000;

impl Scorer {
    pub(crate) fn add(&mut self, truth: &View, view: &View) {
        let mut found: HashMap<&KeyFields, &FlowView> = view.flows.iter().map(|flow| (&flow.key, flow)).collect();
        self.widths.resize(WIDEST + 1, 0);
        for real in &truth.flows {
            let flow = found.remove(&real.key);
            let called_large = flow.is_some_and(|flow| flow.large);
            if real.large {
                let volume = real.estimate as f64;
                self.large += 1;
                self.missed += u64::from(!called_large);
                self.error += flow.map_or(1.0, |flow| flow.estimate.abs_diff(real.estimate) as f64 / volume);
                let width = flow.map_or(f64::INFINITY, |flow| flow.high.saturating_sub(flow.low) as f64 / volume);
                self.widths[((width * 1000.0).round() as usize).min(WIDEST)] += 1;
            } else {
                self.false_alarms += u64::from(called_large);
            }
            let held = flow.is_some_and(|flow| (flow.low..=flow.high).contains(&real.estimate));
            self.within_bounds += u64::from(held && (real.large || called_large));
        }
        // What is left is too small for the true view to list, so only a bound that reaches down to nothing is sure.
        for flow in found.into_values().filter(|flow| flow.large) {
            self.false_alarms += 1;
            self.within_bounds += u64::from(flow.low == 0);
        }
    }

    pub(crate) fn large(&self) -> u64 {
        self.large
    }

    pub(crate) fn row(&self, algorithm: String, rules: u32, summary: Summary, duration: Duration) -> Row {
        let share = |part: f64, whole: u64| part / whole.max(1) as f64;
        let mut passed = 0;
        let median = self.widths.iter().position(|count| {
            passed += count;
            2 * passed >= self.large
        });
        Row {
            algorithm,
            rules,
            error: share(self.error, self.large),
            missed: share(self.missed as f64, self.large),
            false_alarms: share(self.false_alarms as f64, self.large - self.missed + self.false_alarms),
            within_bounds: share(self.within_bounds as f64, self.large + self.false_alarms),
            bounds_width: median.unwrap_or(0) as f64 / 1000.0,
            peak_rules: summary.peak_rules,
            samples: summary.samples,
            rule_changes: summary.rule_changes,
            control_bytes: summary.control_bytes,
            control_bytes_per_second: summary.control_bytes as f64 / duration.as_secs_f64().max(1.0),
        }
    }
}
