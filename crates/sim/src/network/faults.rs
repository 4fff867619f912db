//! The cores under seeded faults. Every packet is sampled, so any estimate above the truth is a double count.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::time::Duration;

use flowpick_aggregator::{Aggregator, Snapshot};
use flowpick_detect::{Dedup, Detection, FlowKey, FlowView, SampleRate, Timestamp, View};
use flowpick_link::Offset;
use flowpick_packet::Headers;
use flowpick_pipeline::SwitchOptions;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use super::Network;
use super::links::{Child, Sound, Wire};
use crate::Topology;

const TICK: Duration = Duration::from_millis(100);
const FLOWS: u16 = 60;
const ROOTS: usize = 2;

/// Loses one message in ten, repeats one in ten, and holds one in twenty for up to two seconds.
#[derive(Debug)]
struct Unsound(SmallRng);

impl Wire for Unsound {
    fn delays(&mut self) -> Vec<Duration> {
        let copies = [0, 2].get(self.0.random_range(0..10)).copied().unwrap_or(1);
        let mut delay = || {
            let longest = if self.0.random_bool(0.05) { 2_000_000 } else { 5000 };
            Duration::from_micros(self.0.random_range(100..longest))
        };
        (0..copies).map(|_| delay()).collect()
    }
}

struct Trial {
    network: Network,
    rng: SmallRng,
    seed: u64,
    truth: BTreeMap<u16, u64>,
    checkpoints: [Option<Snapshot>; ROOTS],
    /// The root replica that leads, and its term.
    leader: (usize, u64),
    /// What is down, and the ticks until it starts again.
    down: Vec<(Child, u32)>,
}

impl Trial {
    /// Six entry switches in two racks and a seventh at the root, two replicas a group, and clocks minutes apart.
    fn new(seed: u64) -> Self {
        let dedup = if seed.is_multiple_of(2) { Dedup::Edge } else { Dedup::Vlan };
        let detection = Detection { rate: SampleRate::OneIn(1), rules: 12, dedup, ..Detection::default() };
        let mut network = Network::new(&detection, &SwitchOptions::default(), Topology::Tree(6), ROOTS, seed).unwrap();
        let mut rng = SmallRng::seed_from_u64(seed);
        let mut clock =
            || Offset::between(Timestamp::from_millis(rng.random_range(0..600_000)), Timestamp::from_millis(300_000));
        network.stations.iter_mut().for_each(|station| station.clock = clock());
        network.replicas.iter_mut().for_each(|replica| replica.clock = clock());
        network.start().unwrap();
        let mut trial = Self {
            network,
            rng,
            seed,
            truth: BTreeMap::new(),
            checkpoints: [None, None],
            leader: (0, 1),
            down: Vec::new(),
        };
        trial.rest(15);
        trial.network.links.wire = Box::new(Unsound(SmallRng::seed_from_u64(!seed)));
        trial
    }

    /// A tick of traffic, in which the large flows change every few seconds.
    fn send(&mut self, tick: u32) {
        let (start, address) = (self.network.now, Ipv4Addr::new(198, 18, 0, 1).into());
        for packet in 1..=40 {
            let rank = (self.rng.random::<f64>().powi(3) * f64::from(FLOWS)) as u16;
            let (port, length) = ((rank + tick as u16 / 30 * 7) % FLOWS + 1, self.rng.random_range(64..=1514));
            let headers = Headers::new(FlowKey::new(address, address, FlowKey::UDP, port, 9), length);
            let left = self.network.packet(start + TICK * packet / 40, &headers);
            assert_eq!(left, Some(headers), "seed {}: a packet was lost or changed", self.seed);
            *self.truth.entry(port).or_default() += u64::from(length);
        }
    }

    fn rest(&mut self, ticks: u32) {
        for _ in 0..ticks {
            self.network.advance(self.network.now + TICK);
            self.mend();
        }
    }

    fn crash(&mut self, victim: Child) {
        if self.down.iter().any(|(down, _)| *down == victim) {
            return;
        }
        match victim {
            Child::Station(index) => self.network.stations[index].agent = None,
            Child::Replica(index) => self.network.replicas[index].core = None,
        }
        let links = &mut self.network.links;
        for (id, (child, parent)) in links.ends.clone() {
            if child == victim || Child::Replica(parent) == victim {
                links.close(self.network.now, id);
            }
        }
        self.down.push((victim, self.rng.random_range(2..40)));
    }

    /// Does what drivers and etcd do: restarts, elects and reconnects.
    fn mend(&mut self) {
        self.down.iter_mut().for_each(|(_, ticks)| *ticks -= 1);
        for (process, _) in self.down.extract_if(.., |(_, ticks)| *ticks == 0).collect::<Vec<_>>() {
            match process {
                Child::Station(index) => {
                    let station = &mut self.network.stations[index];
                    station.options.instance = self.rng.random();
                    station.start(self.network.now);
                }
                Child::Replica(index) => self.restart(index),
            }
        }
        if self.network.replicas[self.leader.0].core.is_none() {
            self.elect(1 - self.leader.0);
        }
        self.network.connect();
    }

    fn elect(&mut self, index: usize) {
        let replica = &mut self.network.replicas[index];
        if let Some(core) = &mut replica.core {
            self.leader = (index, self.leader.1 + 1);
            core.set_leadership(replica.clock.to_local(self.network.now), Some(self.leader.1));
        }
    }

    fn restart(&mut self, index: usize) {
        let snapshot = (index < ROOTS).then(|| self.snapshot(1 - index).or(self.checkpoints[index].clone())).flatten();
        let replica = &mut self.network.replicas[index];
        let now = replica.clock.to_local(self.network.now);
        replica.options.instance = self.rng.random();
        let core = replica.core.insert(Aggregator::new(replica.options.clone(), now));
        snapshot.into_iter().for_each(|snapshot| core.restore(now, snapshot));
        if index == self.leader.0 {
            self.elect(index);
        }
    }

    fn snapshot(&self, index: usize) -> Option<Snapshot> {
        let replica = &self.network.replicas[index];
        Some(replica.core.as_ref()?.snapshot(replica.clock.to_local(self.network.now)))
    }

    /// `heavy` at each running root, with each flow's true volume.
    fn views(&self) -> Vec<(View, Vec<u64>)> {
        let views = self.network.replicas[..ROOTS].iter().filter_map(|replica| {
            replica.core.as_ref()?.view(replica.clock.to_local(self.network.now), "heavy", FLOWS.into())
        });
        let truths = |view: &View| view.flows.iter().map(|flow| self.truth[&flow.key.sport.unwrap()]).collect();
        views.map(|view| (truths(&view), view)).map(|(truths, view)| (view, truths)).collect()
    }

    /// A minute of traffic and faults, and then quiet. Returns the final views.
    fn run(mut self, agents_crash: bool) -> Vec<(View, Vec<u64>)> {
        for tick in 0..600 {
            self.send(tick);
            match self.rng.random_range(0..100) {
                0..4 => {
                    let index = self.rng.random_range(0..self.network.replicas.len());
                    self.crash(Child::Replica(index));
                }
                4..6 if agents_crash => {
                    let index = self.rng.random_range(0..self.network.stations.len());
                    self.crash(Child::Station(index));
                }
                6..10 => {
                    let index = tick as usize % ROOTS;
                    self.checkpoints[index] = self.snapshot(index).or(self.checkpoints[index].take());
                }
                _ => {}
            }
            self.mend();
            // A restarted agent spreads growth over its gap, and a root may hold some of those slots in the old edition
            // while the new ones are on their way. Until they are in, only `low` is sure.
            if tick % 10 == 0 {
                self.assert_at_most_the_truth(|flow| if agents_crash { flow.low } else { flow.estimate });
            }
        }
        self.network.links.wire = Box::new(Sound);
        self.rest(120);
        self.assert_nothing_counted_twice();
        let views = self.views();
        assert_eq!(views.iter().map(|(view, _)| view.flows.len()).collect::<Vec<_>>(), [usize::from(FLOWS); ROOTS]);
        views
    }

    fn assert_nothing_counted_twice(&self) {
        self.assert_at_most_the_truth(|flow| flow.estimate);
    }

    fn assert_at_most_the_truth(&self, volume: impl Fn(&FlowView) -> u64) {
        for (view, truths) in self.views() {
            for (flow, truth) in view.flows.iter().zip(truths) {
                assert!(volume(flow) <= truth, "seed {}: {flow:?} is above its true {truth}", self.seed);
            }
        }
    }
}

/// More seeds, or others, can be asked for: `FAULT_SEEDS=100..200`.
fn seeds() -> std::ops::Range<u64> {
    let Ok(range) = std::env::var("FAULT_SEEDS") else { return 0..12 };
    let (first, end) = range.split_once("..").expect("FAULT_SEEDS is FIRST..END");
    first.parse().unwrap()..end.parse().unwrap()
}

#[test]
fn every_byte_counts_exactly_once_while_messages_go_astray_and_aggregators_crash() {
    for seed in seeds() {
        for (view, truths) in Trial::new(seed).run(false) {
            assert_eq!(view.flows.iter().map(|flow| flow.estimate).collect::<Vec<_>>(), truths, "seed {seed}");
            assert!(view.complete && view.flows.iter().any(|flow| flow.counted), "seed {seed}: {view:?}");
        }
    }
}

#[test]
fn a_switch_that_moves_to_another_group_and_back_is_counted_once_and_missed_by_neither() {
    let mut trial = Trial::new(0);
    trial.network.links.wire = Box::new(Sound);
    for group in [2, 1, 2] {
        for tick in 0..80 {
            trial.send(tick / 10);
            trial.mend();
        }
        trial.crash(Child::Station(0));
        trial.network.stations[0].group = group;
    }
    trial.rest(150);
    trial.assert_nothing_counted_twice();
    assert!(trial.views().iter().all(|(view, _)| view.complete));
    assert_eq!(trial.network.root().unwrap().tree().switches.len(), 7);
}

#[test]
fn when_agents_crash_too_nothing_counts_twice_and_the_bounds_cover_what_was_lost() {
    for seed in seeds() {
        for (view, truths) in Trial::new(seed).run(true) {
            assert!(view.complete && !view.gaps.is_empty(), "seed {seed}: {view:?}");
            assert!(view.total >= truths.iter().sum::<u64>() / 5 * 4, "seed {seed}: too much was lost");
            for (flow, truth) in view.flows.iter().zip(truths) {
                assert!(truth <= flow.high, "seed {seed}: {flow:?} is below its true {truth}");
            }
        }
    }
}
