//! What alerts follow: the newest word on one monitor.

use crate::{Monitor, Tally, View};

#[derive(Debug, Clone, PartialEq)]
pub struct Outlook {
    pub monitor: Monitor,
    /// Each flow at the larger of its volume in the API's view and its volume up to the newest report of any switch. So
    /// a flow is large as soon as any data shows it, and never dips because a report is late.
    pub view: View,
    /// What each of the view's flows is estimated from, in their order.
    pub tallies: Vec<Tally>,
    /// Seconds by which some switch's counters have trailed the traffic of late.
    pub lag: f64,
    /// Seconds for which some switch that was sending samples has sent nothing.
    pub quiet: f64,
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
    pub const MOST_FLOWS: usize = 6000;
}
