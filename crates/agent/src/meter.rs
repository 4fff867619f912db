//! Turns samples and counters into a report for every slot, from the time when the switch is first programmed.

mod sflow;
mod wait;

use std::sync::Arc;
use std::time::Duration;

use flowpick_detect::{Algorithm, FlowKey, Lane, LaneReport, Slot, Tally, Timestamp, Totals, Unit};
use flowpick_link::{Offset, Plan, Sighting, Suspect, Uplink};
use flowpick_openflow::Message;
use flowpick_pipeline::Accounting;

pub(crate) use self::sflow::Reach;
use self::sflow::SflowState;
use self::wait::Wait;
use crate::clusters::Clusters;
use crate::count::Counting;
use crate::ledger::Ledger;
use crate::sampling::{Taken, heaviest_sample};
use crate::switch::Switch;

/// How long a report waits for the counters of its last moment.
const POLL_WAIT: Duration = Duration::from_millis(300);
/// The least time between batches of sightings. The first after a pause leaves at once.
const SIGHTING_DELAY: Duration = Duration::from_millis(5);
const MOST_SIGHTINGS: usize = 1000;

#[derive(Debug)]
pub(crate) struct Meter {
    ledger: Ledger,
    clusters: Clusters,
    pub(crate) counting: Counting,
    poll_slots: u64,
    /// Whether samples can lead to count rules.
    picks: bool,
    no_sightings: bool,
    sightings: Vec<Sighting>,
    sightings_due: Timestamp,
    sightings_sent: Timestamp,
    /// By lane, the samples of late and the volume that they stood for.
    recent: Vec<(f64, f64)>,
    /// The plan's lanes that the switch cannot take.
    left_out: Vec<Lane>,
    /// The switch is programmed, and the counters that ran meanwhile have been accounted.
    watching: bool,
    /// When the last poll came whose growth has been booked.
    booked: Timestamp,
    wait: Wait,
    /// When the current slot ends, or a wait for counters does.
    slot_due: Timestamp,
    /// Present if samples come by sFlow.
    sflow: Option<SflowState>,
}

impl Meter {
    pub(crate) fn new(name: &str, slot: Slot, plan: &Arc<Plan>, uplink: &mut Uplink, first_id: u64) -> Self {
        let (reported, bookmark) = uplink.take_bookmark().unzip();
        let mut meter = Self {
            ledger: Ledger::new(name.to_owned(), plan.detection.lanes(), slot, reported),
            counting: Counting::new(plan.clone(), plan.detection.lanes(), bookmark.unwrap_or_default(), first_id),
            clusters: Clusters::default(),
            poll_slots: 1,
            picks: false,
            no_sightings: false,
            sightings: Vec::new(),
            sightings_due: Timestamp::MAX,
            sightings_sent: Timestamp::default(),
            recent: Vec::new(),
            left_out: Vec::new(),
            watching: false,
            booked: Timestamp::default(),
            wait: Wait::default(),
            slot_due: Timestamp::default(),
            sflow: None,
        };
        meter.set_plan(plan);
        meter
    }

    pub(crate) fn set_plan(&mut self, plan: &Arc<Plan>) {
        self.poll_slots = plan.detection.poll_slots().max(1);
        self.picks = !matches!(plan.detection.algorithm, Algorithm::Samples | Algorithm::Exact);
        self.no_sightings = plan.no_sightings;
        self.counting.set_plan(plan.clone());
    }

    /// False while the lane in this place comes or goes.
    pub(crate) fn has_lane(&self, place: usize) -> bool {
        self.ledger.reports(place, self.ledger.current())
    }

    pub(crate) fn is_watching(&self) -> bool {
        self.watching
    }

    /// Books a sample, and returns what it stands for. `None` if it cannot be one of the pipeline's.
    /// A checksum sampler gives the number of its `pattern`.
    pub(crate) fn add_sample(&mut self, now: Timestamp, taken: &Taken, pattern: Option<u64>) -> Option<f64> {
        let index = taken.draw.lane;
        let lane = *self.ledger.lanes().get(index)?;
        let (tally, key) = (taken.tally(lane.unit)?, taken.key.map(|key| lane.key.rule_key(&key)));
        let tally = match (pattern, key, taken.checksum) {
            (Some(pattern), Some(key), Some(checksum)) => self.clusters.join(pattern, (index, key, checksum), tally),
            _ => tally,
        };
        self.ledger.add_sample(index, key, tally);
        self.note_recent(index, tally.sampled);
        if let Some(key) = key.filter(|_| self.picks) {
            self.sight(now, (index, lane), key, tally.sampled);
        }
        Some(tally.sampled)
    }

    fn note_recent(&mut self, index: usize, volume: f64) {
        if self.recent.len() <= index {
            self.recent.resize(index + 1, (0.0, 0.0));
        }
        self.recent[index] = (self.recent[index].0 + 1.0, self.recent[index].1 + volume);
    }

    fn sight(&mut self, now: Timestamp, (index, lane): (usize, Lane), key: FlowKey, volume: f64) {
        self.counting.note_sample(Suspect { lane: index as u8, key });
        if self.no_sightings {
            return;
        }
        self.sightings.push(Sighting { lane, key, volume });
        let delay = if self.sightings.len() < MOST_SIGHTINGS { SIGHTING_DELAY } else { Duration::ZERO };
        self.sightings_due = now.max(self.sightings_sent + delay);
    }

    /// Books lost samples as if they were like the recent ones. Returns each lane's share of them, and its volume.
    pub(crate) fn add_lost(&mut self, lost: u64) -> Vec<(f64, f64)> {
        let samples: f64 = self.recent.iter().map(|(samples, _)| samples).sum();
        if samples == 0.0 {
            self.ledger.missed(1.0);
            return Vec::new();
        }
        let scale = lost as f64 / samples;
        let shares: Vec<_> = self.recent.iter().map(|(samples, volume)| (samples * scale, volume * scale)).collect();
        for (lane, (_, volume)) in shares.iter().enumerate() {
            self.ledger.add_sample(lane, None, Tally { sampled: *volume, ..Tally::default() });
        }
        shares
    }

    pub(crate) fn handle_message(&mut self, now: Timestamp, message: Message, switch: &mut Switch) {
        if let Some((pipeline, session)) = switch.programmed() {
            self.counting.handle_message(now, message, pipeline, session);
        }
    }

    /// Does all that is due, and says whether a report was sent.
    pub(crate) fn advance(&mut self, now: Timestamp, clock: Offset, switch: &mut Switch, uplink: &mut Uplink) -> bool {
        self.own_up_to_silence();
        self.ledger.turn_to(clock.to_network(now).slot());
        self.follow(switch);
        let edge = self.ledger.current().floor(self.poll_slots);
        self.counting.reach(now, self.ledger.current(), edge, clock.to_local((edge + self.poll_slots).start()));
        self.book_growth(now, uplink);
        if self.counting.take_tampered() {
            switch.suspect_damage(now);
        }
        if let Some((pipeline, session)) = switch.programmed() {
            self.counting.advance(now, pipeline, session);
        }
        if now >= self.sightings_due {
            uplink.sightings(std::mem::take(&mut self.sightings));
            (self.sightings_sent, self.sightings_due) = (now, Timestamp::MAX);
        }
        self.send_reports(now, clock, uplink)
    }

    /// Takes note of what the switch holds now.
    fn follow(&mut self, switch: &mut Switch) {
        let lapse = switch.take_lapse();
        if let Some(lapse) = lapse {
            self.ledger.missed(lapse.div_duration_f64(Slot::LENGTH));
        }
        let installed = switch.installed().filter(|_| lapse.is_none());
        self.ledger.set_blind(installed.is_none());
        let Some((_, accounting, _)) = installed else {
            self.watching = false;
            return self.counting.suspend();
        };
        self.follow_lanes(&accounting.lanes);
        self.left_out = switch.spares.left_out().collect();
    }

    fn follow_lanes(&mut self, lanes: &[(Lane, u64)]) {
        for (place, &(lane, rate)) in lanes.iter().enumerate() {
            let in_use = rate != Accounting::VACANT;
            if self.ledger.lane_in(place) != in_use.then_some(lane) {
                self.ledger.set_lane(place, lane, in_use);
                self.counting.set_lane(place, lane, in_use);
                self.recent.get_mut(place).into_iter().for_each(|recent| *recent = (0.0, 0.0));
            }
            let weight = self.sflow_weight(lane.unit).unwrap_or_else(|| heaviest_sample(lane.unit, rate));
            self.ledger.note_weight(place, weight);
        }
    }

    fn book_growth(&mut self, now: Timestamp, uplink: &mut Uplink) {
        let growths = self.counting.take_growths();
        let (_, polled_at) = self.counting.last_poll();
        let covered = polled_at - std::mem::replace(&mut self.booked, polled_at);
        let mut reports = if !self.watching && self.counting.is_reconciled() {
            self.watching = true;
            self.ledger.fill_gap(growths)
        } else if covered.is_zero() {
            return growths.into_iter().for_each(|growth| self.ledger.add_growth(growth));
        } else {
            self.ledger.add_poll(growths, covered.div_duration_f64(Slot::LENGTH) / self.poll_slots as f64)
        };
        // With the new readings in the first of them, a crash halfway loses growth and never doubles it.
        if let Some(first) = reports.first_mut() {
            first.bookmark = Some(self.counting.bookmark());
        }
        reports.into_iter().for_each(|report| uplink.report(now, report));
    }

    fn send_reports(&mut self, now: Timestamp, clock: Offset, uplink: &mut Uplink) -> bool {
        self.slot_due = clock.to_local(self.ledger.current().end());
        let mut sent = false;
        self.wait.follow(now, self.counting.last_poll().1);
        while let Some(slot) = self.ledger.finished() {
            let (end, (polled, polled_at)) = (clock.to_local(slot.end()), self.counting.last_poll());
            let is_edge = self.watching && (slot + 1).0.is_multiple_of(self.poll_slots);
            let awaited = (is_edge && polled <= slot) || self.counting.is_glancing_at(slot);
            if awaited && now < end + POLL_WAIT {
                self.slot_due = self.slot_due.min(end + POLL_WAIT);
                break;
            }
            let lag = if is_edge && self.counting.has_counters() {
                (end - polled_at).max(polled_at - end)
            } else {
                Duration::ZERO
            };
            let overdue = is_edge && polled <= slot;
            if overdue {
                self.wait.begin(now);
            }
            if self.watching && self.wait.is_too_long(now) {
                self.ledger.doubt_oldest();
            }
            self.report(now, lag, overdue, uplink);
            sent = true;
        }
        sent
    }

    fn report(&mut self, now: Timestamp, lag: Duration, overdue: bool, uplink: &mut Uplink) {
        self.sflow.iter_mut().for_each(|sflow| sflow.thin(&mut self.ledger));
        let mut report = self.ledger.close(lag.as_secs_f64(), overdue);
        report.bookmark = self.counting.take_bookmark();
        if let Some(seen) = report.lanes.first().map(|seen| (seen.lane.unit, seen.totals.volume)) {
            report.lanes.extend(self.left_out.iter().map(|lane| unmeasured(*lane, seen)));
        }
        uplink.report(now, report);
        if self.recent.iter().any(|(samples, _)| *samples > 20.0) {
            self.recent.iter_mut().for_each(|(samples, volume)| (*samples, *volume) = (*samples / 2.0, *volume / 2.0));
        }
    }

    /// Reports all that has been seen, the current slot as partial.
    pub(crate) fn finish(mut self, now: Timestamp, uplink: &mut Uplink) {
        self.ledger.missed(1.0);
        let last = self.ledger.current();
        while self.ledger.finished().unwrap_or(self.ledger.current()) <= last {
            self.report(now, Duration::ZERO, false, uplink);
        }
        uplink.flush(now);
    }

    pub(crate) fn next_timeout(&self, programmed: bool) -> Timestamp {
        let counting = if programmed { self.counting.next_timeout() } else { Timestamp::MAX };
        self.slot_due.min(self.sightings_due).min(counting)
    }
}

/// A report for a lane that the switch lacks. Its bounds allow for all the traffic that another lane has seen.
fn unmeasured(lane: Lane, (unit, volume): (Unit, f64)) -> LaneReport {
    const SHORTEST_FRAME: f64 = 60.0;
    const LONGEST_FRAME: f64 = 1514.0;
    let unknown = match (unit, lane.unit) {
        (Unit::Bytes, Unit::Packets) => volume / SHORTEST_FRAME,
        (Unit::Packets, Unit::Bytes) => volume * LONGEST_FRAME,
        _ => volume,
    };
    LaneReport { lane, totals: Totals { unknown, ..Totals::default() }, flows: Vec::new() }
}
