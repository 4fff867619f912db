//! The slots since a switch's last datagram. Only a later one shows whether they were empty or their samples lost.

use std::collections::VecDeque;

use flowpick_detect::Slot;
use flowpick_link::Report;

use super::{LONGEST_GAP, Ledger, Page, renew};

#[derive(Debug, Default)]
pub(super) struct Silence {
    since: Slot,
    /// Those that have been reported, as they are if nothing was lost.
    pages: VecDeque<(Slot, Page)>,
    /// Their reports say that the switch is missing.
    missed: bool,
}

impl Silence {
    pub(super) fn close(&mut self, slot: Slot, page: &mut Page) {
        if slot >= self.since {
            while self.pages.pop_front_if(|(kept, _)| *kept + LONGEST_GAP <= slot).is_some() {}
            self.pages.push_back((slot, Page { deaf: 0.0, ..page.clone() }));
            page.deaf = page.deaf.max(u8::from(self.missed).into());
        }
    }

    pub(super) fn clear_place(&mut self, places: usize, place: usize) {
        self.pages.iter_mut().for_each(|(_, page)| _ = renew(&mut page.sums, places, place));
    }
}

impl Ledger {
    pub(crate) fn set_quiet(&mut self, seconds: f64) {
        self.quiet = seconds;
    }

    /// Keeps the slots of each silence from now on, beginning with the one before the first datagram.
    pub(crate) fn keep_silences(&mut self) {
        self.silence.get_or_insert_default();
    }

    /// Counts the switch as missing since its last datagram, `slots` ago. Returns the reports that this changes.
    pub(crate) fn miss_silence(&mut self, slots: f64) -> Vec<Report> {
        let Some(silence) = self.silence.as_mut().filter(|silence| !silence.missed) else { return Vec::new() };
        silence.missed = true;
        let missed = |(slot, page): &(Slot, Page)| (*slot, Page { blind: page.blind.max(1.0), ..page.clone() });
        let pages: Vec<_> = silence.pages.iter().map(missed).collect();
        // The current slot also stands for those that a parent no longer takes.
        self.missed_samples(slots - LONGEST_GAP as f64);
        self.report_again(pages)
    }

    /// A datagram has come. If it is `unbroken`, nothing was lost. Returns the reports that this changes.
    pub(crate) fn end_silence(&mut self, unbroken: bool) -> Vec<Report> {
        let next = Silence { since: self.current() + 1, ..Silence::default() };
        match self.silence.replace(next) {
            Some(Silence { pages, missed: true, .. }) if unbroken => self.report_again(pages.into()),
            _ => Vec::new(),
        }
    }

    fn report_again(&mut self, pages: Vec<(Slot, Page)>) -> Vec<Report> {
        self.edition = self.current().0.max(self.edition + 1);
        pages.into_iter().map(|(slot, page)| self.report(slot, page)).collect()
    }
}
