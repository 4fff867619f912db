//! Moves a summed window on by a few slots, at the cost of those slots alone.

use std::ops::Range;

use flowpick_detect::{FlowKey, FlowMap, Monitor, Slot, Summary, Tally};

use crate::Ledger;
use crate::views::Span;

/// The flows that have gained anything since a span ended, over the window that ends at `end`. No other flow can have
/// become large.
#[derive(Debug)]
pub(crate) struct Slid {
    pub(crate) summary: Summary,
    pub(crate) start: Slot,
    pub(crate) end: Slot,
}

impl Slid {
    /// All counters are read every `step` slots, and some in between.
    pub(crate) fn of(ledger: &Ledger, monitor: &Monitor, span: &Span, end: Slot, step: u64) -> Self {
        let start = monitor.window.slots().map_or(span.start, |slots| span.start.max(end - slots));
        let mut slid = Self { summary: Summary::unbounded(), start, end };
        slid.summary.totals = span.summary.totals;
        slid.gain(ledger, monitor, span);
        if span.start < ledger.sealed.min(start) {
            slid.drop_parts(ledger, monitor, span.start, step);
        }
        slid.drop_slots(ledger, monitor, span.start..slid.start);
        if start >= ledger.sealed {
            slid.cut_readings(ledger, monitor, step);
        }
        slid
    }

    fn gain(&mut self, ledger: &Ledger, monitor: &Monitor, span: &Span) {
        let mut readings = FlowMap::<(f64, Slot)>::default();
        for slot in slots(span.end..self.end) {
            ledger.traffic(slot, monitor.lane()).for_each(|report| self.summary.totals += monitor.sift(report).totals);
            self.summary.totals.unknown += ledger.unknown(slot, monitor.lane());
            for (key, tally) in flows(ledger, monitor, slot) {
                self.summary.flows.entry(key).or_insert_with(|| span.summary.get(&key)).tally += tally;
                if tally.counted > 0.0 {
                    let reading = readings.entry(key).or_default();
                    *reading = (reading.0 + tally.counted, slot + 1);
                }
            }
        }
        // As at any edge, twice the flow's rate is in doubt for the time by which its last reading is off.
        let lag = self.summary.totals.lag / Slot::LENGTH.as_secs_f64();
        for (key, (counted, read)) in readings {
            let slack = 2.0 * counted / (read.0 - span.end.0) as f64 * (lag + (self.end.0 - read.0) as f64);
            self.summary.add(key, Tally { slack, ..Tally::default() });
        }
    }

    /// A book's sub-intervals leave whole.
    fn drop_parts(&mut self, ledger: &Ledger, monitor: &Monitor, from: Slot, step: u64) {
        let Some(book) = ledger.book(monitor) else { return };
        if self.start < ledger.sealed {
            self.start = book.next_boundary(self.start, step);
        }
        let first = book.parts.range(..=from).next_back().map_or(from, |(first, _)| *first);
        let first = if book.next_boundary(from, step) == from { from } else { first };
        for part in book.parts.range(first..self.start).map(|(_, part)| part) {
            self.lose_total(part.totals.volume);
            for (key, kept) in &mut self.summary.flows {
                lose(&mut kept.tally, part.get(key).tally);
            }
        }
    }

    fn drop_slots(&mut self, ledger: &Ledger, monitor: &Monitor, leaving: Range<Slot>) {
        for slot in ledger.open.range(leaving).map(|(slot, _)| *slot) {
            ledger.traffic(slot, monitor.lane()).for_each(|report| self.lose_total(monitor.sift(report).totals.volume));
            for (key, tally) in flows(ledger, monitor, slot) {
                self.summary.flows.entry(key).and_modify(|kept| lose(&mut kept.tally, tally));
            }
        }
    }

    /// A flow's first reading in the window may reach back to before its start. That part is taken to be an even share,
    /// and the bounds allow for any other.
    fn cut_readings(&mut self, ledger: &Ledger, monitor: &Monitor, step: u64) {
        let edge = self.start.floor(step);
        let mut read = FlowMap::<Slot>::default();
        for slot in slots(edge..self.end.min(edge + step)) {
            let mut readings = FlowMap::<f64>::default();
            for (key, tally) in flows(ledger, monitor, slot).filter(|(_, tally)| tally.counted > 0.0) {
                *readings.entry(key).or_default() += tally.counted;
            }
            for (key, counted) in readings {
                let since = read.insert(key, slot + 1).unwrap_or(edge);
                if since < self.start && slot >= self.start {
                    let outside = counted * (self.start.0 - since.0) as f64 / (slot.0 + 1 - since.0) as f64;
                    self.lose_total(outside);
                    self.summary.flows.entry(key).and_modify(|kept| {
                        lose(&mut kept.tally, Tally::count(outside));
                        kept.tally.slack += outside.max(counted - outside);
                    });
                }
            }
        }
    }

    fn lose_total(&mut self, volume: f64) {
        self.summary.totals.volume = (self.summary.totals.volume - volume).max(0.0);
    }
}

/// The slack stays, since it also stands for doubt at the window's start.
fn lose(tally: &mut Tally, lost: Tally) {
    tally.sampled = (tally.sampled - lost.sampled).max(0.0);
    tally.variance = (tally.variance - lost.variance).max(0.0);
    tally.counted = (tally.counted - lost.counted).max(0.0);
}

fn slots(range: Range<Slot>) -> impl Iterator<Item = Slot> {
    (range.start.0..range.end.0).map(Slot)
}

fn flows(ledger: &Ledger, monitor: &Monitor, slot: Slot) -> impl Iterator<Item = (FlowKey, Tally)> {
    let flows = ledger.traffic(slot, monitor.lane()).flat_map(|report| &report.flows);
    flows.filter_map(|(key, tally)| Some((monitor.flow_of(key)?, *tally)))
}
