//! Work that costs more with each switch, and is therefore done less often in a larger network.

use std::time::Duration;

use flowpick_detect::Timestamp;

/// Lets work be done at once after a quiet time, and makes what follows wait and come together.
#[derive(Debug)]
pub(crate) struct Rest {
    a_switch: Duration,
    longest: Duration,
    until: Timestamp,
    wanted: bool,
}

impl Rest {
    pub(crate) fn new(a_switch: Duration, longest: Duration) -> Self {
        Self { a_switch, longest, until: Timestamp(0), wanted: false }
    }

    pub(crate) fn begin(&mut self, now: Timestamp, switches: usize) {
        self.until = now + self.a_switch.saturating_mul(u32::try_from(switches).unwrap_or(u32::MAX)).min(self.longest);
    }

    /// Whether the work may be done now. If not, it is owed.
    pub(crate) fn allows(&mut self, now: Timestamp) -> bool {
        self.wanted = now < self.until;
        !self.wanted
    }

    /// When the work that is owed may be done.
    pub(crate) fn next_timeout(&self) -> Option<Timestamp> {
        self.wanted.then_some(self.until)
    }
}
