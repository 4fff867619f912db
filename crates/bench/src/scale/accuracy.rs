//! The root's views against the switches' exact counts.

use std::time::Duration;

use anyhow::{Context, Result};
use flowpick_detect::{KeySpec, Slot, View};

use super::network::Network;
use super::verdict;
use crate::spread::Spread;

const WINDOW: Duration = Duration::from_secs(5);
/// The default threshold.
const LARGE: f64 = 0.005;
const TARGET: f64 = 2.0;

/// Over each flow that was truly large in a view's window.
#[derive(Debug, Default)]
pub(super) struct Accuracy {
    /// In percent. A flow that the view lacks has 100.
    pub(super) errors: Vec<f64>,
    within_bounds: usize,
    incomplete_views: usize,
}

impl Accuracy {
    /// Scores `views` views, one window apart.
    pub(super) fn measure(network: &mut Network, views: u32) -> Result<Self> {
        let mut accuracy = Self::default();
        for _ in 0..views {
            network.run_for(WINDOW - Duration::from_secs(1))?;
            let view = network.view().context("the root gave no view")?;
            // Each switch has then written down the window's last packets.
            network.run_for(Duration::from_secs(1))?;
            accuracy.score(network, &view);
        }
        Ok(accuracy)
    }

    fn score(&mut self, network: &Network, view: &View) {
        let slot = |seconds: f64| Slot((seconds / Slot::LENGTH.as_secs_f64()).round() as u64);
        let truth = network.record().facts().bytes(slot(view.start)..slot(view.end));
        for (key, &bytes) in truth.flows.iter().filter(|(_, bytes)| **bytes as f64 >= LARGE * truth.total as f64) {
            let fields = KeySpec::default().fields(key);
            let found = view.flows.iter().find(|flow| flow.key == fields);
            self.errors.push(100.0 * found.map_or(0, |flow| flow.estimate).abs_diff(bytes) as f64 / bytes as f64);
            self.within_bounds += usize::from(found.is_some_and(|flow| (flow.low..=flow.high).contains(&bytes)));
        }
        self.incomplete_views += usize::from(!view.complete);
    }

    pub(super) fn mean(&self) -> f64 {
        self.errors.iter().sum::<f64>() / self.errors.len() as f64
    }

    pub(super) fn print(&self) -> Result<()> {
        let Spread { p95, most, .. } = Spread::of(self.errors.clone()).context("no flow was large")?;
        let (mean, flows) = (self.mean(), self.errors.len());
        println!("  error on large flows: mean {mean:.2}% (target at most {TARGET}%: {})", verdict(mean <= TARGET));
        println!(
            "    95th percentile {p95:.2}%, worst {most:.2}%; {} of {flows} within their bounds; {} views incomplete",
            self.within_bounds, self.incomplete_views,
        );
        Ok(())
    }
}
