//! When each process next has something to do.

use std::collections::{BTreeMap, BTreeSet};

use flowpick_detect::Timestamp;

use super::links::Child;

#[derive(Debug, Default)]
pub(super) struct Timers {
    of: BTreeMap<Child, Timestamp>,
    queue: BTreeSet<(Timestamp, Child)>,
}

impl Timers {
    pub(super) fn set(&mut self, process: Child, due: Timestamp) {
        let before = self.of.insert(process, due);
        if before != Some(due) {
            self.queue.remove(&(before.unwrap_or(due), process));
            self.queue.insert((due, process));
        }
    }

    pub(super) fn next_due(&self) -> Timestamp {
        self.queue.first().map_or(Timestamp::MAX, |(due, _)| *due)
    }

    /// Stations first, and each kind in the order of its numbers.
    pub(super) fn due(&self, now: Timestamp) -> Vec<Child> {
        let mut due: Vec<Child> =
            self.queue.iter().take_while(|(due, _)| *due <= now).map(|(_, process)| *process).collect();
        due.sort_unstable();
        due
    }
}
