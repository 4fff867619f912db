//! Adds up what was seen in each slot, and turns finished slots into reports.

mod silence;

use std::collections::VecDeque;
use std::ops::Range;

use flowpick_detect::{FlowKey, FlowMap, Lane, LaneReport, Slot, Tally, Totals, thin_unsorted};
use flowpick_link::Report;
use rand::Rng;

use self::silence::Silence;
use crate::counters;

/// How far back a parent still takes reports.
const LONGEST_GAP: u64 = 250;
/// Slots beyond these, after the process was stopped or the clock leapt, get no report.
const MOST_OPEN: u64 = 600;
/// Flows in one lane and slot. Samples of further ones count as unseen.
const MOST_FLOWS: usize = 200_000;
/// The guess for a slot without data is this many times the mean of the busiest run among the last whole slots.
const GENEROSITY: f64 = 2.0;
const REMEMBERED: usize = 50;
const RUN: usize = 10;

/// What a counter gained. Without a key it is traffic that the sampler cannot see.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Growth {
    pub(crate) lane: usize,
    pub(crate) key: Option<FlowKey>,
    pub(crate) tally: Tally,
}

#[derive(Debug, Clone, Default)]
struct Sums {
    totals: Totals,
    flows: FlowMap<Tally>,
}

impl Sums {
    fn add(&mut self, key: Option<FlowKey>, tally: Tally) {
        self.totals.volume += tally.volume();
        match key {
            Some(key) if self.flows.len() < MOST_FLOWS || tally.sampled == 0.0 => {
                *self.flows.entry(key).or_default() += tally;
            }
            _ => {
                counters::UNKEYED_SAMPLES.add(key.is_some().into());
                self.totals.unseen += tally.volume();
            }
        }
    }
}

#[derive(Debug, Clone, Default)]
struct Page {
    /// By lane.
    sums: Vec<Sums>,
    /// For how many slots' worth of time nobody was looking.
    blind: f64,
    /// Likewise, for a time in which no samples came but the counters were read.
    deaf: f64,
}

#[derive(Debug)]
pub(crate) struct Ledger {
    name: String,
    edition: u64,
    /// By place on the switch.
    lanes: Vec<Lane>,
    /// The first slot that each lane has seen whole. `None` where a place is vacant.
    since: Vec<Option<Slot>>,
    /// The volumes of the last whole slots, by lane.
    history: Vec<VecDeque<f64>>,
    /// The slots that are not yet reported, from `oldest` on. Never empty.
    open: VecDeque<Page>,
    oldest: Slot,
    blind: bool,
    /// Slots without any data, in which count rules may have gone on counting.
    gap: Option<Range<Slot>>,
    /// The slots that were reported without the poll at their end, since the last poll.
    overdue: VecDeque<(Slot, Page)>,
    /// Kept only for a switch that has nothing but sFlow.
    silence: Option<Silence>,
    /// The seconds that reports give as [`Totals::quiet`].
    quiet: f64,
}

impl Ledger {
    /// `reported` is the last slot of an earlier agent of this switch.
    pub(crate) fn new(name: String, lanes: Vec<Lane>, now: Slot, reported: Option<Slot>) -> Self {
        let oldest = reported.map_or(now, |reported| now.max(reported + 1).min(now + 10));
        let first = Page { sums: vec![Sums::default(); lanes.len()], blind: reported.map_or(0.0, |_| 1.0), deaf: 0.0 };
        let (history, gap) = (vec![VecDeque::new(); lanes.len()], reported.map(|reported| reported + 1..oldest));
        let (overdue, since) = (VecDeque::new(), vec![Some(Slot(0)); lanes.len()]);
        Self {
            name,
            edition: oldest.0,
            lanes,
            since,
            history,
            open: [first].into(),
            oldest,
            blind: false,
            gap,
            overdue,
            silence: None,
            quiet: 0.0,
        }
    }

    pub(crate) fn lanes(&self) -> &[Lane] {
        &self.lanes
    }

    /// The lane in a place, unless that is vacant.
    pub(crate) fn lane_in(&self, place: usize) -> Option<Lane> {
        self.since.get(place)?.map(|_| self.lanes[place])
    }

    /// Whether the lane in a place is part of the report of `slot`.
    pub(crate) fn reports(&self, place: usize, slot: Slot) -> bool {
        matches!(self.since.get(place), Some(Some(since)) if *since <= slot)
    }

    /// Vacates a place, or gives it to a lane from the next slot on. The other places go on as they were.
    pub(crate) fn set_lane(&mut self, place: usize, lane: Lane, in_use: bool) {
        let places = self.lanes.len().max(place + 1);
        self.lanes.resize(places, lane);
        self.lanes[place] = lane;
        let since = in_use.then_some(self.current() + 1);
        *renew(&mut self.since, places, place) = since;
        renew(&mut self.history, places, place);
        for page in &mut self.open {
            renew(&mut page.sums, places, place);
        }
        self.overdue.clear();
        self.silence.iter_mut().for_each(|silence| silence.clear_place(places, place));
    }

    pub(crate) fn current(&self) -> Slot {
        self.oldest + (self.open.len() as u64 - 1)
    }

    /// The oldest slot that is over and not yet reported.
    pub(crate) fn finished(&self) -> Option<Slot> {
        (self.open.len() > 1).then_some(self.oldest)
    }

    pub(crate) fn turn_to(&mut self, slot: Slot) {
        let opened = slot.0.saturating_sub(self.current().0);
        for _ in 0..opened.min(MOST_OPEN) {
            self.open_page();
        }
        counters::SKIPPED_REPORTS.add(opened.saturating_sub(MOST_OPEN));
        self.oldest = self.oldest + opened.saturating_sub(MOST_OPEN);
    }

    fn open_page(&mut self) {
        let blind = f64::from(u8::from(self.blind));
        self.open.push_back(Page { sums: vec![Sums::default(); self.lanes.len()], blind, deaf: 0.0 });
    }

    /// Says whether the switch is being watched from now on.
    pub(crate) fn set_blind(&mut self, blind: bool) {
        self.blind = blind;
        if blind {
            self.missed(1.0);
        }
    }

    /// Owns up, in the current slot, to a time of this many slots in which traffic may have passed unseen.
    pub(crate) fn missed(&mut self, slots: f64) {
        if let Some(page) = self.open.back_mut() {
            page.blind = page.blind.max(slots);
        }
    }

    /// Owns up to a time of this many slots in which only counters were read.
    pub(crate) fn missed_samples(&mut self, slots: f64) {
        if let Some(page) = self.open.back_mut() {
            page.deaf = page.deaf.max(slots);
        }
    }

    /// Marks the next report as partial. It still gets its share of a later poll.
    pub(crate) fn doubt_oldest(&mut self) {
        if let Some(page) = self.open.front_mut() {
            page.deaf = page.deaf.max(1.0);
        }
    }

    /// Thins each lane of the oldest open slot to `size` flows, beside those that were counted.
    pub(crate) fn thin(&mut self, size: usize, random: &mut impl Rng) {
        let mut pages = self.open.iter_mut();
        let (Some(oldest), Some(next)) = (pages.next(), pages.next()) else { return };
        for (sums, next) in oldest.sums.iter_mut().zip(&mut next.sums).filter(|(sums, _)| sums.flows.len() > size) {
            let (all, mut flows) = (sums.flows.len(), sums.flows.drain().collect());
            sums.totals.weight = sums.totals.weight.max(thin_unsorted(&mut flows, size, |_| false, random));
            counters::THINNED_FLOWS.add((all - flows.len()) as u64);
            // The next slot will need as large a table, and would have to grow one step by step.
            let mut table = std::mem::replace(&mut sums.flows, flows.into_iter().collect());
            table.extend(next.flows.drain());
            next.flows = table;
        }
    }

    /// Without a key, the sample was lost.
    pub(crate) fn add_sample(&mut self, lane: usize, key: Option<FlowKey>, tally: Tally) {
        if let Some(sums) = self.current_sums(lane) {
            sums.add(key, tally);
        }
    }

    /// Notes the most that a sample taken now can stand for.
    pub(crate) fn note_weight(&mut self, lane: usize, weight: f64) {
        if let Some(sums) = self.current_sums(lane) {
            sums.totals.weight = sums.totals.weight.max(weight);
        }
    }

    fn current_sums(&mut self, lane: usize) -> Option<&mut Sums> {
        self.open.back_mut()?.sums.get_mut(lane)
    }

    /// Growth goes to the oldest open slot, which is the one before the edge while a poll is awaited. So no report
    /// ever leaves with a bookmark that is ahead of it.
    pub(crate) fn add_growth(&mut self, growth: Growth) {
        if let Some(sums) = self.open.front_mut().and_then(|page| page.sums.get_mut(growth.lane)) {
            sums.add(growth.key, growth.tally);
        }
    }

    /// Closes the oldest open slot. If it is `overdue`, the poll at its end has not come.
    pub(crate) fn close(&mut self, lag: f64, overdue: bool) -> Report {
        if self.open.len() == 1 {
            self.open_page();
        }
        let (slot, mut page) = (self.oldest, self.open.pop_front().unwrap_or_default());
        self.oldest = slot + 1;
        // A gap's reports will be replaced, so they must say nothing that the new ones do not.
        if page.blind == 1.0 && page.sums.iter().all(|sums| sums.flows.is_empty() && sums.totals.volume == 0.0) {
            let gap = self.gap.get_or_insert(slot..slot);
            gap.end = gap.end + u64::from(gap.end == slot);
        }
        self.silence.iter_mut().for_each(|silence| silence.close(slot, &mut page));
        page.blind = page.blind.max(page.deaf);
        for (sums, history) in page.sums.iter_mut().zip(&mut self.history) {
            (sums.totals.lag, sums.totals.quiet) = (lag, self.quiet);
            if page.blind == 0.0 {
                history.truncate(REMEMBERED - 1);
                history.push_front(sums.totals.volume);
            }
        }
        self.overdue.retain(|(kept, _)| *kept + LONGEST_GAP > slot);
        self.overdue.extend(overdue.then(|| (slot, page.clone())));
        self.report(slot, page)
    }

    /// Books a poll, which covers `periods` times the time between two. After a stall of the agent or the switch, all
    /// that in one slot would look like a flood. So the overdue slots get their shares, and their new reports are returned.
    pub(crate) fn add_poll(&mut self, growths: Vec<Growth>, periods: f64) -> Vec<Report> {
        let mut pages = std::mem::take(&mut self.overdue);
        // One late poll is within the bounds, and not worth more reports from an agent that is already busy.
        if pages.len() < 2 || growths.is_empty() {
            growths.into_iter().for_each(|growth| self.add_growth(growth));
            return Vec::new();
        }
        let (count, share) = (pages.len() as f64, 1.0 / periods.max(pages.len() as f64));
        for growth in growths {
            let part = Tally::count(share * growth.tally.counted);
            let sums = pages.iter_mut().filter_map(|(_, page)| page.sums.get_mut(growth.lane));
            sums.for_each(|sums| sums.add(growth.key, part));
            let counted = (growth.tally.counted - count * part.counted).max(0.0);
            self.add_growth(Growth { tally: Tally { counted, ..growth.tally }, ..growth });
        }
        self.edition = self.current().0.max(self.edition + 1);
        pages.into_iter().map(|(slot, page)| self.report(slot, page)).collect()
    }

    /// Spreads what was counted while nobody was looking evenly over that time, and returns its slots' new reports.
    pub(crate) fn fill_gap(&mut self, growths: Vec<Growth>) -> Vec<Report> {
        self.overdue.clear();
        let Some(gap) = self.gap.take().filter(|gap| !gap.is_empty() && !growths.is_empty()) else {
            growths.into_iter().for_each(|growth| self.add_growth(growth));
            return Vec::new();
        };
        let length = gap.end.0 - gap.start.0;
        let page = |slots: u64| {
            let (mut sums, share) = (vec![Sums::default(); self.lanes.len()], slots as f64 / length as f64);
            for Growth { lane, key, tally } in &growths {
                // The sum is exact, but it is not known in which of the slots the traffic came.
                let slack = share * (tally.counted + tally.slack);
                if let Some(sums) = sums.get_mut(*lane) {
                    sums.add(*key, Tally { slack, ..Tally::count(share * tally.counted) });
                }
            }
            Page { sums, blind: 1.0, deaf: 0.0 }
        };
        // The oldest slot that a parent still takes also stands for all before it.
        let first = gap.end - length.min(LONGEST_GAP);
        let pages: Vec<Page> =
            (first.0..gap.end.0).map(|slot| page(if slot == first.0 { slot + 1 - gap.start.0 } else { 1 })).collect();
        self.edition = self.current().0.max(self.edition + 1);
        (first.0..).zip(pages).map(|(slot, page)| self.report(Slot(slot), page)).collect()
    }

    fn report(&self, slot: Slot, page: Page) -> Report {
        let lanes = self.lanes.iter().zip(&self.history).zip(page.sums).map(|((lane, history), sums)| {
            let Sums { mut totals, flows } = sums;
            if page.blind > 0.0 {
                totals.unknown = GENEROSITY * page.blind * busiest_mean(history).unwrap_or(totals.volume);
            }
            // The map's order is random, and a seeded replay must be repeatable.
            let mut flows: Vec<_> = flows.into_iter().collect();
            flows.sort_unstable_by_key(|(key, _)| *key);
            LaneReport { lane: *lane, totals, flows }
        });
        let lanes = lanes.enumerate().filter(|(place, _)| self.reports(*place, slot)).map(|(_, lane)| lane);
        let missing = if page.blind > 0.0 { vec![self.name.clone()] } else { Vec::new() };
        Report { slot, edition: self.edition, lanes: lanes.collect(), missing, bookmark: None }
    }
}

fn busiest_mean(history: &VecDeque<f64>) -> Option<f64> {
    let run = RUN.min(history.len());
    let sums = (run.max(1)..=history.len()).map(|end| history.range(end - run..end).sum::<f64>());
    sums.reduce(f64::max).map(|sum| sum / run as f64)
}

/// Makes room for `places` items, and empties the one at `place`.
fn renew<T: Default>(items: &mut Vec<T>, places: usize, place: usize) -> &mut T {
    items.resize_with(places, T::default);
    items[place] = T::default();
    &mut items[place]
}
