//! A monitor's traffic in one stretch of time. Steps of one length never overlap, so they add up.

use std::collections::{BTreeSet, HashMap};

use flowpick_detect::{KeyFields, Unit, View};

use crate::counters;

/// The lengths of stored steps, in seconds. Each is summed up into the next.
pub(crate) const LENGTHS: [i64; 4] = [5, 60, 900, 21_600];
const MOST_FLOWS: usize = 200;
const MOST_ENTRIES: usize = 16;

/// What is measured. A monitor that is made anew with another key or unit begins another series.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Series {
    pub monitor: String,
    pub key: String,
    pub unit: Unit,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Step {
    /// Unix seconds.
    pub(crate) start: i64,
    /// The seconds for which there is data.
    pub(crate) covered: f64,
    pub(crate) total: f64,
    /// The most that a flow which is not in `flows` can have had.
    pub(crate) unlisted: f64,
    pub(crate) complete: bool,
    pub(crate) flows: HashMap<KeyFields, Volume>,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Volume {
    pub estimate: f64,
    pub low: f64,
    pub high: f64,
    pub enters: BTreeSet<String>,
}

impl Step {
    /// The length of the steps that are recorded. They begin at multiples of it.
    pub const SECONDS: u64 = LENGTHS[0] as u64;

    /// From a view that lies within one step, and has data for `covered` seconds.
    pub fn of(view: View, covered: f64, unlisted: u64) -> Self {
        let flows = view.flows.into_iter().map(|flow| {
            let (estimate, low, high) = (flow.estimate as f64, flow.low as f64, flow.high as f64);
            (flow.key, Volume { estimate, low, high, enters: flow.enters.into_iter().collect() })
        });
        let mut step = Self {
            start: floor(view.start as i64, LENGTHS[0]),
            covered,
            total: view.total as f64,
            unlisted: unlisted as f64,
            complete: view.complete,
            flows: flows.collect(),
        };
        counters::SURPLUS_FLOWS.add(step.flows.len().saturating_sub(MOST_FLOWS) as u64);
        step.keep_largest();
        step
    }

    pub(crate) fn empty(start: i64) -> Self {
        Self { start, covered: 0.0, total: 0.0, unlisted: 0.0, complete: true, flows: HashMap::new() }
    }

    pub(crate) fn volume(&self, key: &KeyFields) -> Volume {
        self.flows.get(key).cloned().unwrap_or(Volume { high: self.unlisted, ..Volume::default() })
    }

    /// Adds a step that does not overlap what this one holds.
    pub(crate) fn add(&mut self, other: &Self) {
        for (_, volume) in self.flows.iter_mut().filter(|(key, _)| !other.flows.contains_key(key)) {
            volume.high += other.unlisted;
        }
        for (key, added) in &other.flows {
            let volume = self.flows.entry(key.clone()).or_insert(Volume { high: self.unlisted, ..Volume::default() });
            volume.estimate += added.estimate;
            volume.low += added.low;
            volume.high += added.high;
            let room = MOST_ENTRIES.saturating_sub(volume.enters.len());
            volume.enters.extend(added.enters.iter().take(room).cloned());
        }
        self.covered += other.covered;
        self.total += other.total;
        self.unlisted += other.unlisted;
        self.complete &= other.complete;
    }

    pub(crate) fn keep_largest(&mut self) {
        let mut flows: Vec<_> = self.flows.drain().collect();
        flows.sort_unstable_by(|a, b| b.1.estimate.total_cmp(&a.1.estimate));
        let dropped = flows.split_off(flows.len().min(MOST_FLOWS));
        self.unlisted = dropped.iter().map(|(_, volume)| volume.high).fold(self.unlisted, f64::max);
        self.flows.extend(flows);
    }
}

pub(crate) fn floor(time: i64, length: i64) -> i64 {
    time - time.rem_euclid(length)
}
