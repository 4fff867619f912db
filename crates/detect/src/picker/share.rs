//! Each flow's share of a window, as Sample&Pick keeps it.

use std::collections::BTreeMap;

use crate::{FlowKey, Slot, Summary, Tally, Timestamp};

/// The paper's v.
const CAPACITY: usize = 2000;
const PARTS: u64 = 10;

/// Space-Saving over samples and counter readings alike, in a ring of sub-intervals.
#[derive(Debug)]
pub(super) struct Shares {
    /// In slots; none for all time.
    window: Option<u64>,
    parts: BTreeMap<Slot, Summary>,
}

impl Shares {
    pub(super) fn new(window: Option<u64>) -> Self {
        Self { window, parts: BTreeMap::new() }
    }

    /// A sum over all time cannot be cut to a window, so that is not taken over.
    pub(super) fn succeed(&mut self, earlier: Self) {
        if self.window.is_none() || earlier.window.is_some() {
            self.parts = earlier.parts;
        }
    }

    pub(super) fn add(&mut self, time: Timestamp, key: FlowKey, volume: f64) {
        let start = self.window.map_or(Slot(0), |window| time.slot().floor(window / PARTS));
        let part = self.parts.entry(start).or_insert_with(|| Summary::new(CAPACITY));
        part.add(key, Tally::count(volume));
        part.totals.volume += volume;
    }

    pub(super) fn expire(&mut self, now: Timestamp) {
        if let Some(window) = self.window {
            self.parts = self.parts.split_off(&(now.slot() - window));
        }
    }

    pub(super) fn volume(&self, key: &FlowKey) -> f64 {
        self.parts.values().map(|part| part.get(key).most()).sum()
    }

    pub(super) fn total(&self) -> f64 {
        self.parts.values().map(|part| part.totals.volume).sum()
    }
}
