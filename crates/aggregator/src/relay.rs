//! A middle tier's part: merges its children's reports into one of bounded size, and sends that up.

use std::collections::BTreeSet;

use flowpick_detect::{FlowKey, FlowMap, Lane, LaneReport, Slot, Tally, Timestamp, Totals, thin};
use flowpick_link::{Report, Sighting, Uplink};
use foldhash::HashMap;
use rand::SeedableRng;
use rand::rngs::SmallRng;

use crate::children::Children;
use crate::{Account, Ledger, counters};

/// Flows without a count rule in one lane of a merged report.
const REPORTED_FLOWS: usize = 128;
/// Flows in one lane of a batch of sightings, and the slot's fraction after which the next batch may leave.
const SIGHTED_FLOWS: usize = 32;
const BATCHES_A_SLOT: u32 = 10;
/// Names that a merged report lists as missing. The rest are summed up in one more.
const MISSING_NAMES: usize = 32;
/// Slots after which a report goes up without the children that are late. It goes again when they come.
const PATIENCE: u64 = 5;
/// The same while a webhook may be waiting for the report. A child that is further behind is then not waited for.
const HASTE: u64 = 1;
/// Slots that are past all patience go again at most once in this many batches, or children that catch up one after the
/// other would have each of them merged once for every child.
const AMENDMENT_SLOTS: u64 = 2;

#[derive(Debug)]
pub(crate) struct Relay {
    pub(crate) uplink: Uplink,
    pub(crate) parent: String,
    /// Slots whose reports have changed since they were last sent.
    changed: BTreeSet<Slot>,
    /// Every slot before this one has been sent, or is in `changed`.
    queued: Option<Slot>,
    next_amendment: Timestamp,
    sightings: HashMap<Lane, FlowMap<Tally>>,
    next_batch: Timestamp,
    rng: SmallRng,
}

impl Relay {
    pub(crate) fn new(uplink: Uplink, parent: String, seed: u64) -> Self {
        Self {
            uplink,
            parent,
            changed: BTreeSet::new(),
            queued: None,
            next_amendment: Timestamp(0),
            sightings: HashMap::default(),
            next_batch: Timestamp(0),
            rng: SmallRng::seed_from_u64(seed),
        }
    }

    pub(crate) fn note_change(&mut self, slot: Slot) {
        self.changed.insert(slot);
    }

    pub(crate) fn forget(&mut self) {
        self.changed.clear();
        self.queued = None;
    }

    pub(crate) fn note_sightings(&mut self, sightings: &[Sighting]) {
        for sighting in sightings {
            self.sightings.entry(sighting.lane).or_default().entry(sighting.key).or_default().sampled +=
                sighting.volume;
        }
    }

    /// When sightings that wait may leave.
    pub(crate) fn next_timeout(&self) -> Option<Timestamp> {
        (!self.sightings.is_empty()).then_some(self.next_batch)
    }

    pub(crate) fn send_sightings(&mut self, now: Timestamp) {
        if self.next_timeout().is_none_or(|due| due > now) {
            return;
        }
        self.next_batch = now + Slot::LENGTH / BATCHES_A_SLOT;
        let mut sighted = std::mem::take(&mut self.sightings);
        let mut batch = Vec::new();
        let detection = self.uplink.plan().map(|plan| plan.detection.clone()).unwrap_or_default();
        for lane in detection.lanes() {
            let monitors: Vec<_> = detection.monitors.iter().filter(|monitor| monitor.lane() == lane).collect();
            let wanted = |(key, _): &(FlowKey, Tally)| monitors.iter().any(|monitor| monitor.filter.passes(key));
            let mut flows: Vec<_> = sighted.remove(&lane).into_iter().flatten().filter(wanted).collect();
            let all = flows.len();
            thin(&mut flows, SIGHTED_FLOWS, |_| false, &mut self.rng);
            counters::THINNED_SIGHTINGS.add((all - flows.len()) as u64);
            batch.extend(flows.into_iter().map(|(key, tally)| Sighting { lane, key, volume: tally.sampled }));
        }
        counters::STRAY_SIGHTINGS.add(sighted.values().map(|flows| flows.len() as u64).sum());
        self.uplink.sightings(batch);
    }

    /// Sends each slot that has changed, once every connected child has reported it or is late.
    pub(crate) fn send_reports(&mut self, now: Timestamp, current: Slot, ledger: &Ledger, children: &Children) {
        let hasty = self.uplink.plan().is_some_and(|plan| !plan.watches.is_empty());
        let batch = self.uplink.plan().map_or(1, |plan| plan.batch_slots());
        let patience = PATIENCE + batch - 1;
        let overdue = current - if hasty { HASTE } else { patience };
        let from = self.queued.unwrap_or(current).max(ledger.sealed).max(overdue - 600);
        self.changed.extend((from.0..overdue.0).map(Slot).filter(|slot| !ledger.open.contains_key(slot)));
        self.queued = Some(from.max(overdue));

        let awaited = |slot: Slot| {
            let is_behind = |account: &Account| hasty && account.latest + HASTE < slot;
            ledger.absent(slot).any(|(source, account)| children.is_connected(source) && !is_behind(account))
        };
        let old = current - patience - AMENDMENT_SLOTS;
        let first = if now < self.next_amendment { old } else { Slot(0) };
        let due: Vec<Slot> = self.changed.extract_if(first.., |slot| *slot < overdue || !awaited(*slot)).collect();
        if due.first().is_some_and(|slot| *slot < old) {
            self.next_amendment = now + Slot::LENGTH * (AMENDMENT_SLOTS * batch) as u32;
        }
        for slot in due.into_iter().filter(|slot| *slot >= ledger.sealed) {
            let report = self.merge(slot, ledger);
            self.uplink.report(now, report);
        }
    }

    fn merge(&mut self, slot: Slot, ledger: &Ledger) -> Report {
        let plan = self.uplink.plan().cloned();
        let mut lanes = plan.as_ref().map(|plan| plan.detection.lanes()).unwrap_or_default();
        for report in ledger.reports(slot).flat_map(|report| &report.lanes) {
            if !lanes.contains(&report.lane) && lanes.len() < flowpick_detect::Detection::MOST_LANES {
                lanes.push(report.lane);
            }
        }

        let merge_lane = |(index, lane): (usize, Lane)| {
            let unknown = ledger.unknown(slot, lane);
            let mut totals = Totals { unknown, ..Totals::default() };
            let mut sums = FlowMap::<Tally>::default();
            for report in ledger.traffic(slot, lane) {
                totals += report.totals;
                report.flows.iter().for_each(|(key, tally)| *sums.entry(*key).or_default() += *tally);
            }
            let suspects =
                plan.iter().flat_map(|plan| &plan.suspects).filter(|suspect| usize::from(suspect.lane) == index);
            let ruled: foldhash::HashSet<FlowKey> = suspects.map(|suspect| suspect.key).collect();
            let (all, mut flows) = (sums.len(), sums.into_iter().collect::<Vec<_>>());
            totals.weight =
                totals.weight.max(thin(&mut flows, REPORTED_FLOWS, |key| ruled.contains(key), &mut self.rng));
            counters::THINNED_FLOWS.add((all - flows.len()) as u64);
            // The report is kept for a minute.
            flows.shrink_to_fit();
            LaneReport { lane, totals, flows }
        };
        let lanes = lanes.into_iter().enumerate().map(merge_lane).collect();

        let names: BTreeSet<&String> = ledger.missing(slot).collect();
        let mut missing: Vec<String> = names.iter().take(MISSING_NAMES).map(|name| (*name).clone()).collect();
        if names.len() > MISSING_NAMES {
            missing.push("and others".to_owned());
        }
        let edition = ledger.reports(slot).fold(0, |sum: u64, report| sum.saturating_add(report.edition));
        Report { slot, edition, lanes, missing, bookmark: None }
    }
}
