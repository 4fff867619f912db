//! Every report, counted once: recent ones whole and replaceable, older ones summed up in books.

use std::collections::BTreeMap;
use std::sync::Arc;

use flowpick_detect::{Book, Detection, Lane, LaneReport, Monitor, Slot, Totals};
use flowpick_link::{Bookmark, Report, Source};

use crate::account::{Account, MISSED_SLOTS, follow};
use crate::counters;

/// For how long a report may still arrive or be replaced.
const OPEN_SLOTS: u64 = 300;
/// The same just after a start, when children bring a minute of reports.
const PATIENT_SLOTS: u64 = 700;
/// Beyond this many flows in open reports, the oldest slots are sealed early.
const OPEN_FLOWS: usize = 1_000_000;
/// Names that are remembered as gaps, at most.
const GAPS: usize = 1024;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Ledger {
    /// The first slot for which any report came.
    pub first: Option<Slot>,
    /// Slots before this one are in the books, and reports for them are ignored.
    pub sealed: Slot,
    pub open: BTreeMap<Slot, BTreeMap<Source, Arc<Report>>>,
    pub accounts: BTreeMap<Source, Account>,
    pub books: Vec<Book>,
    /// Those whose data was missing from a sealed slot, with the last such slot.
    pub gaps: BTreeMap<String, Slot>,
}

/// Whether the report is from a child that was at work, and did not have the lane.
fn omits(report: &Report, lane: Lane) -> bool {
    report.missing.is_empty() && !report.lanes.is_empty() && report.lanes.iter().all(|traffic| traffic.lane != lane)
}

/// In flows. One of those takes as much memory as three readings of a bookmark.
fn size(report: &Report) -> usize {
    let readings = report.bookmark.as_ref().map_or(0, |bookmark| bookmark.readings.len());
    report.lanes.iter().map(|lane| lane.flows.len()).sum::<usize>() + readings / 3
}

/// What became of a report.
#[derive(Debug)]
pub(crate) enum Entered {
    New,
    Replaced(Arc<Report>),
    /// Sealed, repeated or outdated.
    Ignored,
}

impl Ledger {
    pub(crate) fn enter(&mut self, source: &Source, name: &str, report: &Arc<Report>) -> Entered {
        let slot = report.slot;
        let held = self.open.get(&slot).and_then(|reports| reports.get(source));
        if slot < self.sealed || held.is_some_and(|held| held.edition >= report.edition) {
            let counter = if slot < self.sealed { &counters::LATE_REPORTS } else { &counters::REPEATED_REPORTS };
            counter.inc();
            return Entered::Ignored;
        }
        // A new lane counts from when the last switch has taken it up.
        for book in self.books.iter_mut().filter(|book| book.parts.is_empty() && omits(report, book.lane)) {
            book.start = book.start.max(slot + 1);
        }
        counters::REPORTS.inc();
        self.first = Some(self.first.map_or(slot, |first| first.min(slot)));
        self.accounts.entry(source.clone()).or_insert_with(|| Account::new(name, slot)).note(name, report);
        self.open
            .entry(slot)
            .or_default()
            .insert(source.clone(), report.clone())
            .map_or(Entered::New, Entered::Replaced)
    }

    pub(crate) fn reports(&self, slot: Slot) -> impl Iterator<Item = &Arc<Report>> {
        self.open.get(&slot).into_iter().flat_map(BTreeMap::values)
    }

    pub(crate) fn traffic(&self, slot: Slot, lane: Lane) -> impl Iterator<Item = &LaneReport> {
        self.reports(slot).flat_map(|report| &report.lanes).filter(move |report| report.lane == lane)
    }

    pub(crate) fn book(&self, monitor: &Monitor) -> Option<&Book> {
        self.books.iter().find(|book| book.serves(monitor))
    }

    /// A generous guess at the volume in the reports that an open slot lacks.
    pub(crate) fn unknown(&self, slot: Slot, lane: Lane) -> f64 {
        self.absent(slot).fold(0.0, |sum, (_, account)| sum + account.unknown(lane))
    }

    /// The children that owe a report for an open slot.
    pub(crate) fn absent(&self, slot: Slot) -> impl Iterator<Item = (&Source, &Account)> {
        let reports = self.open.get(&slot);
        self.accounts.iter().filter(move |(source, account)| {
            account.is_expected(slot) && !reports.is_some_and(|reports| reports.contains_key(source))
        })
    }

    /// The names of all below whose data for an open slot is missing.
    pub(crate) fn missing(&self, slot: Slot) -> impl Iterator<Item = &String> {
        self.reports(slot).flat_map(|report| &report.missing).chain(self.absent(slot).map(|(_, account)| &account.name))
    }

    /// What a restarted agent needs, to go on where the last one stopped.
    pub(crate) fn bookmark(&self, source: &Source) -> Option<(Slot, Bookmark)> {
        let mut bookmark = self.accounts.get(source)?.bookmark.clone();
        let mut edition = 0;
        for report in self.open.values().filter_map(|reports| reports.get(source)) {
            // An older edition in a later slot is about to be replaced by the agent that made the newer one.
            if report.edition >= edition {
                edition = report.edition;
                follow(&mut bookmark, report);
            }
        }
        bookmark
    }

    /// A group has moved below the child `via`, through which its agents now send their last reports again. Once `via`
    /// has caught up, this drops the group and what would count twice, and returns true.
    pub(crate) fn hand_over(&mut self, group: &Source, via: &Source) -> bool {
        let (Some(old), Some(new)) = (self.accounts.get(group), self.accounts.get(via)) else { return false };
        let (caught_up, since) = (new.latest > old.latest, new.since);
        if caught_up {
            // Of a child that was there before, there is no telling how far back it has been given the group's reports.
            if since + PATIENT_SLOTS < old.latest {
                self.gaps.insert(old.name.clone(), old.latest);
            }
            self.accounts.remove(group);
            self.open.range_mut(since..).for_each(|(_, reports)| drop(reports.remove(group)));
        }
        caught_up
    }

    /// Opens the slots from `now` on again, after the clock went back. What the books hold stays.
    pub(crate) fn rewind(&mut self, now: Slot) {
        self.sealed = now;
        counters::REWOUND_REPORTS.add(self.open.values().map(|reports| reports.len() as u64).sum());
        self.open.clear();
        self.accounts.clear();
    }

    pub(crate) fn forget_before(&mut self, slot: Slot) {
        self.open = self.open.split_off(&slot);
        self.sealed = self.sealed.max(slot);
        self.first = Some(slot);
        self.books.clear();
        self.gaps.clear();
    }

    /// Drops the books that no monitor needs, and opens those that are lacking.
    pub(crate) fn keep_books(&mut self, detection: &Detection) {
        self.open_books(detection);
        self.books.retain(|book| detection.monitors.iter().any(|monitor| book.serves(monitor)));
    }

    fn open_books(&mut self, detection: &Detection) {
        for monitor in &detection.monitors {
            if !self.books.iter().any(|book| book.serves(monitor)) {
                self.books.push(Book::of(monitor, self.start_of(monitor)));
            }
        }
    }

    /// The slot from which on a monitor's traffic is known. A new monitor has the open reports, if they hold its lane.
    pub(crate) fn start_of(&self, monitor: &Monitor) -> Slot {
        if let Some(book) = self.book(monitor) {
            return book.start;
        }
        let lane = monitor.lane();
        let without = self.open.iter().rev().find(|(_, reports)| reports.values().any(|report| omits(report, lane)));
        let sealed = if self.first.is_some_and(|first| first < self.sealed) { self.sealed } else { Slot(0) };
        without.map_or(sealed, |(slot, _)| *slot + 1)
    }

    /// Moves the slots that can no longer change into the books. `patient` is for the time after a start.
    pub(crate) fn seal(&mut self, now: Slot, detection: Option<&Detection>, patient: bool) {
        detection.into_iter().for_each(|detection| self.open_books(detection));
        let step = detection.map_or(1, Detection::poll_slots);
        let until = self.first_with_room().max(now - if patient { PATIENT_SLOTS } else { OPEN_SLOTS });
        while let Some(slot) = self.next_to_seal().filter(|slot| *slot < until) {
            self.seal_slot(slot, step, now);
        }
        self.sealed = self.sealed.max(until);
        self.accounts.retain(|_, account| account.latest + MISSED_SLOTS >= self.sealed);
        for book in &mut self.books {
            // A view may end a few seconds before now.
            book.expire(now - book.window.slots().unwrap_or(0) - step - 50);
        }
    }

    /// The first slot from which on the open reports fit.
    fn first_with_room(&self) -> Slot {
        let mut flows = 0;
        let full = self.open.iter().rev().find(|(_, reports)| {
            flows += reports.values().map(|report| size(report)).sum::<usize>();
            flows > OPEN_FLOWS
        });
        full.map_or(Slot(0), |(slot, _)| *slot + 1)
    }

    /// The next slot that has a report, or lacks one. Years may lie between the two, after a long stop.
    fn next_to_seal(&self) -> Option<Slot> {
        let owed = self.accounts.values().map(|account| (account, account.since.max(self.sealed)));
        let owed = owed.filter(|(account, slot)| account.is_expected(*slot)).map(|(_, slot)| slot);
        owed.chain(self.open.keys().next().copied()).min()
    }

    fn seal_slot(&mut self, slot: Slot, step: u64, now: Slot) {
        for name in self.missing(slot).cloned().collect::<Vec<_>>() {
            if self.gaps.len() < GAPS || self.gaps.contains_key(&name) {
                self.gaps.insert(name, slot);
            } else {
                counters::SURPLUS_GAPS.inc();
            }
        }
        let mut books = std::mem::take(&mut self.books);
        for book in
            books.iter_mut().filter(|book| book.window.slots().is_none_or(|slots| slot + slots + step + 50 >= now))
        {
            if slot < book.start {
                continue;
            }
            let lane = book.lane;
            for report in self.traffic(slot, lane) {
                book.enter(slot, step, report);
            }
            let unknown = self.unknown(slot, lane);
            if unknown > 0.0 {
                book.enter(
                    slot,
                    step,
                    &LaneReport { lane, totals: Totals { unknown, ..Totals::default() }, flows: Vec::new() },
                );
            }
        }
        self.books = books;
        for (source, report) in self.open.remove(&slot).into_iter().flatten() {
            if let Some(account) = self.accounts.get_mut(&source) {
                follow(&mut account.bookmark, &report);
            }
        }
        self.sealed = self.sealed.max(slot + 1);
    }
}
