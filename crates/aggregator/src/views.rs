//! Adds up the ledger over a monitor's window.

use std::collections::BTreeSet;

use flowpick_detect::{Monitor, Slot, Summary, Tally, View};

use crate::Ledger;

/// A monitor without a window calls a gap `missing` for this many slots, and after that lists it under `gaps`.
const RECENT_SLOTS: u64 = 50;

/// A monitor's traffic in the window that ends at `end`.
#[derive(Debug)]
pub(crate) struct Span {
    pub(crate) summary: Summary,
    start: Slot,
    end: Slot,
    missing: BTreeSet<String>,
    gaps: BTreeSet<String>,
}

impl Span {
    /// Counters are read every `step` slots.
    pub(crate) fn of(ledger: &Ledger, monitor: &Monitor, end: Slot, step: u64) -> Self {
        let lane = monitor.lane();
        let book = ledger.books.iter().find(|book| (book.lane, book.window) == (lane, monitor.window));
        let first = ledger.first.unwrap_or(end).min(end);
        let (start, recent) = match monitor.window.slots() {
            Some(slots) => {
                let start = book
                    .filter(|_| end - slots < ledger.sealed)
                    .map_or(end - slots, |book| book.next_boundary(end - slots, step));
                (start, start)
            }
            None => {
                let mut open = ledger.open.keys().copied();
                let has_lane = |slot: &Slot| {
                    ledger.reports(*slot).flat_map(|report| &report.lanes).any(|report| report.lane == lane)
                };
                let start = book.and_then(|book| book.parts.keys().next().copied()).or_else(|| open.find(has_lane));
                (start.unwrap_or(first), end - RECENT_SLOTS.max(step))
            }
        };

        let summary = book.map_or_else(Summary::unbounded, |book| book.since(start));
        let mut span =
            Self { summary, start: start.max(first).min(end), end, missing: BTreeSet::new(), gaps: BTreeSet::new() };
        for (name, slot) in ledger.gaps.iter().filter(|(_, slot)| **slot >= start) {
            span.lacks(name, *slot >= recent);
        }
        // Bounded by the open slots, also just after a restore from long ago.
        let open = span.start.max(ledger.sealed).0
            ..end.0.min(
                ledger.accounts.values().map(|account| account.latest.0).max().unwrap_or(0)
                    + crate::account::MISSED_SLOTS
                    + 1,
            );
        for slot in open.map(Slot) {
            let at_edge = slot < start + step || slot + step >= end;
            span.add_slot(
                ledger,
                monitor,
                slot,
                if at_edge { Slot::LENGTH.as_secs_f64() * step as f64 } else { f64::INFINITY },
            );
            ledger.missing(slot).for_each(|name| span.lacks(name, slot >= recent));
        }
        span
    }

    /// `period` is the time between readings where a late counter would move volume across the window's edge.
    fn add_slot(&mut self, ledger: &Ledger, monitor: &Monitor, slot: Slot, period: f64) {
        let lane = monitor.lane();
        for report in ledger.reports(slot).flat_map(|report| &report.lanes).filter(|report| report.lane == lane) {
            self.summary.totals += report.totals;
            // Twice the even share, since flows come in bursts.
            let doubtful = 2.0 * report.totals.lag / period;
            for (key, tally) in &report.flows {
                let slack = tally.slack + doubtful * tally.counted;
                self.summary.add(monitor.key.flow_key(key), Tally { slack, ..*tally });
            }
        }
        self.summary.totals.unknown += ledger.absent(slot).map(|(_, account)| account.unknown(lane)).sum::<f64>();
    }

    fn lacks(&mut self, name: &str, recently: bool) {
        let names = if recently { &mut self.missing } else { &mut self.gaps };
        if !names.contains(name) {
            names.insert(name.to_owned());
        }
    }

    /// Gives a view of this span's flows its times, and what it lacks.
    pub(crate) fn frame(self, view: View) -> View {
        View {
            start: self.start.start().as_secs_f64(),
            end: self.end.start().as_secs_f64(),
            complete: self.missing.is_empty(),
            gaps: self.gaps.difference(&self.missing).cloned().collect(),
            missing: self.missing.into_iter().collect(),
            ..view
        }
    }
}
