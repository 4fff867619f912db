//! Takes a switch into and out of marking by stages, because the switches of a network do not all change at once.
//!
//! Every switch removes marks from before the first one sets them until after the last one has stopped.

use std::time::Duration;

use flowpick_detect::{Dedup, Timestamp};
use flowpick_pipeline::Marking;

/// For how long a switch removes marks before it sets any.
const PREPARATION: Duration = Duration::from_secs(1);
/// For how long the unmark table outlasts the rest of a pipeline that is taken out.
pub(super) const LINGER: Duration = Duration::from_secs(1);
/// For how long a switch goes on removing marks after a change of mode.
const GRACE: Duration = Duration::from_secs(5);

#[derive(Debug, Clone, Copy)]
pub(super) struct Phase {
    /// What was last installed or found.
    pub(super) marking: Marking,
    /// When that or the goal last changed.
    pub(super) since: Timestamp,
}

impl Phase {
    /// For a switch with no rules of flowpick's.
    pub(super) fn bare(now: Timestamp) -> Self {
        Self { marking: Marking { dedup: Dedup::Edge, bit: None }, since: now }
    }

    /// What the switch should do now, on its way to `goal`.
    pub(super) fn toward(self, now: Timestamp, goal: Marking) -> Marking {
        let Marking { dedup, bit } = self.marking;
        let unmarked = match (goal.dedup, dedup) {
            (Dedup::Vlan, Dedup::Vlan) => Dedup::Edge,
            (Dedup::Vlan, before) => before,
            (wanted, _) => wanted,
        };
        let waited = bit.is_none() || self.end(goal).is_some_and(|end| now >= end);
        if bit == goal.bit && (waited || dedup == goal.dedup) {
            return goal;
        }
        Marking { dedup: unmarked, bit: if waited { goal.bit } else { bit } }
    }

    /// When a switch that removes marks and sets none moves on.
    pub(super) fn end(self, goal: Marking) -> Option<Timestamp> {
        let Marking { dedup, bit } = self.marking;
        (bit.is_some() && dedup != Dedup::Vlan).then(|| self.since + if bit == goal.bit { PREPARATION } else { GRACE })
    }

    /// Whether other switches may be setting the mark that this one removes.
    pub(super) fn expects_marks(self, now: Timestamp, goal: Marking) -> bool {
        self.marking.bit.is_some() && (self.marking.bit == goal.bit || now < self.since + GRACE)
    }
}
