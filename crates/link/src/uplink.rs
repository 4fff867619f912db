//! A child's links to the replicas of its parent.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use flowpick_detect::{Slot, Timestamp, Tree};

use crate::clock::Clock;
use crate::{
    Action, Bookmark, Down, Entry, Event, Hello, LinkId, Offset, PROTOCOL_VERSION, Plan, Report, SILENCE, Sighting,
    Source, Status, Up, counters,
};

const HEARTBEAT: Duration = Duration::from_millis(500);
const RESEND: Duration = Duration::from_secs(1);
/// Unanswered reports on one link. A slow parent therefore fills no queue.
const IN_FLIGHT: usize = 64;
/// Reports are kept after they are acknowledged, for replicas that start late or have restarted.
const KEPT_SLOTS: u64 = 600;
const KEPT_FLOWS: usize = 200_000;
/// An agent keeps no more in reports that a replica already has. At the default budget of samples these last 25 s,
/// which is longer than a root goes without a checkpoint.
const ACKNOWLEDGED_FLOWS: usize = 50_000;

#[derive(Debug)]
struct Kept {
    report: Arc<Report>,
    acknowledged: bool,
}

#[derive(Debug, Default)]
struct Link {
    welcomed: bool,
    heard: Timestamp,
    unsent: BTreeSet<Slot>,
    in_flight: BTreeMap<Slot, Timestamp>,
}

/// Delivers every report to every replica, takes the newest plan from any, and keeps network time.
///
/// Every `now` is the process's own clock, which must not jump.
#[derive(Debug)]
pub struct Uplink {
    source: Source,
    name: String,
    instance: u64,
    links: BTreeMap<LinkId, Link>,
    clock: Option<Clock>,
    /// The link that brought the plan. Its clock is the one followed.
    guide: Option<LinkId>,
    plan: Option<Arc<Plan>>,
    bookmark: Option<(Slot, Bookmark)>,
    refusal: Option<String>,
    kept: BTreeMap<Slot, Kept>,
    kept_flows: usize,
    /// Reports from this slot on wait for the rest of their batch, and the time of the last.
    batch: Option<(Slot, Timestamp)>,
    shed: u64,
    tree: Arc<Tree>,
    entries: Arc<Vec<Entry>>,
    next_heartbeat: Timestamp,
    output: VecDeque<Action<Up>>,
}

impl Uplink {
    pub fn new(source: Source, name: String, instance: u64) -> Self {
        Self {
            source,
            name,
            instance,
            links: BTreeMap::new(),
            clock: None,
            guide: None,
            plan: None,
            bookmark: None,
            refusal: None,
            kept: BTreeMap::new(),
            kept_flows: 0,
            batch: None,
            shed: 0,
            tree: Arc::default(),
            entries: Arc::default(),
            next_heartbeat: Timestamp(0),
            output: VecDeque::new(),
        }
    }

    /// The newest plan. There is none before [`Self::clock`] is known.
    pub fn plan(&self) -> Option<&Arc<Plan>> {
        self.plan.as_ref()
    }

    /// Known from the first welcome on. It is corrected by at most 20 ms at a time, either way.
    pub fn clock(&self) -> Option<Offset> {
        self.clock.map(|clock| clock.offset)
    }

    /// What this switch's previous agent had accounted for, and the last slot that it reported.
    pub fn take_bookmark(&mut self) -> Option<(Slot, Bookmark)> {
        self.bookmark.take()
    }

    /// Why this child is turned away, while it is.
    pub fn refusal(&self) -> Option<&str> {
        let by_root =
            self.plan.iter().flat_map(|plan| &plan.refusals).find(|refusal| refusal.instance == self.instance);
        by_root.map(|refusal| refusal.reason.as_str()).or(self.refusal.as_deref())
    }

    pub fn is_connected(&self) -> bool {
        self.links.values().any(|link| link.welcomed)
    }

    /// Reports that were dropped before any replica had them.
    pub fn shed(&self) -> u64 {
        self.shed
    }

    /// Starts from a time learnt elsewhere, if no parent has given one.
    pub fn assume_clock(&mut self, offset: Offset) {
        self.clock.get_or_insert(Clock::new(offset));
    }

    /// If the parent's clock has jumped, jumps with it, forgets all reports, and returns true. A group must do this,
    /// since its replicas have to give their children one time; its children then send their reports again.
    pub fn follow_jump(&mut self) -> bool {
        let Some(clock) = self.clock.filter(Clock::is_shifted) else { return false };
        self.clock = Some(Clock::new(clock.parent()));
        counters::FORGOTTEN_REPORTS.add(self.kept.values().filter(|kept| !kept.acknowledged).count() as u64);
        self.kept.clear();
        self.kept_flows = 0;
        true
    }

    /// Sends a report, in place of any earlier one for its slot.
    pub fn report(&mut self, now: Timestamp, report: Report) {
        let slot = report.slot;
        self.kept_flows += flows(&report);
        if let Some(earlier) = self.kept.insert(slot, Kept { report: Arc::new(report), acknowledged: false }) {
            self.kept_flows -= flows(&earlier.report);
        }
        let oldest = self.kept.last_key_value().map_or(slot, |(newest, _)| *newest - KEPT_SLOTS);
        let room = self.room();
        while self.kept.len() > 1
            && let Some(first) = self.kept.first_entry()
            && (*first.key() < oldest || self.kept_flows > if first.get().acknowledged { room } else { KEPT_FLOWS })
        {
            let dropped = first.remove();
            self.kept_flows -= flows(&dropped.report);
            self.shed += u64::from(!dropped.acknowledged);
            counters::SHED_REPORTS.add(u64::from(!dropped.acknowledged));
        }
        let first = self.kept.first_key_value().map_or(slot, |(first, _)| *first);
        for link in self.links.values_mut().filter(|link| link.welcomed) {
            link.in_flight.remove(&slot);
            link.unsent.insert(slot);
            link.unsent = link.unsent.split_off(&first);
        }
        // A group's reports come in batches if its children's do.
        let plan = self.plan.as_ref().filter(|_| matches!(self.source, Source::Switch(_)));
        let slots = plan.map(|plan| plan.batch_slots()).filter(|slots| *slots > 1);
        self.batch = slots.zip(self.kept.last_key_value()).map(|(slots, (last, _))| ((*last + 1).floor(slots), now));
        self.send_reports(now);
    }

    /// Sends the reports that wait for the rest of their [batch](Plan::batch_slots).
    pub fn flush(&mut self, now: Timestamp) {
        self.batch = None;
        self.send_reports(now);
    }

    /// The flows that may be kept before the oldest report goes, if that has been acknowledged.
    fn room(&self) -> usize {
        if matches!(self.source, Source::Group(_)) || self.kept_flows <= ACKNOWLEDGED_FLOWS {
            return KEPT_FLOWS;
        }
        let waiting = self.kept.values().filter(|kept| !kept.acknowledged).map(|kept| flows(&kept.report));
        KEPT_FLOWS.min(ACKNOWLEDGED_FLOWS + waiting.sum::<usize>())
    }

    pub fn sightings(&mut self, sightings: Vec<Sighting>) {
        // A parent that is behind with reports has no use for hints.
        let keeping_up = self.links.iter().filter(|(_, link)| link.welcomed && link.unsent.is_empty());
        if keeping_up.clone().next().is_none() {
            counters::HELD_SIGHTINGS.add(sightings.len() as u64);
        }
        self.output.extend(keeping_up.map(|(id, _)| Action::Send(*id, Up::Sightings(sightings.clone()))));
    }

    /// Sets what the next heartbeats say. A change of a switch's state is sent at once.
    pub fn set_status(&mut self, tree: Tree, entries: Vec<Entry>) {
        if !tree.switches.iter().map(|switch| switch.state).eq(self.tree.switches.iter().map(|switch| switch.state)) {
            self.next_heartbeat = Timestamp(0);
        }
        self.tree = Arc::new(tree);
        self.entries = Arc::new(entries);
    }

    pub fn handle(&mut self, now: Timestamp, event: Event<Down>) {
        match event {
            Event::Opened(id) => {
                self.links.insert(id, Link { heard: now, ..Link::default() });
                self.greet(now, id);
            }
            Event::Received(id, message) => self.receive(now, id, message),
            Event::Closed(id) => drop(self.links.remove(&id)),
        }
    }

    pub fn handle_timeout(&mut self, now: Timestamp) {
        if now < self.next_heartbeat {
            return;
        }
        self.next_heartbeat = now + HEARTBEAT;
        let silent = self.links.extract_if(.., |_, link| now - link.heard > SILENCE);
        self.output.extend(silent.inspect(|_| counters::SILENT_PARENTS.inc()).map(|(id, _)| Action::Close(id)));
        for link in self.links.values_mut() {
            link.unsent.extend(link.in_flight.extract_if(.., |_, sent| now - *sent >= RESEND).map(|(slot, _)| slot));
        }
        for id in self.links.keys().copied().collect::<Vec<_>>() {
            self.greet(now, id);
        }
        self.batch.take_if(|(_, last)| now - *last > HEARTBEAT);
        self.send_reports(now);
    }

    pub fn next_timeout(&self) -> Option<Timestamp> {
        (!self.links.is_empty()).then_some(self.next_heartbeat)
    }

    pub fn poll_output(&mut self) -> Option<Action<Up>> {
        self.output.pop_front()
    }

    /// Says hello until it is answered, and from then on gives the status.
    fn greet(&mut self, now: Timestamp, id: LinkId) {
        let time = self.clock.map(|clock| clock.parent().to_network(now));
        let message = match time {
            Some(time) if self.links.get(&id).is_some_and(|link| link.welcomed) => Up::Status(Status {
                sent: now,
                time,
                plan: self.plan.as_ref().map(|plan| plan.id).unwrap_or_default(),
                tree: self.tree.clone(),
                entries: self.entries.clone(),
            }),
            _ => Up::Hello(Hello {
                version: PROTOCOL_VERSION,
                source: self.source.clone(),
                name: self.name.clone(),
                instance: self.instance,
                sent: now,
                time,
            }),
        };
        self.output.push_back(Action::Send(id, message));
    }

    fn receive(&mut self, now: Timestamp, id: LinkId, message: Down) {
        let Some(link) = self.links.get_mut(&id) else { return };
        link.heard = now;
        match message {
            Down::Welcome { echo, time, bookmark } if !link.welcomed => {
                link.welcomed = true;
                link.unsent = self.kept.keys().copied().collect();
                self.refusal = None;
                if self.clock.is_none() {
                    self.clock = Some(Clock::new(Clock::measure(echo, now, time)));
                    self.bookmark = bookmark;
                }
                self.read_clock(id, echo, now, time);
                self.greet(now, id);
            }
            Down::Clock { echo, time } => self.read_clock(id, echo, now, time),
            Down::Plan(plan) if link.welcomed && self.plan.as_ref().is_none_or(|held| plan.id > held.id) => {
                self.plan = Some(plan);
                self.guide = Some(id);
            }
            Down::Ack { slot, edition } => {
                let slot = self.clock.map_or(slot, |clock| clock.incoming(slot));
                if let Some(kept) = self.kept.get_mut(&slot).filter(|kept| kept.report.edition <= edition) {
                    kept.acknowledged = true;
                    link.in_flight.remove(&slot);
                }
            }
            Down::Refused(reason) => {
                self.links.remove(&id);
                self.output.push_back(Action::Close(id));
                if !self.is_connected() {
                    self.refusal = Some(reason);
                }
            }
            Down::Welcome { .. } | Down::Plan(_) => {}
        }
        self.send_reports(now);
    }

    fn read_clock(&mut self, id: LinkId, asked: Timestamp, now: Timestamp, time: Timestamp) {
        let guided = self.guide.is_some_and(|guide| guide != id && self.links.contains_key(&guide));
        if !guided && self.clock.as_mut().is_some_and(|clock| clock.correct(asked, now, time)) {
            // Under new slot numbers, a report that a parent already has would count twice.
            self.kept.retain(|_, kept| !kept.acknowledged);
            self.kept_flows = self.kept.values().map(|kept| flows(&kept.report)).sum();
            for link in self.links.values_mut().filter(|link| link.welcomed) {
                link.in_flight.clear();
                link.unsent = self.kept.keys().copied().collect();
            }
        }
    }

    fn send_reports(&mut self, now: Timestamp) {
        let Some(clock) = self.clock else { return };
        for (id, link) in &mut self.links {
            while link.in_flight.len() < IN_FLIGHT
                && link.unsent.first().is_some_and(|slot| self.batch.is_none_or(|(waiting, _)| *slot < waiting))
                && let Some(slot) = link.unsent.pop_first()
            {
                let Some(kept) = self.kept.get(&slot) else { continue };
                let mut report = kept.report.clone();
                if clock.is_shifted() {
                    Arc::make_mut(&mut report).slot = clock.outgoing(slot);
                }
                link.in_flight.insert(slot, now);
                self.output.push_back(Action::Send(*id, Up::Report(report)));
            }
        }
    }
}

fn flows(report: &Report) -> usize {
    report.lanes.iter().map(|lane| lane.flows.len()).sum()
}
