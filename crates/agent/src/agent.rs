//! The agent's core: events and the time go in, and messages come out.

mod sflow;

use std::sync::Arc;

use flowpick_detect::{Monitor, State, SwitchStatus, Timestamp, Tree};
use flowpick_link::{Action, Down, Event, LinkId, Plan, Source, Suspect, Up, Uplink};
use flowpick_openflow::{Body, Message};
use flowpick_packet::IpfixSample;
use flowpick_pipeline::{Accounting, Cookie, Sampler, SwitchOptions};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use self::sflow::Sflow;
use crate::meter::Meter;
use crate::sampling::{Rates, Taken};
use crate::switch::{Goal, LEASE, Spares, Switch};
use crate::{Fault, OvsBridge, counters};

#[derive(Debug, Clone)]
pub struct AgentOptions {
    /// The switch's name in views and messages.
    pub name: String,
    pub switch: SwitchOptions,
    /// Random, and new for each process.
    pub instance: u64,
    pub seed: u64,
    /// Lets `--rate auto` start by taking every packet, and come back to that. Too much for a live switch.
    pub every_packet: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Output {
    Switch(Message),
    Link(Action<Up>),
    /// Close the connection to the switch, and make a new one. The core has already forgotten it.
    Hangup,
    /// Call [`Agent::handle_revalidation`] when Open vSwitch next ends a round of revalidation. This comes before the
    /// messages that will start the round.
    AwaitRevalidation,
}

/// Keeps one switch true to the plan, and reports what it saw. Every `now` is a clock that does not jump.
#[derive(Debug)]
pub struct Agent {
    instance: u64,
    every_packet: bool,
    random: SmallRng,
    switch: Switch,
    /// There is none until the switch has said who it is. Links that open before then wait in `early_links`.
    uplink: Option<Uplink>,
    early_links: Vec<LinkId>,
    /// The plan in force: none while the agent is refused or stopped.
    plan: Option<Arc<Plan>>,
    rates: Rates,
    sflow: Option<Box<Sflow>>,
    meter: Option<Meter>,
    stopped: bool,
    /// The name, identity and totals. The rest is filled in when asked for.
    totals: SwitchStatus,
    remarks: Vec<String>,
    published: Option<State>,
}

impl Agent {
    pub fn new(AgentOptions { name, switch, instance, seed, every_packet }: AgentOptions) -> Self {
        let mut random = SmallRng::seed_from_u64(seed ^ instance.rotate_left(32));
        Self {
            instance,
            every_packet,
            sflow: (switch.sampler == Sampler::Sflow).then(|| Box::new(Sflow::new(switch.sflow.trunks.clone()))),
            switch: Switch::new(name.clone(), switch, random.random::<u32>().into()),
            random,
            uplink: None,
            early_links: Vec::new(),
            plan: None,
            rates: Rates::default(),
            meter: None,
            stopped: false,
            totals: SwitchStatus { name, instance, ..SwitchStatus::default() },
            remarks: Vec::new(),
            published: None,
        }
    }

    /// A new OpenFlow connection has opened, on which nothing has been said yet.
    pub fn switch_connected(&mut self, now: Timestamp, bridge: Option<OvsBridge>) {
        self.switch_disconnected(now);
        if let Some(sflow) = self.sflow.as_mut().filter(|_| bridge.is_some()) {
            sflow.awaited = true;
            self.switch.aim(now, Goal::Untouched);
        }
        self.switch.connected(now, bridge);
        self.advance(now);
    }

    pub fn switch_disconnected(&mut self, now: Timestamp) {
        self.switch.disconnected();
        self.advance(now);
    }

    pub fn handle_bridge(&mut self, now: Timestamp, bridge: OvsBridge) {
        self.switch.bridge_changed(now, bridge);
    }

    pub fn handle_message(&mut self, now: Timestamp, message: Message) {
        self.catch_up(now);
        match (self.switch.handle_message(now, message), &mut self.meter) {
            (Some(Message { body: Body::PacketIn(packet), .. }), _) => {
                return Taken::from_packet_in(&packet).into_iter().for_each(|taken| self.add_sample(now, &taken));
            }
            (Some(message), Some(meter)) => meter.handle_message(now, message, &mut self.switch),
            _ => {}
        }
        self.advance(now);
    }

    /// With `known` false, Open vSwitch cannot say when its round ends.
    pub fn handle_revalidation(&mut self, now: Timestamp, known: bool) {
        self.meter.iter_mut().for_each(|meter| meter.counting.round_over(known));
        self.advance(now);
    }

    pub fn handle_record(&mut self, now: Timestamp, record: &IpfixSample) {
        self.catch_up(now);
        match Taken::from_record(record) {
            Some(taken) => self.add_sample(now, &taken),
            None => self.reject_sample(),
        }
    }

    /// The switch took this many samples that never arrived.
    pub fn handle_lost_samples(&mut self, now: Timestamp, lost: u64) {
        self.totals.lost_samples += lost;
        counters::LOST_SAMPLES.add(lost);
        let shares = self.meter.as_mut().map(|meter| meter.add_lost(lost)).unwrap_or_default();
        for (lane, (samples, volume)) in shares.into_iter().enumerate() {
            self.observe(now, lane, samples, volume);
        }
    }

    /// A message or a datagram could not be read.
    pub fn handle_malformed(&mut self) {
        self.totals.malformed += 1;
    }

    pub fn handle_link(&mut self, now: Timestamp, event: Event<Down>) {
        match (&mut self.uplink, event) {
            (Some(uplink), event) => uplink.handle(now, event),
            (None, Event::Opened(id)) => self.early_links.push(id),
            (None, Event::Closed(id)) => self.early_links.retain(|early| *early != id),
            (None, Event::Received(..)) => {}
        }
        self.advance(now);
    }

    pub fn handle_timeout(&mut self, now: Timestamp) {
        self.switch.handle_timeout(now);
        self.advance(now);
        self.uplink.iter_mut().for_each(|uplink| uplink.handle_timeout(now));
    }

    pub fn next_timeout(&self) -> Option<Timestamp> {
        let meter = self.meter.as_ref().map(|meter| meter.next_timeout(self.switch.installed().is_some()));
        let uplink = self.uplink.as_ref().and_then(Uplink::next_timeout);
        [self.switch.next_timeout(), meter, uplink].into_iter().flatten().min()
    }

    pub fn poll_output(&mut self) -> Option<Output> {
        if self.switch.take_hangup() {
            self.meter.iter_mut().for_each(|meter| meter.counting.suspend());
            return Some(Output::Hangup);
        }
        if self.meter.as_mut().is_some_and(|meter| meter.counting.take_wants_round()) {
            return Some(Output::AwaitRevalidation);
        }
        self.switch.poll_message().map(Output::Switch).or_else(|| self.uplink.as_mut()?.poll_output().map(Output::Link))
    }

    /// Reports what has been seen so far, and then nothing more. The rules stay, for the next agent to read.
    pub fn stop(&mut self, now: Timestamp) {
        self.advance(now);
        if let Some((meter, uplink)) = self.meter.take().zip(self.uplink.as_mut()) {
            meter.finish(now, uplink);
        }
        self.switch.aim(now, Goal::Untouched);
        (self.stopped, self.plan) = (true, None);
        self.handle_timeout(now);
    }

    pub(crate) fn plan(&self) -> Option<&Arc<Plan>> {
        self.plan.as_ref()
    }

    /// Whether the suspect's count rule has been sent, and has been neither refused nor deleted.
    pub(crate) fn has_rule(&self, suspect: &Suspect) -> bool {
        self.meter.as_ref().is_some_and(|meter| meter.counting.has_rule(suspect))
    }

    /// Returns its xid.
    pub(crate) fn send_barrier(&mut self) -> Option<u32> {
        Some(self.switch.programmed()?.1.send(Body::BarrierRequest))
    }

    pub(crate) fn into_switch(self) -> Switch {
        self.switch
    }

    /// Why the switch cannot be programmed. The agent keeps trying.
    pub fn fault(&self) -> Option<&Fault> {
        self.switch.fault()
    }

    /// Sets the problems that only a driver knows of.
    pub fn set_remarks(&mut self, remarks: Vec<String>) {
        self.remarks = remarks;
    }

    pub fn status(&self) -> SwitchStatus {
        let mut status = SwitchStatus { state: self.state(), ..self.totals.clone() };
        if let Some((layout, accounting, _)) = self.switch.installed() {
            status.sampler = layout.sampler().to_string();
            let first = self.plan.as_ref().and_then(|plan| plan.detection.monitors.first()).map(Monitor::lane);
            let rate = accounting.occupied().find(|(_, lane, _)| first.is_none_or(|first| *lane == first));
            status.rate = rate.map_or(0, |(.., rate)| rate);
            let too_coarse = accounting.lanes.iter().find(|(lane, rate)| *rate > layout.coarsest_rate(lane.unit));
            status.problems.extend(too_coarse.map(|(lane, _)| {
                let (coarsest, unit) = (layout.coarsest_rate(lane.unit), lane.unit);
                format!("the switch cannot take fewer than 1 in {coarsest} {unit}, so it samples more than --rate asks")
            }));
        }
        self.sflow.iter().for_each(|sflow| sflow.describe(&mut status));
        status.problems.extend(self.uplink.as_ref().and_then(Uplink::refusal).map(str::to_owned));
        status.problems.extend(self.fault().map(Fault::sentence));
        status.problems.extend(self.switch.spares.problems());
        status.problems.extend(self.remarks.iter().chain(self.switch.warnings()).cloned());
        if let Some(Meter { counting, .. }) = &self.meter {
            (status.rules, status.rule_changes) = (counting.rules() as u32, counting.rule_changes());
            status.problems.extend(counting.problems());
        }
        if let Some(shed) = self.uplink.as_ref().map(Uplink::shed).filter(|shed| *shed > 0) {
            // A round number, since each new wording is logged.
            let least = 10_u64.pow(shed.ilog10());
            status.problems.push(format!("reports were dropped while no parent took them: {least} or more"));
        }
        status
    }

    pub(crate) fn state(&self) -> State {
        match &self.uplink {
            Some(uplink) if uplink.refusal().is_some() => State::Refused,
            _ if self.meter.as_ref().is_some_and(Meter::is_watching) => State::Up,
            _ if self.meter.is_some() && self.sflow_identity().is_some() => State::Up,
            _ if self.stopped || self.fault().is_some() => State::Down,
            Some(_) if !self.switch.is_connected() && self.sflow_identity().is_none() => State::Down,
            _ => State::Starting,
        }
    }

    /// Makes sure that a slot which has ended gets nothing that came after it.
    fn catch_up(&mut self, now: Timestamp) {
        if self.meter.as_ref().is_some_and(|meter| now >= meter.next_timeout(false)) {
            self.advance(now);
        }
    }

    fn add_sample(&mut self, now: Timestamp, taken: &Taken) {
        let Some(meter) = self.meter.as_mut().filter(|_| self.switch.installed().is_some()) else {
            return counters::EARLY_SAMPLES.inc();
        };
        if !meter.has_lane(taken.draw.lane) && self.rates.knows(taken.draw.lane) {
            return counters::EARLY_SAMPLES.inc();
        }
        let Some(volume) = meter.add_sample(now, taken, self.switch.checksum_pattern()) else {
            return self.reject_sample();
        };
        self.totals.samples += 1;
        if taken.key.is_none() {
            self.reject_sample();
        }
        self.observe(now, taken.draw.lane, 1.0, volume);
    }

    fn reject_sample(&mut self) {
        counters::MALFORMED_SAMPLES.inc();
        self.handle_malformed();
    }

    fn observe(&mut self, now: Timestamp, lane: usize, samples: f64, volume: f64) {
        if let Some((_, held)) = self.switch.installed().and_then(|(_, accounting, _)| accounting.lanes.get(lane)) {
            self.rates.note_held(now, lane, *held);
        }
        if self.rates.observe(now, lane, samples, volume) {
            self.aim(now);
        }
    }

    fn aim(&mut self, now: Timestamp) {
        if let Some(plan) = self.plan.as_ref().filter(|_| self.sflow.as_ref().is_none_or(|sflow| !sflow.awaited)) {
            let (lanes, lease) = (self.rates.current(), Some(LEASE));
            self.switch.aim(now, Goal::Account(Accounting { lanes, lease, ..Accounting::new(&plan.detection, 1) }));
        }
    }

    fn advance(&mut self, now: Timestamp) {
        if let Some(id) = self.switch.datapath_id().or(self.sflow_identity()).filter(|_| self.uplink.is_none()) {
            let uplink = self.uplink.insert(Uplink::new(Source::Switch(id), self.totals.name.clone(), self.instance));
            self.early_links.drain(..).for_each(|link| uplink.handle(now, Event::Opened(link)));
            self.totals.datapath_id = format!("{id:016x}");
        }
        if !self.stopped {
            self.follow_plan(now);
        }
        let reported = self.measure(now).unwrap_or(false);
        if let Some((layout, ..)) = self.switch.installed().filter(|_| reported && self.sflow.is_none()) {
            self.rates.review(now, layout);
            self.aim(now);
        }
        let state = Some(self.state());
        if std::mem::replace(&mut self.published, state) != state || reported || self.meter.is_none() {
            let tree = Tree { switches: vec![self.status()], groups: Vec::new() };
            self.uplink.iter_mut().for_each(|uplink| uplink.set_status(tree.clone(), Vec::new()));
        }
    }

    fn follow_plan(&mut self, now: Timestamp) {
        let Some(uplink) = &mut self.uplink else { return };
        if uplink.refusal().is_some() {
            // Another agent accounts for this switch, so what it counts in the meantime is not ours to report.
            uplink.take_bookmark();
            (self.plan, self.meter) = (None, None);
            return self.switch.aim(now, Goal::Untouched);
        }
        let Some(plan) = uplink.plan().filter(|plan| self.plan.as_ref().is_none_or(|held| held.id != plan.id)) else {
            return;
        };
        self.meter.iter_mut().for_each(|meter| meter.set_plan(plan));
        if self.plan.replace(plan.clone()).is_none_or(|old| old.detection != plan.detection) {
            self.rates.configure(now, &plan.detection, self.every_packet);
            self.switch.spares = Spares::of(&plan.detection, self.switch.is_touched());
            self.sflow.iter_mut().for_each(|sflow| sflow.configure(now, &plan.detection, self.rates.current()));
            self.aim(now);
        }
    }

    /// Says whether a report was sent.
    fn measure(&mut self, now: Timestamp) -> Option<bool> {
        let alone = self.sflow_identity().is_some();
        let (plan, uplink) = (self.plan.as_ref()?, self.uplink.as_mut()?);
        let clock = uplink.clock()?;
        if self.meter.is_none() && (alone || self.switch.installed().is_some()) {
            let (slot, first_id) = (clock.to_network(now).slot(), self.random.random_range(0..Cookie::MOST_ID));
            self.meter = Some(Meter::new(&self.totals.name, slot, plan, uplink, first_id));
        }
        let meter = self.meter.as_mut()?;
        self.sflow.iter_mut().for_each(|sflow| sflow.review(now, meter, self.random.random()));
        Some(match self.sflow.as_ref().filter(|_| alone) {
            Some(sflow) => meter.advance_without_rules(now, clock, &sflow.lanes, uplink),
            None => meter.advance(now, clock, &mut self.switch, uplink),
        })
    }
}
