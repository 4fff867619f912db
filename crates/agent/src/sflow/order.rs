//! Places each datagram of a sub-agent among those before it.

/// How many datagrams back a late or repeated one is recognised.
const WINDOW: u32 = 64;
/// An uptime that falls by more milliseconds than this is not that of a late datagram.
const LATEST: u32 = 10_000;
/// A larger step forward is a new numbering.
pub(super) const LARGEST_GAP: u32 = 1 << 24;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Place {
    Next,
    AfterGap,
    Late,
    /// Seen before, or too late to tell.
    Repeated,
    /// The first of a numbering.
    First,
}

#[derive(Debug)]
pub(super) struct Order {
    /// The highest sequence number, and its uptime.
    newest: Option<(u32, u32)>,
    /// Bit n is for the datagram n before the newest.
    missing: u64,
    /// By sequence number. A restarted agent uses its numbers again, and only the contents tell that from a repeat.
    digests: [u64; WINDOW as usize],
}

impl Default for Order {
    fn default() -> Self {
        Self { newest: None, missing: 0, digests: [0; WINDOW as usize] }
    }
}

impl Order {
    pub(super) fn place(&mut self, sequence: u32, uptime: u32, digest: u64) -> Place {
        let place = self.judge(sequence, uptime, digest);
        let ahead = self.newest.map_or(0, |(newest, _)| sequence.wrapping_sub(newest));
        match place {
            Place::Repeated => return place,
            Place::Late => self.missing &= !(1 << ahead.wrapping_neg()),
            Place::First => (self.newest, self.missing) = (Some((sequence, uptime)), 0),
            Place::Next | Place::AfterGap => {
                // The bits that are shifted in stand for the gap, and the lowest for this datagram.
                self.missing = !(!self.missing).checked_shl(ahead).unwrap_or(0) & !1;
                self.newest = Some((sequence, uptime));
            }
        }
        self.digests[(sequence % WINDOW) as usize] = digest;
        place
    }

    fn judge(&self, sequence: u32, uptime: u32, digest: u64) -> Place {
        let Some((newest, newest_uptime)) = self.newest else { return Place::First };
        if self.digests[(sequence % WINDOW) as usize] == digest {
            return Place::Repeated;
        }
        let (behind, older) = (newest.wrapping_sub(sequence), newest_uptime.wrapping_sub(uptime));
        match sequence.wrapping_sub(newest) {
            _ if (LATEST..1 << 31).contains(&older) => Place::First,
            1 => Place::Next,
            2..=LARGEST_GAP => Place::AfterGap,
            _ if behind < WINDOW && self.missing >> behind & 1 == 1 => Place::Late,
            _ if (WINDOW..LARGEST_GAP).contains(&behind) && sequence > WINDOW && older < LATEST => Place::Repeated,
            _ => Place::First,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Place::*;
    use super::*;

    fn places<const N: usize>(datagrams: [(u32, u32, u64); N]) -> [Place; N] {
        let mut order = Order::default();
        datagrams.map(|(sequence, uptime, digest)| order.place(sequence, uptime, digest))
    }

    #[test]
    fn a_late_datagram_is_taken_once_also_where_the_numbers_wrap() {
        let most = u32::MAX;
        let datagrams = [(most - 1, most, 1), (1, 5, 4), (most, 1, 2), (most, 1, 2), (1, 5, 4), (2, 6, 5), (0, 3, 3)];
        assert_eq!(places(datagrams), [First, AfterGap, Late, Repeated, Repeated, Next, Late]);
    }

    #[test]
    fn a_restart_is_neither_a_repeat_nor_a_gap() {
        assert_eq!(places([(1, 0, 1), (2, 0, 2), (1, 0, 3), (2, 0, 4)]), [First, Next, First, Next]);
        assert_eq!(places([(u32::MAX - 9, 99_000, 1), (1, 0, 2)]), [First, First]);
        assert_eq!(places([(900, 2000, 1), (800, 1900, 2), (1, 0, 3)]), [First, Repeated, First]);
    }
}
