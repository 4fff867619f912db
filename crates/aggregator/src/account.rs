//! What is remembered of a child beyond its reports.

use flowpick_detect::{Lane, Slot};
use flowpick_link::{Bookmark, Report};

/// A child that has been silent for ten minutes is taken to be gone for good, and no longer missed.
pub(crate) const MISSED_SLOTS: u64 = 6000;
/// The weight of the latest slot in a child's usual volume.
const SMOOTHING: f64 = 0.05;

#[derive(Debug, Clone, PartialEq)]
pub struct Account {
    pub name: String,
    /// The first and the last slot that it has reported.
    pub since: Slot,
    pub latest: Slot,
    /// Its recent volume in one slot. Twice this is allowed for in the bounds when a report is missing.
    pub usual: Vec<(Lane, f64)>,
    /// The last bookmark among its sealed reports, and the last slot for which that holds.
    pub bookmark: Option<(Slot, Bookmark)>,
}

impl Account {
    pub(crate) fn new(name: &str, slot: Slot) -> Self {
        Self { name: name.to_owned(), since: slot, latest: slot, usual: Vec::new(), bookmark: None }
    }

    pub(crate) fn note(&mut self, name: &str, report: &Report) {
        name.clone_into(&mut self.name);
        self.since = self.since.min(report.slot);
        if report.slot >= self.latest {
            self.latest = report.slot;
            let smoothed = report.lanes.iter().map(|lane| {
                let usual = self.usual(lane.lane).unwrap_or(lane.totals.volume);
                (lane.lane, usual + SMOOTHING * (lane.totals.volume - usual))
            });
            self.usual = smoothed.collect();
        }
    }

    pub(crate) fn is_expected(&self, slot: Slot) -> bool {
        (self.since..=self.latest + MISSED_SLOTS).contains(&slot)
    }

    /// A generous guess at what it saw in a slot that it has not reported.
    pub(crate) fn unknown(&self, lane: Lane) -> f64 {
        2.0 * self.usual(lane).unwrap_or(0.0)
    }

    fn usual(&self, lane: Lane) -> Option<f64> {
        self.usual.iter().find(|(known, _)| *known == lane).map(|(_, volume)| *volume)
    }
}

/// Carries a bookmark on to the next report. It stops at a hole, since the lost report may have held a later one: the
/// next agent then reports those slots again, in a higher edition, and nothing is counted twice.
pub(crate) fn follow(bookmark: &mut Option<(Slot, Bookmark)>, report: &Report) {
    match (&report.bookmark, bookmark.as_mut()) {
        (Some(newer), _) => *bookmark = Some((report.slot, newer.clone())),
        (None, Some((slot, _))) if *slot + 1 == report.slot => *slot = report.slot,
        (None, _) => {}
    }
}
