//! Tells a switch that has stopped answering polls from one that is only slow.

use std::time::Duration;

use flowpick_detect::Timestamp;

use super::POLL_WAIT;

const LONGEST: Duration = Duration::from_secs(2);

#[derive(Debug, Default)]
pub(super) struct Wait {
    polled_at: Timestamp,
    /// When a report first left without its poll. A stall of the agent itself thus counts for nothing.
    since: Option<Timestamp>,
    /// How long the last poll was overdue.
    last: Duration,
}

impl Wait {
    pub(super) fn follow(&mut self, now: Timestamp, polled_at: Timestamp) {
        if std::mem::replace(&mut self.polled_at, polled_at) != polled_at {
            self.last = self.since.take().map_or(Duration::ZERO, |since| now - since);
        }
    }

    pub(super) fn begin(&mut self, now: Timestamp) {
        self.since.get_or_insert(now);
    }

    /// If a switch that is always slow were missed at every poll, no alert would ever clear.
    pub(super) fn is_too_long(&self, now: Timestamp) -> bool {
        self.since.is_some_and(|since| now - since > (LONGEST - POLL_WAIT).max(2 * self.last))
    }
}
