//! Adds up the ledger over a monitor's window.

use std::collections::BTreeSet;

use flowpick_detect::{Monitor, Slot, Summary, Tally, View};

use crate::Ledger;
use crate::account::MISSED_SLOTS;

/// The capacity of a window's sum, which is exact up to twice as many flows.
const SUMMED_FLOWS: usize = 200_000;
/// A monitor without a window calls a gap `missing` for this many slots, and after that lists it under `gaps`.
const RECENT_SLOTS: u64 = 50;
/// The capacity of a sum of sampled traffic. Open reports hold up to a million flows, most of them a single sample.
const SAMPLED_FLOWS: usize = 28_000;

/// A monitor's traffic in the window that ends at `end`.
#[derive(Debug)]
pub(crate) struct Span {
    pub(crate) summary: Summary,
    /// The largest volume among the flows that [`Self::keep_largest`] has dropped.
    pub(crate) cut: f64,
    /// The most seconds by which counters were late in its recent slots.
    pub(crate) lag: f64,
    /// The most seconds for which a busy switch had been quiet at its end.
    pub(crate) quiet: f64,
    pub(crate) start: Slot,
    pub(crate) end: Slot,
    missing: BTreeSet<String>,
    gaps: BTreeSet<String>,
}

impl Span {
    /// Counters are read every `step` slots.
    pub(crate) fn of(ledger: &Ledger, monitor: &Monitor, end: Slot, step: u64) -> Self {
        let lane = monitor.lane();
        let book = ledger.book(monitor);
        let first = ledger.first.unwrap_or(end).max(ledger.start_of(monitor)).min(end);
        let (start, recent) = match monitor.window.slots() {
            Some(slots) => {
                let start = book
                    .filter(|_| end - slots < ledger.sealed)
                    .map_or(end - slots, |book| book.next_boundary(end - slots, step));
                (start, start)
            }
            None => {
                let mut open = ledger.open.keys().copied();
                let has_lane = |slot: &Slot| ledger.traffic(*slot, lane).next().is_some();
                let start = book.and_then(|book| book.parts.keys().next().copied()).or_else(|| open.find(has_lane));
                (start.unwrap_or(first), end - RECENT_SLOTS.max(step))
            }
        };

        let summary = book.map_or_else(Summary::unbounded, |book| book.since(start));
        let summary = Summary { capacity: SUMMED_FLOWS, ..summary };
        let (missing, gaps) = Default::default();
        let quiet = ledger.traffic(end - 1, lane).map(|report| report.totals.quiet).fold(0.0, f64::max);
        let mut span =
            Self { summary, cut: 0.0, lag: 0.0, quiet, start: start.max(first).min(end), end, missing, gaps };
        for (name, slot) in ledger.gaps.iter().filter(|(_, slot)| **slot >= start) {
            span.lacks(name, *slot >= recent);
        }
        // After a restore from long ago, the slots that nobody owes are not worth a look.
        let owed = ledger.accounts.values().map(|account| account.latest + MISSED_SLOTS + 1).max().unwrap_or_default();
        let open = (span.start.max(ledger.sealed).0..end.min(owed).0).map(Slot);
        // A late reading moves volume across the window's edges. Twice the even share is in doubt, as flows are bursty.
        let lanes = open.clone().filter(|slot| *slot >= recent).flat_map(|slot| ledger.traffic(slot, lane));
        span.lag = lanes.map(|report| report.totals.lag).fold(0.0, f64::max);
        let doubtful = 2.0 * span.lag / (Slot::LENGTH.as_secs_f64() * step as f64);
        for slot in open {
            let at_edge = slot < start + step || slot + step >= end;
            span.add_slot(ledger, monitor, slot, if at_edge { doubtful } else { 0.0 });
            ledger.missing(slot).for_each(|name| span.lacks(name, slot >= recent));
        }
        span
    }

    /// `doubtful` is the share of the counted volume that may belong outside the window.
    fn add_slot(&mut self, ledger: &Ledger, monitor: &Monitor, slot: Slot, doubtful: f64) {
        let lane = monitor.lane();
        for report in ledger.traffic(slot, lane) {
            let report = monitor.sift(report);
            self.summary.totals += report.totals;
            if report.totals.weight > 0.0 {
                self.summary.capacity = SAMPLED_FLOWS;
            }
            for (key, tally) in &report.flows {
                let slack = tally.slack + doubtful * tally.counted;
                self.summary.add(monitor.key.flow_key(key), Tally { slack, ..*tally });
            }
        }
        self.summary.totals.unknown += ledger.unknown(slot, lane);
    }

    fn lacks(&mut self, name: &str, recently: bool) {
        let names = if recently { &mut self.missing } else { &mut self.gaps };
        if !names.contains(name) {
            names.insert(name.to_owned());
        }
    }

    pub(crate) fn keep_largest(mut self, count: usize) -> Self {
        let Summary { flows, floor, .. } = &mut self.summary;
        if flows.len() > count {
            let mut ranked: Vec<_> = std::mem::take(flows).into_iter().collect();
            ranked.select_nth_unstable_by(count, |(one, a), (other, b)| {
                b.tally.volume().total_cmp(&a.tally.volume()).then_with(|| one.cmp(other))
            });
            self.cut = ranked[count].1.tally.volume();
            *floor = ranked.drain(count..).fold(*floor, |floor, (_, kept)| floor.max(kept.most()));
            flows.extend(ranked);
        }
        self
    }

    /// Gives a view of this span's flows its times, and what it lacks.
    pub(crate) fn frame(&self, view: View) -> View {
        View {
            start: self.start.start().as_secs_f64(),
            end: self.end.start().as_secs_f64(),
            complete: self.missing.is_empty(),
            gaps: self.gaps.difference(&self.missing).cloned().collect(),
            missing: self.missing.iter().cloned().collect(),
            ..view
        }
    }
}
