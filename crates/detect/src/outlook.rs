//! What alerts and the history follow: the newest word on one monitor.

use crate::{KeyFields, Monitor, View};

#[derive(Debug, Clone, PartialEq)]
pub struct Outlook {
    pub monitor: Monitor,
    /// Each flow at the larger of its volume in `settled` and its volume up to the newest report of any switch. So a
    /// flow is large as soon as any data shows it, and never dips because a report is late.
    pub view: View,
    /// The latest window for which every switch's counters are in, as the API gives it.
    pub settled: View,
    /// Whether there is data from the window's very start. Until then volumes and totals are short.
    pub full: bool,
    /// No flow that `view` leaves out has a larger estimate.
    pub unlisted: u64,
}

impl Outlook {
    /// Flows are listed from this part of the threshold on.
    pub const NEAR: f64 = 0.5;
    /// The largest flows are listed however small they are, and no more than the most however large.
    pub const FEWEST_FLOWS: usize = 20;
    pub const MOST_FLOWS: usize = 2000;

    /// Whether a flow's estimate is below `volume`. `None` if that is for want of data, or the list does not say.
    pub fn is_below(&self, key: &KeyFields, volume: u64) -> Option<bool> {
        match self.view.flows.iter().find(|flow| flow.key == *key) {
            Some(flow) if flow.estimate >= volume => Some(false),
            None if self.unlisted >= volume.max(1) => None,
            _ => (self.full && self.view.complete).then_some(true),
        }
    }
}
