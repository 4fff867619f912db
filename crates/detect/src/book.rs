//! The past of one window, once its reports can no longer change.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::monitor::sift;
use crate::{Filter, KeySpec, Lane, LaneReport, Monitor, Slot, Summary, Window};

/// Sub-intervals in a sliding window. A window that reaches into a book is short by less than one of them.
const PARTS: u64 = 50;
const PART_CAPACITY: usize = 2048;
const WHOLE_CAPACITY: usize = 32_768;

/// One lane's traffic over one window: a single summary, or a ring of them.
///
/// Each sub-interval has a summary of its own, which expires whole. An eviction therefore never carries volume from
/// one sub-interval into another, and a window's error is at most its own volume over `capacity + 1`.
#[derive(Debug, Clone, PartialEq)]
pub struct Book {
    pub lane: Lane,
    pub window: Window,
    /// The key and the filter of its monitors.
    pub key: KeySpec,
    pub filter: Filter,
    /// Nothing is known of the slots before this one.
    pub start: Slot,
    /// By the first slot of each sub-interval. Copies of a book share the summaries that neither changes.
    pub parts: BTreeMap<Slot, Arc<Summary>>,
}

impl Book {
    pub fn new(lane: Lane, window: Window) -> Self {
        Self { lane, window, key: lane.key, filter: Filter::default(), start: Slot(0), parts: BTreeMap::new() }
    }

    pub fn of(monitor: &Monitor, start: Slot) -> Self {
        Self { key: monitor.key, filter: monitor.filter.clone(), start, ..Self::new(monitor.lane(), monitor.window) }
    }

    pub fn serves(&self, monitor: &Monitor) -> bool {
        (self.key, self.lane.unit, self.window, &self.filter)
            == (monitor.key, monitor.unit, monitor.window, &monitor.filter)
    }

    /// Enters a report for `slot`. Counters are read every `step` slots, and sub-intervals begin at such readings.
    pub fn enter(&mut self, slot: Slot, step: u64, report: &LaneReport) {
        let report = sift(&self.filter, report);
        let capacity = if self.window == Window::All { WHOLE_CAPACITY } else { PART_CAPACITY };
        let part = self.parts.entry(self.part_start(slot, step)).or_insert_with(|| Summary::new(capacity).into());
        let part = Arc::make_mut(part);
        part.totals += report.totals;
        for (key, tally) in &report.flows {
            part.add(self.key.flow_key(key), *tally);
        }
    }

    /// Forgets the sub-intervals that begin before `start`.
    pub fn expire(&mut self, start: Slot) {
        if self.window != Window::All {
            self.parts = self.parts.split_off(&start);
        }
    }

    /// The first slot from `slot` on at which a sub-interval begins.
    pub fn next_boundary(&self, slot: Slot, step: u64) -> Slot {
        match self.ring(step) {
            Some(ring) if self.part_start(slot, step) != slot => ring.start(ring.index(slot) + 1),
            _ => slot,
        }
    }

    /// The sum of the sub-intervals that begin at `start` or later.
    pub fn since(&self, start: Slot) -> Summary {
        let start = if self.window == Window::All { Slot(0) } else { start };
        Summary::sum(self.parts.range(start..).map(|(_, part)| &**part))
    }

    fn part_start(&self, slot: Slot, step: u64) -> Slot {
        match self.ring(step) {
            Some(ring) => ring.start(ring.index(slot)),
            None => self.parts.keys().next().copied().unwrap_or(slot),
        }
    }

    fn ring(&self, step: u64) -> Option<Ring> {
        let steps = (self.window.slots()? / step).max(1);
        Some(Ring { step, steps, parts: steps.min(PARTS) })
    }
}

/// Cuts `steps` readings into `parts` that are as even as can be, so that each multiple of the window is a boundary.
#[derive(Clone, Copy)]
struct Ring {
    step: u64,
    steps: u64,
    parts: u64,
}

impl Ring {
    fn index(self, slot: Slot) -> u128 {
        u128::from(slot.0 / self.step) * u128::from(self.parts) / u128::from(self.steps)
    }

    fn start(self, index: u128) -> Slot {
        let steps = (index * u128::from(self.steps)).div_ceil(u128::from(self.parts));
        Slot(u64::try_from(steps * u128::from(self.step)).unwrap_or(u64::MAX))
    }
}
