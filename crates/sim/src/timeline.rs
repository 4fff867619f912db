//! Puts a capture's packets on a virtual clock that only goes forward, and into windows.

use std::time::Duration;

use flowpick_detect::{Slot, Timestamp, Window};

use crate::reorder::Timed;

/// Where the virtual clock stands before the first packet.
pub(crate) const START: Timestamp = Timestamp(1_000_000_000_000_000);
/// A silence is cut down to this, plus up to two readings of the counters. Years then cost no more than seconds.
const SILENCE: Duration = Duration::from_secs(1);
/// A packet that is no further back than this was reordered, and is taken as it comes. Beyond it, time has jumped.
const REORDERING: Duration = Duration::from_secs(2);

/// A window that has had its last packet.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Closed {
    /// By the capture's clock.
    pub(crate) start: Timestamp,
    pub(crate) end: Timestamp,
    /// The virtual slot at which the counters are first read after its last packet.
    pub(crate) until: Slot,
}

#[derive(Debug)]
pub(crate) struct Timeline {
    window: Window,
    /// Slots between readings of the counters. The two clocks differ by a multiple of it.
    step: u64,
    /// The latest packet, by the capture's clock and by the virtual one.
    latest: Timestamp,
    now: Timestamp,
    /// The window that is being filled; without windows, the span of the packets so far.
    open: Option<(Timestamp, Timestamp)>,
}

impl Timeline {
    pub(crate) fn new(window: Window, step: u64, now: Timestamp) -> Self {
        Self { window, step, latest: Timestamp(0), now, open: None }
    }

    /// A packet's virtual time, and the window that it shows to be over.
    #[inline]
    pub(crate) fn place(&mut self, time: Timestamp) -> (Timestamp, Option<Closed>) {
        let period = Slot(self.step).start().0;
        let steady = self.open.is_some()
            && time.0.saturating_sub(self.latest.0) <= SILENCE.as_nanos() as u64 + 2 * period
            && self.latest.0.saturating_sub(time.0) <= REORDERING.as_nanos() as u64;
        let time = if steady { time.max(self.latest) } else { time };
        let closed = self.enter(time);
        self.now = if steady {
            Timestamp(self.now.0 + (time.0 - self.latest.0))
        } else {
            Timestamp((self.now + SILENCE).0.next_multiple_of(period) + time.0 % period)
        };
        self.latest = time;
        (self.now, closed)
    }

    /// Of sorted packets whose first has just been placed, places those that follow while both clocks run alike, the
    /// window stays open and the virtual time is before `pause`. Says how many those are, with the first.
    pub(crate) fn glide(&mut self, packets: &[Timed], pause: Timestamp) -> usize {
        let [(first, _), rest @ ..] = packets else { return 0 };
        let end = self.open.filter(|_| self.window != Window::All).map_or(Timestamp::MAX, |(_, end)| end);
        let end = end.min(self.latest + (pause - self.now).min(SILENCE));
        let count = if *first == self.latest { rest.partition_point(|(time, _)| *time < end) } else { 0 };
        if let Some((last, _)) = rest[..count].last() {
            self.place(*last);
        }
        1 + count
    }

    pub(crate) fn now(&self) -> Timestamp {
        self.now
    }

    pub(crate) fn close(&mut self) -> Option<Closed> {
        let (start, end) = self.open.take()?;
        Some(Closed { start, end, until: self.now.slot().floor(self.step) + self.step })
    }

    fn enter(&mut self, time: Timestamp) -> Option<Closed> {
        match (self.window, &mut self.open) {
            (Window::All, open) => {
                *open = Some(open.map_or((time, time), |(start, end)| (start.min(time), end.max(time))));
                None
            }
            (_, Some((start, end))) if *start <= time && (time < *end || *end == Timestamp::MAX) => None,
            (window, _) => {
                let slots = window.slots().unwrap_or(1);
                let closed = self.close();
                let start = time.slot().floor(slots);
                self.open = Some((start.start(), (start + slots).start()));
                closed
            }
        }
    }
}
