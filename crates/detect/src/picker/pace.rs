//! The cap on rule changes.

use std::collections::VecDeque;
use std::time::Duration;

use crate::Timestamp;

const SECOND: Duration = Duration::from_secs(1);

/// Allows so many changes in any one second.
#[derive(Debug)]
pub struct Pace {
    limit: usize,
    changes: VecDeque<Timestamp>,
}

impl Pace {
    pub fn new(limit: u32) -> Self {
        Self { limit: limit as usize, changes: VecDeque::new() }
    }

    pub fn set_limit(&mut self, limit: u32) {
        self.limit = limit as usize;
    }

    /// Forgets the changes that are a second old.
    pub fn expire(&mut self, now: Timestamp) {
        while self.changes.pop_front_if(|made| now - *made >= SECOND).is_some() {}
    }

    /// When the oldest change will be a second old.
    pub fn next_expiry(&self) -> Option<Timestamp> {
        self.changes.front().map(|made| *made + SECOND)
    }

    /// How many changes may be made, as of the last [`Self::expire`] or [`Self::spend`].
    pub fn allowance(&self) -> usize {
        self.limit.saturating_sub(self.changes.len())
    }

    /// Makes `count` changes, if all of them are allowed.
    pub fn spend(&mut self, now: Timestamp, count: usize) -> bool {
        self.expire(now);
        let allowed = self.allowance() >= count;
        if allowed {
            self.changes.extend(std::iter::repeat_n(now, count));
        }
        allowed
    }

    /// The part of the last second's allowance that is spent.
    pub(super) fn used(&self) -> f64 {
        self.changes.len() as f64 / self.limit.max(1) as f64
    }
}
