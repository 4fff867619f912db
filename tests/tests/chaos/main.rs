//! Faults on a real cluster under traffic, with the invariants checked throughout.
//!
//! Each kind of fault comes once. CHAOS_ROUNDS adds rounds of two at a time, which CHAOS_SEED chooses.

mod cluster;
mod invariants;
mod relay;

use std::time::{Duration, Instant};
use std::{env, thread};

use cluster::{Cluster, Fault};
use flowpick_lab::{Flow, Sender, Tally, Traffic};
use flowpick_tests::{Score, lab, large_flows, leader, seconds, small_flows};
use invariants::Invariants;
use rand::prelude::*;
use rand::rngs::SmallRng;

/// Longer than etcd's leases, so that a leader is deposed.
const FAULT_TIME: Duration = Duration::from_secs(4);

fn number(name: &str) -> Option<u64> {
    env::var(name).ok().map(|text| text.parse().unwrap_or_else(|_| panic!("{name} is {text:?}, and not a number")))
}

/// The second fault never stops the process that the first one does.
fn random_faults(random: &mut SmallRng) -> Vec<Fault> {
    let first = random.random_range(0..7);
    let members = [first, (first + random.random_range(1..7)) % 7];
    let fault = |member| match random.random_range(0..9) {
        0 => Fault::Cut(member % 4),
        1 => Fault::CutRack,
        2 => Fault::CutEtcd,
        3 => Fault::CompactEtcd,
        4 => Fault::Delay(random.random_range(50..900)),
        5 | 6 => Fault::Freeze(member),
        _ => Fault::Kill(member),
    };
    members.map(fault).to_vec()
}

struct Run<'lab> {
    cluster: Cluster<'lab>,
    flows: Vec<Flow>,
    invariants: Invariants,
    sent: Tally,
}

impl Run<'_> {
    fn play(&self) -> Sender {
        let (net, mut traffic) = (&self.cluster.net, Traffic::default());
        for from in [net.at("s1"), net.at("s2")] {
            let small = small_flows(300).into_iter().map(|flow| (flow, 30));
            for (flow, packets) in self.flows.iter().map(|flow| (*flow, 6000)).chain(small) {
                traffic.add(from, &net.z, flow, packets, seconds(0)..seconds(120));
            }
        }
        traffic.play().expect("the traffic starts")
    }

    fn watch(&mut self, awake: &[usize], time: Duration) {
        let start = Instant::now();
        while start.elapsed() < time {
            self.invariants.check(&self.cluster, awake);
            thread::sleep(Duration::from_millis(200));
        }
    }

    fn round(&mut self, faults: &[Fault]) {
        let sender = self.play();
        faults.iter().for_each(|fault| self.cluster.inflict(*fault));
        let is_awake = |root: &usize| !faults.contains(&Fault::Freeze(*root));
        self.watch(&(0..2).filter(is_awake).collect::<Vec<_>>(), FAULT_TIME);
        if faults == [Fault::CutRack] {
            self.cluster.roots()[0].view_when("elephants", "4: a view that says what it lacks", |view| !view.complete);
        }
        self.cluster.mend(faults);
        self.watch(&[0, 1], seconds(1));
        self.cluster.wait_until_whole();
        self.finish(sender, &format!("{faults:?}"));
    }

    fn finish(&mut self, sender: Sender, title: &str) {
        self.sent.merge(&sender.stop().expect("the traffic was sent"));
        assert_eq!(self.cluster.net.z.wait_for(self.sent.total.packets), self.sent, "1: frames were lost or changed");
        for root in self.cluster.roots() {
            root.settled("heavy");
            let view = root.view_when("heavy", "the missing reports", |view| view.complete);
            // 3. The total lacks the small flows that entered while no agent took samples.
            Score::of(title, &view, &self.sent, self.flows.len()).assert_within(2.0, 5.0);
        }
    }
}

#[test]
fn the_invariants_hold_through_every_kind_of_fault() {
    let Some(lab) = lab() else { return };
    let Some(cluster) = Cluster::start(&lab) else { return };
    let flows = large_flows(8);
    let mut run = Run { cluster, invariants: Invariants::new(&flows), flows, sent: Tally::default() };
    let sender = run.play();
    run.cluster.roots()[0].wait_until_counted(&run.flows);
    run.watch(&[0, 1], FAULT_TIME);
    run.sent = sender.stop().unwrap();

    run.round(&[Fault::Cut(leader(run.cluster.roots())), Fault::Kill(4)]);
    run.round(&[Fault::CutRack]);
    run.round(&[Fault::Delay(400), Fault::Freeze(5)]);
    run.round(&[Fault::CompactEtcd, Fault::Kill(2)]);
    // No traffic flows meanwhile, since a switch that is down forwards none.
    run.cluster.restart_open_vswitch();
    run.cluster.roots().iter().for_each(|root| drop(root.settled("heavy")));
    run.cluster.wait_until_whole();
    run.round(&[Fault::Freeze(leader(run.cluster.roots()))]);

    let mut random = SmallRng::seed_from_u64(number("CHAOS_SEED").unwrap_or(1));
    for _ in 0..number("CHAOS_ROUNDS").unwrap_or(0) {
        run.round(&random_faults(&mut random));
    }

    // Detection is not only unharmed, but still at work.
    let late = Flow::numbered(99).size(1514);
    run.flows.push(late);
    let _sender = run.play();
    run.cluster.roots().iter().for_each(|root| root.wait_until_counted(&[late]));

    let Invariants { bounds, misses, incomplete, .. } = run.invariants;
    println!("{} of {bounds} bounds missed; {incomplete} views said that they were incomplete", misses.len());
    assert!(bounds > 100 && misses.len() * 100 <= bounds, "4: {:#?}", &misses[..misses.len().min(20)]);
}
