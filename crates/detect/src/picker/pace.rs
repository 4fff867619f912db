//! The cap on rule changes.

use std::collections::VecDeque;
use std::time::Duration;

use crate::Timestamp;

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

    /// How many changes may be made now.
    pub fn allowance(&mut self, now: Timestamp) -> usize {
        while self.changes.front().is_some_and(|made| now - *made >= Duration::from_secs(1)) {
            self.changes.pop_front();
        }
        self.limit.saturating_sub(self.changes.len())
    }

    /// Makes `count` changes, if all of them are allowed.
    pub fn spend(&mut self, now: Timestamp, count: usize) -> bool {
        let allowed = self.allowance(now) >= count;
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
