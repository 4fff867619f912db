//! No single process of a cluster matters.

use std::thread;
use std::time::Instant;

use flowpick_detect::State;
use flowpick_lab::{Flow, Signal, Traffic, or_skip, wait_until};
use flowpick_tests::{
    Daemon, Fabric, OneBridge, Score, agent, aggregator, count_rules, lab, large_flows, leader, root, seconds,
    small_flows,
};

const SETTINGS: &str = "--rate 16384";

/// Kills the leading one of two replicas, and asserts that the other leads within five seconds.
fn fail_over(group: &str, replicas: &mut Vec<Daemon>) {
    replicas.remove(leader(replicas)).kill();
    let killed = Instant::now();
    leader(replicas);
    println!("{group}: taken over in {:.1} s", killed.elapsed().as_secs_f32());
    assert!(killed.elapsed() <= seconds(5));
}

#[test]
fn every_kind_of_process_is_killed_in_turn_under_traffic() {
    let Some(lab) = lab() else { return };
    let (Some(net), Some(mut etcd)) = (Fabric::fork(&lab), or_skip(lab.etcd())) else { return };
    let settings = "--rate 16384 --dedup vlan";
    let mut roots = vec![root(&lab, settings), root(&lab, settings)];
    let mut racks = vec![aggregator(&lab, "rack", "--parent root"), aggregator(&lab, "rack", "--parent root")];
    let mut agents = net.agents("rack");
    roots.iter().for_each(|root| drop(root.wait_for_switches(3)));
    let play = |large: &[Flow], small: &[Flow]| {
        let mut traffic = Traffic::default();
        for from in [net.at("s1"), net.at("s2")] {
            for (flows, packets) in [(large, 24_000), (small, 120)] {
                for flow in flows {
                    traffic.add(from, &net.z, *flow, packets, seconds(0)..seconds(120));
                }
            }
        }
        traffic.play().unwrap()
    };
    let flows = large_flows(13);
    let sender = play(&flows[..12], &small_flows(2000));
    roots[0].wait_until_counted(&flows[..12]);

    fail_over("rack", &mut racks);
    fail_over("root", &mut roots);

    agents[0].kill();
    thread::sleep(seconds(1));
    agents[0].revive();
    let revived = Instant::now();
    agents[0].wait_until_ready();
    println!("agent: back in {:.1} s", revived.elapsed().as_secs_f32());
    assert!(revived.elapsed() <= seconds(5));

    // Only when the leases have run out does detection really go on without etcd.
    etcd.kill();
    (0..3).for_each(|_| drop(roots[0].settled("heavy")));
    let late = play(&flows[12..], &[]);
    roots[0].wait_until_counted(&flows[12..]);
    wait_until("the late flow's rule", || count_rules(&net.ovs, "s1").iter().any(|rule| rule.contains("198.18.0.13,")))
        .unwrap();

    // A replica that is given no settings can only get them, and its children, from a store that has been mended.
    etcd.erase().unwrap();
    etcd.start().unwrap();
    racks.push(aggregator(&lab, "rack", "--parent root"));
    racks[1].wait_for_switches(3);
    roots.push(root(&lab, ""));
    roots[1].wait_for_switches(3);
    leader(&racks);
    leader(&roots);

    let mut sent = sender.stop().unwrap();
    sent.merge(&late.stop().unwrap());
    assert_eq!(net.z.wait_for(sent.total.packets), sent);
    for (root, title) in roots.iter().zip(["the survivor", "the newcomer"]) {
        // The total lacks the small flows that entered at `s1` while nobody took its samples.
        Score::of(title, &root.settled("heavy"), &sent, 12).assert_within(2.0, 5.0);
    }
}

#[test]
fn what_a_rule_counted_while_its_agent_was_down_is_not_lost() {
    let Some(lab) = lab() else { return };
    let (Some(net), Some(_etcd)) = (OneBridge::new(&lab), or_skip(lab.etcd())) else { return };
    let (root, flows) = (root(&lab, SETTINGS), large_flows(4));
    let mut agent = agent(&lab, "root", "s1", "").ready();
    let mut truth = net.send(&flows, 2);
    root.wait_until_counted(&flows);

    for stop in [Daemon::kill, Daemon::terminate] {
        stop(&mut agent);
        assert_eq!(count_rules(&net.ovs, "s1").len(), 4);
        truth.merge(&net.send(&flows, 2));
        root.view_when("elephants", "the view to name the switch", |view| !view.complete && view.missing == ["s1"]);
        root.switch_when("s1", "the switch to be down", |switch| switch.state == State::Down);
        agent.revive();
        root.wait_for_switches(1);
        root.settled("heavy");
    }

    Score::of("two thirds sent with no agent", &root.settled("heavy"), &truth, 4).assert_within(2.0, 2.0);
}

#[test]
fn heavy_survives_a_restart_of_every_replica() {
    let Some(lab) = lab() else { return };
    let (Some(net), Some(_etcd)) = (OneBridge::new(&lab), or_skip(lab.etcd())) else { return };
    let mut roots = [root(&lab, SETTINGS), root(&lab, SETTINGS)];
    let _agent = agent(&lab, "root", "s1", "").ready();
    let flows = large_flows(4);
    let mut truth = net.send(&flows, 3);

    for (stop, title) in [(Daemon::kill as fn(&mut _), "after kill -9"), (Daemon::terminate, "after SIGTERM")] {
        roots[0].settled("heavy");
        roots.iter_mut().for_each(stop);
        truth.merge(&net.send(&flows, 1));
        roots.iter_mut().for_each(Daemon::revive);
        for root in &roots {
            root.wait_for_switches(1);
            Score::of(title, &root.settled("heavy"), &truth, 4).assert_within(2.0, 2.0);
        }
    }
}

#[test]
fn a_replica_that_starts_late_catches_up_and_carries_on_alone() {
    let Some(lab) = lab() else { return };
    let (Some(net), Some(_etcd)) = (OneBridge::new(&lab), or_skip(lab.etcd())) else { return };
    let mut first = root(&lab, SETTINGS);
    let mut agent = agent(&lab, "root", "s1", "").ready();
    let mut truth = net.send(&large_flows(4), 3);
    // A new agent has no old reports to send again, so the past can only come from the first replica.
    first.settled("heavy");
    agent.terminate();
    agent.revive();

    let late = root(&lab, SETTINGS);
    late.wait_for_switches(1);

    let estimates = |root: &Daemon| root.settled("heavy").flows.iter().map(|flow| flow.estimate).collect::<Vec<_>>();
    assert_eq!(estimates(&late), estimates(&first));
    assert!(first.is_leader() && !late.is_leader());
    first.kill();
    truth.merge(&net.send(&large_flows(6), 4));
    late.wait_until_counted(&large_flows(6));
    Score::of("the late replica", &late.settled("heavy"), &truth, 4).assert_within(2.0, 3.0);
}

#[test]
fn a_leader_that_was_frozen_gives_way_and_misses_nothing() {
    let Some(lab) = lab() else { return };
    let (Some(net), Some(_etcd)) = (OneBridge::new(&lab), or_skip(lab.etcd())) else { return };
    let mut roots = [root(&lab, SETTINGS), root(&lab, SETTINGS)];
    let _agent = agent(&lab, "root", "s1", "").ready();
    roots.iter().for_each(|root| drop(root.wait_for_switches(1)));
    let sender = net.keep_sending(&large_flows(4));
    roots[0].wait_until_counted(&large_flows(4));

    let old = leader(&roots);
    roots[old].process.signal(Signal::SIGSTOP).unwrap();
    wait_until("the other replica to lead", || roots[1 - old].is_leader()).unwrap();
    roots[1 - old].settled("heavy");
    roots[old].process.signal(Signal::SIGCONT).unwrap();

    assert_eq!(leader(&roots), 1 - old);
    let sent = sender.stop().unwrap();
    for root in &roots {
        Score::of("after the freeze", &root.settled("heavy"), &sent, 4).assert_within(2.0, 2.0);
    }
}
