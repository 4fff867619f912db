//! Network time: the root's clock, as a process further down knows it.

use flowpick_detect::{Slot, Timestamp};

const SECOND: i128 = 1_000_000_000;
/// Readings that took longer than this there and back say too little.
const SLOWEST_READING: i128 = SECOND / 2;
/// Differences below this are noise.
const TOLERANCE: i128 = SECOND / 500;
/// The most by which one reading corrects the clock. Well under a slot, so that a correction never empties one.
const NUDGE: i128 = SECOND / 50;

/// Network time less local time.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Offset(i128);

impl Offset {
    pub fn between(local: Timestamp, network: Timestamp) -> Self {
        Self(i128::from(network.0) - i128::from(local.0))
    }

    pub fn to_network(self, local: Timestamp) -> Timestamp {
        Timestamp(clamp(i128::from(local.0) + self.0))
    }

    pub fn to_local(self, network: Timestamp) -> Timestamp {
        Timestamp(clamp(i128::from(network.0) - self.0))
    }
}

fn clamp(value: i128) -> u64 {
    u64::try_from(value.max(0)).unwrap_or(u64::MAX)
}

/// A child's estimate of network time. It never jumps: when the parent's clock does, slots are renumbered on the wire.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Clock {
    pub(crate) offset: Offset,
    /// Whole seconds by which the parent is ahead of this clock.
    shift: i128,
}

impl Clock {
    pub(crate) fn new(offset: Offset) -> Self {
        Self { offset, shift: 0 }
    }

    /// The offset shown by the parent's answer `time` to a question that left at `asked`.
    pub(crate) fn measure(asked: Timestamp, now: Timestamp, time: Timestamp) -> Offset {
        Offset::between(asked + (now - asked) / 2, time)
    }

    /// Moves towards a reading, and says whether the numbering of slots changed.
    pub(crate) fn correct(&mut self, asked: Timestamp, now: Timestamp, time: Timestamp) -> bool {
        let round_trip = i128::from(now.0) - i128::from(asked.0);
        let error = Self::measure(asked, now, time).0 - self.offset.0 - self.shift * SECOND;
        if !(0..SLOWEST_READING).contains(&round_trip) || error.abs() <= round_trip / 2 + TOLERANCE {
            return false;
        }
        let jumped = error.abs() > 2 * SECOND;
        if jumped {
            self.shift += (error + SECOND / 2).div_euclid(SECOND);
        } else {
            self.offset.0 += error.clamp(-NUDGE, NUDGE);
        }
        jumped
    }

    pub(crate) fn is_shifted(&self) -> bool {
        self.shift != 0
    }

    /// The parent's clock, jumps included.
    pub(crate) fn parent(&self) -> Offset {
        Offset(self.offset.0 + self.shift * SECOND)
    }

    pub(crate) fn outgoing(&self, slot: Slot) -> Slot {
        Offset(self.shift * SECOND).to_network(slot.start()).slot()
    }

    pub(crate) fn incoming(&self, slot: Slot) -> Slot {
        Offset(self.shift * SECOND).to_local(slot.start()).slot()
    }
}
