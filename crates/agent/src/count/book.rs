//! The count rules on a switch, and how far each one's counter has been accounted.

use std::collections::BTreeMap;
use std::time::Duration;

use flowpick_detect::{Lane, Tally, Timestamp, Unit};
use flowpick_link::{Bookmark, Reading, Suspect};
use flowpick_openflow::{Counters, FlowStats};
use flowpick_pipeline::{Cookie, Pipeline};

use super::spells::Spells;
use crate::ledger::Growth;

/// How long a switch may take to carry out a change.
const SLOWEST_CHANGE: Duration = Duration::from_secs(1);
/// With more rules than this, a bookmark is too large to send for each rule that comes or goes.
const SMALL_BOOKMARK: usize = 1000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Stage {
    /// Sent at this time, and not yet seen in a reply.
    Added(Timestamp),
    Held,
    Deleted(Timestamp),
}

#[derive(Debug)]
pub(super) struct Entry {
    /// `None` for a rule that counts what the sampler cannot see.
    pub(super) suspect: Option<Suspect>,
    lane: usize,
    pub(super) stage: Stage,
    /// The reading up to which growth has been accounted. Without one, the next reading is only a baseline.
    pub(super) last: Option<Counters>,
    pub(super) read_at: Timestamp,
    /// Units a second, between the last two readings.
    rate: f64,
    /// How far the baseline may lie from the moment when sampling stopped.
    doubt: Duration,
}

#[derive(Debug, Default)]
pub(super) struct Book {
    lanes: Vec<Lane>,
    /// By cookie.
    entries: BTreeMap<u64, Entry>,
    cookies: foldhash::HashMap<Suspect, u64>,
    /// Count rules that have not been deleted.
    held: usize,
    /// What an earlier agent had accounted, until its rules are found.
    inherited: BTreeMap<u64, Counters>,
    bookmark_due: bool,
    pub(super) growths: Vec<Growth>,
    pub(super) spells: Spells,
    /// A deleted rule's counter ends with its last reading, and not when the switch says that the rule is gone.
    pub(super) lazy: bool,
}

impl Book {
    pub(super) fn new(lanes: Vec<Lane>, bookmark: Bookmark) -> Self {
        let readings = bookmark.readings.into_iter();
        let inherited = readings.map(|Reading { cookie, packets, bytes }| (cookie, Counters { packets, bytes }));
        Self { lanes, inherited: inherited.collect(), bookmark_due: true, ..Self::default() }
    }

    /// Forgets the rules of the lane that was in this place.
    pub(super) fn set_lane(&mut self, place: usize, lane: Lane) {
        let gone: Vec<u64> =
            self.entries().filter(|(_, entry)| entry.lane == place).map(|(cookie, _)| cookie).collect();
        for cookie in gone {
            self.forget(cookie, Duration::ZERO);
        }
        self.growths.retain(|growth| growth.lane != place);
        self.lanes.resize(self.lanes.len().max(place + 1), lane);
        self.lanes[place] = lane;
    }

    pub(super) fn held(&self) -> usize {
        self.held
    }

    pub(super) fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub(super) fn awaits_inheritance(&self) -> bool {
        !self.inherited.is_empty()
    }

    pub(super) fn has_lane(&self, lane: usize) -> bool {
        self.entries.values().any(|entry| entry.lane == lane)
    }

    /// How much of the `sum` of a lane's counters has not been accounted.
    pub(super) fn unread(&self, lane: usize, sum: Counters) -> u64 {
        let in_bytes = self.lanes.get(lane).is_some_and(|lane| lane.unit == Unit::Bytes);
        let volume = |counters: Counters| if in_bytes { counters.bytes } else { counters.packets };
        let held =
            self.entries.values().filter(|entry| entry.lane == lane && !matches!(entry.stage, Stage::Deleted(_)));
        held.filter_map(|entry| entry.last).map(volume).fold(volume(sum), u64::saturating_sub)
    }

    pub(super) fn entries(&self) -> impl Iterator<Item = (u64, &Entry)> {
        self.entries.iter().map(|(cookie, entry)| (*cookie, entry))
    }

    pub(super) fn get(&self, cookie: u64) -> Option<&Entry> {
        self.entries.get(&cookie)
    }

    pub(super) fn cookie_of(&self, suspect: &Suspect) -> Option<u64> {
        self.cookies.get(suspect).copied()
    }

    pub(super) fn added(&mut self, now: Timestamp, cookie: u64, suspect: Suspect, last: Option<Counters>) {
        self.insert(now, cookie, (suspect.lane.into(), Some(suspect)), Stage::Added(now), last);
    }

    fn insert(
        &mut self,
        now: Timestamp,
        cookie: u64,
        (lane, suspect): (usize, Option<Suspect>),
        stage: Stage,
        last: Option<Counters>,
    ) {
        if let Some(suspect) = suspect {
            // A switch holds one rule for one match, so any earlier one has been replaced.
            if let Some(replaced) = self.cookies.get(&suspect).copied() {
                self.forget(replaced, Duration::ZERO);
            }
            self.cookies.insert(suspect, cookie);
            self.held += 1;
            if last.is_some() && stage == Stage::Held {
                self.spells.begin(suspect, Timestamp::default());
            }
        }
        let entry = Entry { suspect, lane, stage, last, read_at: now, rate: 0.0, doubt: Duration::ZERO };
        self.entries.insert(cookie, entry);
        self.bookmark_due |= self.entries.len() <= SMALL_BOOKMARK;
    }

    /// The switch has carried out all changes up to those `sent` then.
    pub(super) fn confirmed(&mut self, now: Timestamp, sent: Timestamp) {
        let counting = self.entries.values().filter(|entry| entry.last.is_some() && entry.read_at <= sent);
        counting.filter_map(|entry| entry.suspect).for_each(|suspect| self.spells.begin(suspect, now));
    }

    pub(super) fn deleted(&mut self, now: Timestamp, cookie: u64) {
        if let Some(entry) = self.entries.get_mut(&cookie).filter(|entry| entry.is_count_rule()) {
            entry.stage = Stage::Deleted(now);
            self.held -= 1;
            entry.suspect.iter().filter(|_| self.lazy).for_each(|suspect| self.spells.end(*suspect, now));
        }
    }

    /// Ends a rule whose counter missed the traffic of its last `unread` time.
    pub(super) fn forget(&mut self, cookie: u64, unread: Duration) -> Option<Entry> {
        let entry = self.entries.remove(&cookie)?;
        self.held -= usize::from(entry.is_count_rule());
        if let Some(suspect) = &entry.suspect {
            self.cookies.remove(suspect);
            self.spells.end(*suspect, entry.read_at + unread);
        }
        let slack = entry.rate * unread.as_secs_f64();
        if slack > 0.0 {
            self.growths.push(entry.growth(Tally { slack, ..Tally::default() }));
        }
        Some(entry)
    }

    /// Ends a rule with its final counters. Its rate stays that of whole readings, since these may be incomplete.
    pub(super) fn close(&mut self, now: Timestamp, cookie: u64, counters: Counters, unread: Duration) {
        let Some(rate) = self.entries.get(&cookie).map(|entry| entry.rate) else { return };
        self.read(now, cookie, counters, unread);
        self.entries.entry(cookie).and_modify(|entry| entry.rate = entry.rate.max(rate));
        self.forget(cookie, unread);
    }

    pub(super) fn lacks_counter(&self, FlowStats { rule, counters, .. }: &FlowStats) -> bool {
        let unit = || self.entries.get(&rule.cookie).map(|entry| self.lanes[entry.lane].unit);
        (counters.bytes == Counters::UNAVAILABLE && unit() == Some(Unit::Bytes))
            || (counters.packets == Counters::UNAVAILABLE && unit() == Some(Unit::Packets))
    }

    /// Accounts a reading. `doubt` is for how long before `now` the counter may have been refreshed.
    pub(super) fn read(&mut self, now: Timestamp, cookie: u64, reading: Counters, doubt: Duration) {
        let Some(entry) = self.entries.get_mut(&cookie) else { return };
        let known = |counter| if counter == Counters::UNAVAILABLE { 0 } else { counter };
        let reading = Counters { packets: known(reading.packets), bytes: known(reading.bytes) };
        let elapsed = (now - std::mem::replace(&mut entry.read_at, now)).as_secs_f64();
        if let Stage::Added(_) = entry.stage {
            entry.stage = Stage::Held;
        }
        entry.suspect.iter().filter(|_| entry.is_count_rule()).for_each(|suspect| self.spells.begin(*suspect, now));
        let Some(last) = entry.last.replace(reading) else {
            entry.doubt = doubt;
            self.bookmark_due |= self.entries.len() <= SMALL_BOOKMARK;
            return;
        };
        self.bookmark_due |= last != reading;
        // A counter that went backwards was reset, and what it holds now may be anyone's traffic.
        let packets = reading.packets.checked_sub(last.packets);
        let Some((packets, bytes)) = packets.zip(reading.bytes.checked_sub(last.bytes)) else {
            let slack = entry.rate * elapsed;
            return self.growths.push(entry.growth(Tally { slack, ..Tally::default() }));
        };
        let growth = if self.lanes[entry.lane].unit == Unit::Bytes { bytes } else { packets } as f64;
        entry.rate = growth / elapsed.max(doubt.as_secs_f64()).max(1e-3);
        let doubt = std::mem::take(&mut entry.doubt).as_secs_f64();
        if growth > 0.0 {
            let slack = if doubt > 0.0 { entry.rate * doubt + growth / packets.max(1) as f64 } else { 0.0 };
            self.growths.push(entry.growth(Tally { slack, ..Tally::count(growth) }));
        }
    }

    /// Accounts one rule of a reply, adopting it if it is new here. False if the switch should not hold such a rule.
    pub(super) fn note(&mut self, now: Timestamp, flow: &FlowStats, pipeline: &Pipeline, doubt: Duration) -> bool {
        let cookie = flow.rule.cookie;
        let counted = match (Cookie::decode(cookie), pipeline.read_count_rule(&flow.rule)) {
            (Some(Cookie::Unseen { lane }), _) if lane < self.lanes.len() => (lane, None),
            (_, Some((lane, key))) if lane < self.lanes.len() => (lane, Some(Suspect { lane: lane as u8, key })),
            (Some(Cookie::Count { .. }), _) => {
                self.read(now, cookie, flow.counters, doubt);
                self.deleted(now, cookie);
                return false;
            }
            _ => return true,
        };
        match self.entries.get_mut(&cookie) {
            None => {
                let last = self.inherited.remove(&cookie);
                self.insert(now, cookie, counted, Stage::Held, last);
            }
            // The deletion was lost with a connection.
            Some(entry) if matches!(entry.stage, Stage::Deleted(at) if now - at > SLOWEST_CHANGE) => {
                entry.stage = Stage::Held;
                self.held += 1;
            }
            Some(_) => {}
        }
        self.read(now, cookie, flow.counters, doubt);
        true
    }

    /// Ends the rules that a reply with all counters, just noted, has not listed. True if someone else deleted one.
    pub(super) fn forget_unlisted(&mut self, now: Timestamp, listed: &[FlowStats], patient: bool) -> bool {
        self.inherited.clear();
        let listed: foldhash::HashSet<u64> = listed.iter().map(|flow| flow.rule.cookie).collect();
        let gone = |entry: &Entry| match entry.stage {
            Stage::Added(at) | Stage::Deleted(at) => !patient || now - at > SLOWEST_CHANGE,
            Stage::Held => true,
        };
        let unlisted = self.entries().filter(|(cookie, entry)| !listed.contains(cookie) && gone(entry));
        let unlisted: Vec<_> = unlisted.map(|(cookie, entry)| (cookie, entry.stage, entry.read_at)).collect();
        for &(cookie, stage, read_at) in &unlisted {
            let end = if let Stage::Deleted(at) = stage { at } else { now };
            self.forget(cookie, end - read_at);
        }
        unlisted.iter().any(|(_, stage, _)| *stage == Stage::Held)
    }

    pub(super) fn bookmark(&self) -> Bookmark {
        let readings = self.entries().filter_map(|(cookie, entry)| {
            entry.last.map(|Counters { packets, bytes }| Reading { cookie, packets, bytes })
        });
        Bookmark { readings: readings.collect() }
    }

    /// A bookmark, if the last one would make a successor count something twice, or miss a rule.
    pub(super) fn take_bookmark(&mut self) -> Option<Bookmark> {
        (self.inherited.is_empty() && std::mem::take(&mut self.bookmark_due)).then(|| self.bookmark())
    }
}

impl Entry {
    /// Whether this is a count rule that has not been deleted.
    pub(super) fn is_count_rule(&self) -> bool {
        self.suspect.is_some() && !matches!(self.stage, Stage::Deleted(_))
    }

    fn growth(&self, tally: Tally) -> Growth {
        Growth { lane: self.lane, key: self.suspect.map(|suspect| suspect.key), tally }
    }
}
