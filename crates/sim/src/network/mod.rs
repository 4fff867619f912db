//! Model switches, agent cores and aggregator cores, joined on a virtual clock.

#[cfg(test)]
mod faults;
#[cfg(test)]
mod flood;
#[cfg(test)]
mod latency;
mod links;
mod station;
mod timers;

use std::time::Duration;

use flowpick_agent::AgentOptions;
use flowpick_aggregator::{Aggregator, Options, Output, Role};
use flowpick_detect::{Detection, State, Timestamp};
use flowpick_link::Offset;
use flowpick_model::{Exit, Profile, Switch};
use flowpick_packet::Headers;
use flowpick_pipeline::SwitchOptions;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use self::links::{Child, Delivery, Links};
use self::station::Station;
use self::timers::Timers;
use crate::{ReplayError, Summary, Topology};

const EDGE_IN: u32 = 1;
const EDGE_OUT: u32 = 2;
const TRUNK_IN: u32 = 3;
const TRUNK_OUT: u32 = 4;
const LONGEST_START: Duration = Duration::from_secs(20);

#[derive(Debug)]
struct Replica {
    options: Options,
    core: Option<Aggregator>,
    group: usize,
    /// From the replica's own clock to the simulation's.
    clock: Offset,
}

impl Replica {
    fn next_timeout(&self) -> Timestamp {
        self.core.as_ref().and_then(Aggregator::next_timeout).map_or(Timestamp::MAX, |due| self.clock.to_network(due))
    }
}

#[derive(Debug)]
pub(crate) struct Network {
    topology: Topology,
    stations: Vec<Station>,
    /// The first one is the root.
    replicas: Vec<Replica>,
    links: Links,
    timers: Timers,
    now: Timestamp,
    /// Nothing is due before this.
    due: Timestamp,
    rng: SmallRng,
}

impl Network {
    /// A network with nothing running yet, and `replicas` in each group.
    pub(crate) fn new(
        detection: &Detection,
        switch: &SwitchOptions,
        topology: Topology,
        replicas: usize,
        seed: u64,
    ) -> Result<Self, ReplayError> {
        let mut rng = SmallRng::seed_from_u64(seed);
        let trunks = vec![TRUNK_IN.to_string(), TRUNK_OUT.to_string()];
        let options = SwitchOptions { trunks, forward_table: None, ..switch.clone() };
        let mut stations = Vec::new();
        for index in 0..topology.switches() {
            let mut switch =
                Switch::new(Profile { datapath_id: index as u64 + 1, seed: rng.random(), ..Profile::default() });
            let exit = match topology.next_hop(index) {
                Some(_) => Exit::Port(TRUNK_OUT),
                None => Exit::Unmarked(EDGE_OUT),
            };
            switch
                .forward(None, exit)
                .map_err(|code| ReplayError::new(format!("the model switch cannot forward: {code}")))?;
            let name = format!("s{}", index + 1);
            let options = AgentOptions {
                name,
                switch: options.clone(),
                instance: rng.random(),
                seed: rng.random(),
                every_packet: true,
            };
            let group = topology.group(index);
            stations.push(Station {
                switch,
                options,
                agent: None,
                group,
                clock: Offset::default(),
                control_bytes: 0,
                peak_rules: 0,
            });
        }

        let groups = stations.iter().map(|station| station.group + 1).max().unwrap_or(1);
        let replica = |index: usize| {
            let group = index / replicas;
            let (name, role) = match group {
                0 => ("root".to_owned(), Role::Root(detection.clone())),
                _ => (format!("rack{group}"), Role::Middle { parent: "root".to_owned() }),
            };
            let options =
                Options { group: name, address: index.to_string(), instance: rng.random(), seed: rng.random(), role };
            Replica { options, core: None, group, clock: Offset::default() }
        };
        let replicas = (0..groups * replicas).map(replica).collect();
        let now = crate::timeline::START;
        Ok(Self {
            topology,
            stations,
            replicas,
            links: Links::default(),
            timers: Timers::default(),
            now,
            due: now,
            rng,
        })
    }

    /// Starts every process, and runs until every switch is programmed.
    pub(crate) fn start(&mut self) -> Result<Timestamp, ReplayError> {
        for (index, replica) in self.replicas.iter_mut().enumerate() {
            let now = replica.clock.to_local(self.now);
            let mut core = Aggregator::new(replica.options.clone(), now);
            core.set_leadership(now, (index == 0).then_some(1));
            replica.core = Some(core);
        }
        self.stations.iter_mut().for_each(|station| station.start(self.now));
        let deadline = self.now + LONGEST_START;
        loop {
            self.connect();
            self.advance(self.now + Duration::from_millis(100));
            let mut agents = self.stations.iter().filter_map(|station| station.agent.as_ref());
            if let Some(fault) = agents.clone().find_map(|agent| agent.fault()) {
                return Err(ReplayError { reason: fault.to_string(), help: fault.help() });
            }
            match agents.find(|agent| agent.status().state != State::Up) {
                None => return Ok(self.now),
                Some(agent) if self.now >= deadline => {
                    let problems = agent.status().problems.join("; ");
                    return Err(ReplayError::new(format!("a model switch was never programmed: {problems}")));
                }
                Some(_) => {}
            }
        }
    }

    pub(crate) fn root(&mut self) -> Option<&mut Aggregator> {
        self.replicas.first_mut()?.core.as_mut()
    }

    pub(crate) fn add_costs(&self, summary: &mut Summary) {
        for station in &self.stations {
            let status = station.agent.as_ref().map(|agent| agent.status()).unwrap_or_default();
            summary.samples += status.samples;
            summary.rule_changes += status.rule_changes;
            summary.peak_rules = summary.peak_rules.max(station.peak_rules);
            summary.control_bytes += station.control_bytes;
        }
    }

    /// Sends a packet across the network, and returns it as it left.
    #[inline(always)]
    pub(crate) fn packet(&mut self, time: Timestamp, headers: &Headers) -> Option<Headers> {
        self.advance(time);
        let entries = self.topology.entries();
        let index = if entries == 1 { 0 } else { self.rng.random_range(0..entries) };
        match self.topology.next_hop(index) {
            None => self.cross(index, EDGE_IN, time, headers),
            Some(_) => self.cross_several(index, time, headers),
        }
    }

    fn cross_several(&mut self, mut index: usize, time: Timestamp, headers: &Headers) -> Option<Headers> {
        let mut left = self.cross(index, EDGE_IN, time, headers)?;
        while let Some(next) = self.topology.next_hop(index) {
            (index, left) = (next, self.cross(next, TRUNK_IN, time, &left)?);
        }
        Some(left)
    }

    #[inline(always)]
    fn cross(&mut self, index: usize, port: u32, time: Timestamp, headers: &Headers) -> Option<Headers> {
        let station = &mut self.stations[index];
        let left = station.switch.handle_packet(time, port, headers).first().map(|departure| departure.headers);
        if station.hear_switch(time) {
            self.flush_station(index);
        }
        left
    }

    /// Does all that is due up to `until`.
    #[inline]
    pub(crate) fn advance(&mut self, until: Timestamp) {
        while self.due <= until {
            self.now = self.now.max(self.due);
            self.step();
        }
        self.now = self.now.max(until);
    }

    fn step(&mut self) {
        while let Some(delivery) = self.links.take_due(self.now) {
            self.deliver(delivery);
        }
        for process in self.timers.due(self.now) {
            match process {
                Child::Station(index) => {
                    self.stations[index].handle_timeout(self.now);
                    self.flush_station(index);
                }
                Child::Replica(index) => {
                    if let Replica { core: Some(core), clock, .. } = &mut self.replicas[index] {
                        core.handle_timeout(clock.to_local(self.now));
                    }
                    self.flush_replica(index);
                }
            }
        }
        self.due = self.timers.next_due().min(self.links.next_due());
    }

    /// Links each running child to each running replica of its parent, where it is not linked yet.
    fn connect(&mut self) {
        let agents = self.stations.iter().enumerate().filter(|(_, station)| station.agent.is_some());
        let running = self.replicas.iter().enumerate().filter(|(_, replica)| replica.core.is_some());
        let middles =
            running.clone().filter(|(_, replica)| replica.group > 0).map(|(index, _)| (Child::Replica(index), 0));
        for (child, group) in agents.map(|(index, station)| (Child::Station(index), station.group)).chain(middles) {
            for (parent, _) in running.clone().filter(|(_, replica)| replica.group == group) {
                self.links.open(self.now, child, parent);
            }
        }
        (0..self.stations.len()).for_each(|index| self.flush_station(index));
        (0..self.replicas.len()).for_each(|index| self.flush_replica(index));
        self.due = self.now;
    }

    fn deliver(&mut self, delivery: Delivery) {
        let index = match delivery {
            Delivery::Down(Child::Station(index), event) => {
                let station = &mut self.stations[index];
                if let Some(agent) = &mut station.agent {
                    agent.handle_link(station.clock.to_local(self.now), event);
                }
                return self.flush_station(index);
            }
            Delivery::Down(Child::Replica(index), _) | Delivery::Up(index, _) => index,
        };
        let Replica { core: Some(core), clock, .. } = &mut self.replicas[index] else { return };
        match delivery {
            Delivery::Down(_, event) => core.handle_parent(clock.to_local(self.now), event),
            Delivery::Up(_, event) => core.handle_child(clock.to_local(self.now), event),
        }
        self.flush_replica(index);
    }

    fn flush_station(&mut self, index: usize) {
        let station = &mut self.stations[index];
        station.converse(self.now).into_iter().for_each(|action| self.links.up(self.now, action));
        let due = station.next_timeout();
        self.timers.set(Child::Station(index), due);
        self.due = self.due.min(due).min(self.links.next_due());
    }

    fn flush_replica(&mut self, index: usize) {
        while let Some(output) = self.replicas[index].core.as_mut().and_then(Aggregator::poll_output) {
            match output {
                Output::Child(action) => self.links.down(self.now, action),
                Output::Parent(action) => self.links.up(self.now, action),
                Output::Notice(_) => {}
            }
        }
        self.timers.set(Child::Replica(index), self.replicas[index].next_timeout());
    }
}
