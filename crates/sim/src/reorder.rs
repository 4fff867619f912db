//! Puts packets that are a little out of order back in order.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use flowpick_detect::Timestamp;
use flowpick_packet::Headers;

/// A packet is held until every packet of a block is this much later, so that one wrong time lets nothing go.
const HELD_FOR: Duration = Duration::from_secs(5);
const BLOCK: u64 = 64;
/// When this many are held, the earlier half goes. Two clocks that are far apart thus give long stretches of each.
const MOST_HELD: usize = 1 << 18;

#[derive(Debug, Default)]
pub(crate) struct Reorder {
    /// Nearly all packets, which come in order and cost no sorting.
    steady: VecDeque<(Timestamp, Headers)>,
    /// The rest, by time and then by arrival.
    late: BTreeMap<(Timestamp, u64), Headers>,
    pushed: u64,
    earliest_in_block: Timestamp,
    /// Packets before this time may go, and so may this many more.
    horizon: Timestamp,
    surplus: usize,
}

impl Reorder {
    #[inline]
    pub(crate) fn push(&mut self, time: Timestamp, headers: Headers) {
        if self.steady.back().is_none_or(|(last, _)| *last <= time) {
            self.steady.push_back((time, headers));
        } else {
            self.late.insert((time, self.pushed), headers);
        }
        self.pushed += 1;
        self.earliest_in_block = self.earliest_in_block.min(time);
        self.horizon = Timestamp(0);
        if self.pushed.is_multiple_of(BLOCK) {
            let earliest = std::mem::replace(&mut self.earliest_in_block, Timestamp::MAX);
            self.horizon = Timestamp(earliest.0.saturating_sub(HELD_FOR.as_nanos() as u64));
            if self.steady.len() + self.late.len() >= MOST_HELD {
                self.surplus = MOST_HELD / 2;
            }
        }
    }

    /// Lets everything go.
    pub(crate) fn end(&mut self) {
        self.surplus = usize::MAX;
    }

    /// The earliest packet, if it may go.
    #[inline]
    pub(crate) fn pop(&mut self) -> Option<(Timestamp, Headers)> {
        let steady = self.steady.front().map(|(time, _)| *time);
        let late = self
            .late
            .first_key_value()
            .map(|((time, _), _)| *time)
            .filter(|late| steady.is_none_or(|steady| *late < steady));
        if late.or(steady)? >= self.horizon && self.surplus == 0 {
            return None;
        }
        self.surplus = self.surplus.saturating_sub(1);
        match late {
            Some(_) => self.late.pop_first().map(|((time, _), headers)| (time, headers)),
            None => self.steady.pop_front(),
        }
    }
}
