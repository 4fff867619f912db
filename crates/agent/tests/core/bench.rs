//! Joins an agent to a model switch and to a parent that only keeps reports.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use flowpick_agent::{Agent, AgentOptions, Output};
use flowpick_detect::{Detection, FlowKey, FlowMap, SampleRate, Slot, State, Tally, Timestamp, Totals};
use flowpick_link::{Action, Down, Event, LinkId, Plan, PlanId, Report, Sighting, Suspect, Up};
use flowpick_model::{Exit, Profile, Switch};
use flowpick_openflow::{Body, Message, Rule};
use flowpick_packet::Headers;
use flowpick_pipeline::{Cookie, SwitchOptions};

const LINK: LinkId = LinkId(1);
pub(crate) const MILLISECOND: Duration = Duration::from_millis(1);

pub(crate) fn flow(number: u32) -> FlowKey {
    let source = Ipv4Addr::from_bits(Ipv4Addr::new(198, 18, 0, 0).to_bits() + number);
    FlowKey::new(source.into(), Ipv4Addr::new(198, 19, 0, 1).into(), FlowKey::UDP, 40_000, 443)
}

pub(crate) fn at_rate(rate: u64) -> Detection {
    Detection { rate: SampleRate::OneIn(rate), ..Detection::default() }
}

pub(crate) struct Bench {
    pub(crate) agent: Agent,
    pub(crate) switch: Switch,
    pub(crate) now: Timestamp,
    pub(crate) options: AgentOptions,
    pub(crate) plan: Plan,
    /// Whether messages pass between the agent and the switch, and whether the agent runs at all.
    pub(crate) connected: bool,
    pub(crate) alive: bool,
    /// The switch's messages wait.
    pub(crate) frozen: bool,
    pub(crate) reports: BTreeMap<Slot, Arc<Report>>,
    pub(crate) sightings: Vec<(Timestamp, Sighting)>,
    pub(crate) to_switch: Vec<(Timestamp, Body)>,
    pub(crate) hangups: usize,
    /// The bytes that each flow really sent.
    pub(crate) truth: FlowMap<u64>,
    packets: u32,
}

impl Bench {
    /// An agent that has programmed the usual switch.
    pub(crate) fn up(detection: Detection) -> Self {
        Self::new(detection, Profile::default()).started()
    }

    /// Nothing is connected yet.
    pub(crate) fn new(detection: Detection, profile: Profile) -> Self {
        let mut switch = Switch::new(profile);
        switch.forward(None, Exit::Port(8)).unwrap();
        let (name, plan) = ("s1".to_owned(), PlanId { term: 1, revision: 1 });
        let options = AgentOptions { name, switch: SwitchOptions::default(), instance: 1, seed: 7, every_packet: true };
        Self {
            agent: Agent::new(options.clone()),
            switch,
            now: Timestamp::from_millis(1_700_000_000_000),
            options,
            plan: Plan { id: plan, detection: Arc::new(detection), ..Plan::default() },
            connected: false,
            alive: false,
            frozen: false,
            reports: BTreeMap::new(),
            sightings: Vec::new(),
            to_switch: Vec::new(),
            hangups: 0,
            truth: FlowMap::default(),
            packets: 0,
        }
    }

    pub(crate) fn started(mut self) -> Self {
        self.start();
        self.wait_until_up();
        self
    }

    /// Starts a new agent process.
    pub(crate) fn start(&mut self) {
        self.options.instance += 1;
        (self.agent, self.alive) = (Agent::new(self.options.clone()), true);
        self.agent.handle_link(self.now, Event::Opened(LINK));
        self.connect();
    }

    pub(crate) fn connect(&mut self) {
        self.connected = true;
        self.agent.switch_connected(self.now, None);
        self.exchange();
    }

    pub(crate) fn disconnect(&mut self) {
        self.connected = false;
        self.agent.switch_disconnected(self.now);
    }

    pub(crate) fn wait_until_up(&mut self) {
        for _ in 0..20_000 {
            if self.agent.status().state == State::Up {
                return;
            }
            self.wait(1);
        }
        panic!("the switch was not programmed: {:?}", self.agent.status());
    }

    pub(crate) fn suspect(&mut self, flows: impl IntoIterator<Item = u32>) {
        self.plan.suspects = flows.into_iter().map(|number| Suspect { lane: 0, key: flow(number) }).collect();
        self.send_plan();
    }

    pub(crate) fn send_plan(&mut self) {
        self.plan.id.revision += 1;
        self.tell(Down::Plan(Arc::new(self.plan.clone())));
        self.exchange();
    }

    /// A message to the switch from its owner.
    pub(crate) fn meddle(&mut self, body: Body) {
        self.switch.handle_message(self.now, Message::new(0x7000_0000, body));
    }

    /// Each of the flows sends a packet every millisecond, and every one of them must be forwarded as it came.
    pub(crate) fn traffic(&mut self, flows: impl IntoIterator<Item = u32> + Clone, milliseconds: u32) {
        for _ in 0..milliseconds {
            flows.clone().into_iter().for_each(|number| self.packet(1, number));
            self.wait(1);
        }
    }

    pub(crate) fn packet(&mut self, in_port: u32, number: u32) {
        self.packets += 1;
        let scrambled = self.packets.wrapping_mul(0x9e37_79b9);
        let headers = Headers::new(flow(number), 64 + (scrambled >> 8) % 1451);
        let headers = Headers { checksum: Some((scrambled >> 16) as u16), ..headers };
        let departures = self.switch.handle_packet(self.now, in_port, &headers);
        assert!(matches!(departures, [only] if only.port == 8 && only.headers == headers), "{departures:?}");
        *self.truth.entry(flow(number)).or_default() += u64::from(headers.length);
        self.exchange();
    }

    pub(crate) fn wait(&mut self, milliseconds: u32) {
        let end = self.now + MILLISECOND * milliseconds;
        for _ in 0..100 + milliseconds * 10 {
            self.exchange();
            let of_agent = self.agent.next_timeout().filter(|_| self.alive);
            let Some(due) = of_agent.into_iter().chain(self.switch.next_timeout()).min().filter(|due| *due <= end)
            else {
                self.now = end;
                return;
            };
            self.now = self.now.max(due);
            self.switch.handle_timeout(self.now);
            if of_agent == Some(due) {
                self.agent.handle_timeout(self.now);
            }
        }
        panic!("the agent's timer does not move on");
    }

    fn exchange(&mut self) {
        loop {
            if !self.frozen
                && let Some(message) = self.switch.poll_output()
            {
                if self.connected && self.alive {
                    self.agent.handle_message(self.now, Message::decode(&message.encode().unwrap()).unwrap());
                }
                continue;
            }
            match self.agent.poll_output().filter(|_| self.alive) {
                Some(Output::Switch(message)) if self.connected => {
                    self.to_switch.push((self.now, message.body.clone()));
                    self.switch.handle_message(self.now, message);
                }
                Some(Output::Link(Action::Send(_, message))) => self.answer(message),
                Some(Output::Hangup) => self.hangups += 1,
                Some(_) => {}
                None => return,
            }
        }
    }

    fn answer(&mut self, message: Up) {
        match message {
            Up::Hello(hello) => {
                let bookmark = self.reports.values().rev().find_map(|report| report.bookmark.clone());
                let bookmark = self.reports.keys().next_back().copied().zip(bookmark);
                self.tell(Down::Welcome { echo: hello.sent, time: self.now, bookmark });
                self.tell(Down::Plan(Arc::new(self.plan.clone())));
            }
            Up::Status(status) => self.tell(Down::Clock { echo: status.sent, time: self.now }),
            Up::Sightings(sightings) => self.sightings.extend(sightings.into_iter().map(|seen| (self.now, seen))),
            Up::Report(report) => {
                self.tell(Down::Ack { slot: report.slot, edition: report.edition });
                if self.reports.get(&report.slot).is_none_or(|held| held.edition < report.edition) {
                    self.reports.insert(report.slot, report);
                }
            }
        }
    }

    fn tell(&mut self, message: Down) {
        self.agent.handle_link(self.now, Event::Received(LINK, message));
    }

    /// All that the reports say of a flow in the first lane.
    pub(crate) fn tally(&self, number: u32) -> Tally {
        let mut sum = Tally::default();
        let flows = self.reports.values().flat_map(|report| &report.lanes[0].flows);
        flows.filter(|(key, _)| *key == flow(number)).for_each(|(_, tally)| sum += *tally);
        sum
    }

    pub(crate) fn totals(&self) -> Totals {
        let mut sum = Totals::default();
        self.reports.values().for_each(|report| sum += report.lanes[0].totals);
        sum
    }

    pub(crate) fn sent(&self, number: u32) -> f64 {
        self.truth[&flow(number)] as f64
    }

    pub(crate) fn missing_slots(&self) -> usize {
        self.reports.values().filter(|report| report.missing == ["s1"]).count()
    }

    pub(crate) fn our_rules(&self) -> Vec<Rule> {
        let rules = self.switch.flows().into_iter().map(|flow| flow.rule);
        rules.filter(|rule| Cookie::decode(rule.cookie).is_some()).collect()
    }

    pub(crate) fn count_rules(&self) -> Vec<Rule> {
        self.our_rules().into_iter().filter(is_count_rule).collect()
    }

    pub(crate) fn has_problem(&self, words: &str) -> bool {
        self.agent.status().problems.iter().any(|problem| problem.contains(words))
    }
}

pub(crate) fn is_count_rule(rule: &Rule) -> bool {
    matches!(Cookie::decode(rule.cookie), Some(Cookie::Count { .. }))
}

#[track_caller]
pub(crate) fn assert_near(value: f64, expected: f64, share: f64) {
    assert!((value - expected).abs() <= expected * share, "{value} is not within {share} of {expected}");
}
