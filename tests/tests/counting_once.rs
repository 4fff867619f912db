//! A flow that is split over several bridges is found, and one that crosses several is counted once.

use flowpick_lab::{Flow, Tally, Traffic};
use flowpick_tests::{
    Daemon, Fabric, Forwarding, Score, Tagging, aggregator, deliver, find, lab, large_flows, root, seconds,
    small_flows, twelve_large_flows,
};

/// Twelve large flows enter at `s1` and `s2`, which report to `rack`, and all cross `s3`, which reports to the root.
fn twelve_split_flows(dedup: &str, forwarding: Forwarding, tagging: Tagging) {
    let Some(lab) = lab() else { return };
    let Some(net) = Fabric::new(&lab, Fabric::FORK, forwarding, tagging) else { return };
    let Some(_etcd) = flowpick_lab::or_skip(lab.etcd()) else { return };
    let root = root(&lab, &format!("--rate 16384 --dedup {dedup}"));
    let _members = [
        aggregator(&lab, "rack", "--parent root"),
        net.agent("rack", "s1"),
        net.agent("rack", "s2"),
        net.agent("root", "s3"),
    ];
    root.wait_for_switches(3);

    let traffic = twelve_large_flows(&[net.at("s1"), net.at("s2")], &net.z, |flow| tagging.apply(flow));
    let truth = if (forwarding, tagging) == (Forwarding::Normal, Tagging::Tagged) {
        // The access port takes off the hosts' own tags, so the truth is what entered.
        let sent = traffic.play().and_then(|sender| sender.finish()).expect("the traffic is sent");
        let received = net.z.wait_for(sent.total.packets);
        assert_eq!((received.total.packets, received.tags.len()), (sent.total.packets, 0));
        sent
    } else {
        deliver(traffic, &net.z)
    };

    let view = root.settled("heavy");
    Score::of(&format!("{dedup}, {forwarding:?}, {tagging:?}"), &view, &truth, 12).assert_within(2.0, 3.0);
    assert!(view.complete);
    assert!(view.flows[..12].iter().all(|flow| flow.enters == ["s1", "s2"]), "{:?}", view.flows[0]);
}

#[test]
fn split_flows_are_counted_once_at_the_edge() {
    twelve_split_flows("edge", Forwarding::Normal, Tagging::Untagged);
}

#[test]
fn split_flows_are_counted_once_with_marks_under_normal_forwarding() {
    twelve_split_flows("vlan", Forwarding::Normal, Tagging::Untagged);
}

#[test]
fn split_flows_of_tagged_hosts_are_counted_once_with_marks_under_normal_forwarding() {
    twelve_split_flows("vlan", Forwarding::Normal, Tagging::Tagged);
}

#[test]
fn split_flows_are_counted_once_with_marks_under_explicit_rules() {
    twelve_split_flows("vlan", Forwarding::Explicit, Tagging::Untagged);
}

#[test]
fn split_flows_of_tagged_hosts_are_counted_once_with_marks_under_explicit_rules() {
    twelve_split_flows("vlan", Forwarding::Explicit, Tagging::Tagged);
}

#[test]
fn marks_also_count_the_traffic_of_a_bridge_without_an_agent() {
    let Some(lab) = lab() else { return };
    let links = &[("s1", "x"), ("s2", "x"), ("x", "s3")];
    let Some(net) = Fabric::new(&lab, links, Forwarding::Explicit, Tagging::Untagged) else { return };
    let Some(_etcd) = flowpick_lab::or_skip(lab.etcd()) else { return };
    let root = root(&lab, "--rate 16384 --dedup vlan");
    let _agents = net.agents("root");
    root.wait_for_switches(3);

    // One flow of its own, and more of a flow whose other packets arrive marked.
    let (own, shared) = (Flow::numbered(20), large_flows(1)[0]);
    let mut traffic = twelve_large_flows(&[net.at("s1"), net.at("s2")], &net.z, |flow| flow);
    for flow in [own, shared] {
        traffic.add(net.at("x"), &net.z, flow, 6000, seconds(0)..seconds(10));
    }
    let truth = deliver(traffic, &net.z);

    let view = root.settled("heavy");
    Score::of("a bridge without an agent", &view, &truth, 13).assert_within(2.0, 3.0);
    assert_eq!(find(&view, &own).unwrap().enters, ["s3"]);
    assert_eq!(find(&view, &shared).unwrap().enters, ["s1", "s2", "s3"]);
}

#[test]
fn a_flow_is_large_by_its_sum_over_the_entries_and_not_by_its_sum_over_the_hops() {
    // Without counting once, the same traffic gives the wrong answer.
    for (dedup, sequential_is_large) in [("edge", false), ("vlan", false), ("none", true)] {
        let Some(lab) = lab() else { return };
        let links = &[("s1", "s5"), ("s2", "s5"), ("s3", "s5"), ("s4", "s5")];
        let Some(net) = Fabric::new(&lab, links, Forwarding::Normal, Tagging::Untagged) else { return };
        let Some(_etcd) = flowpick_lab::or_skip(lab.etcd()) else { return };
        let root = root(&lab, &format!("--rate 16384 --bulk 3MB --window 60s --threshold 15% --dedup {dedup}"));
        let _members = (aggregator(&lab, "rack", "--parent root"), net.agents("rack"));
        root.wait_for_switches(5);

        // Of 20 MB, the threshold is 3 MB. One flow has 1 MB at each of four entries, the other 2.2 MB at two hops.
        let (split, sequential) = (Flow::numbered(1).size(1000), Flow::numbered(2).size(1000));
        let mut traffic = Traffic::default();
        for (bridge, _) in links {
            traffic.add(net.at(bridge), &net.z, split, 1000, seconds(0)..seconds(4));
        }
        traffic.add(net.at("s1"), &net.z, sequential, 2200, seconds(0)..seconds(4));
        for flow in small_flows(1380) {
            traffic.add(net.at("s5"), &net.z, flow.size(1000), 10, seconds(0)..seconds(4));
        }
        deliver(traffic, &net.z);

        for view in ["bulky", "heavy"].map(|monitor| root.settled(monitor)) {
            let [split, sequential] = [split, sequential].map(|flow| find(&view, &flow).unwrap());
            println!("{dedup}, {}: split {}, sequential {}", view.monitor, split.estimate, sequential.estimate);
            assert_eq!((split.large, sequential.large), (true, sequential_is_large), "threshold {}", view.threshold);
        }
    }
}

#[test]
fn one_process_runs_several_bridges() {
    let Some(lab) = lab() else { return };
    let Some(net) = Fabric::fork(&lab) else { return };
    let trunks = "s1:s1-s3,s2:s2-s3,s3:s3-s1,s3:s3-s2";
    let mut run = Daemon::run(&lab, &format!("--ovs-bridge s1 --ovs-bridge s2,s3 --trunks {trunks} --rate 16384"));
    run.wait_for_switches(3);

    let truth: Tally = deliver(twelve_large_flows(&[net.at("s1"), net.at("s2")], &net.z, |flow| flow), &net.z);

    Score::of("three bridges in one process", &run.settled("heavy"), &truth, 12).assert_within(2.0, 3.0);
    run.terminate();
    for bridge in ["s1", "s2", "s3"] {
        assert_eq!(flowpick_tests::rules(&net.ovs, bridge), ["priority=0 actions=NORMAL"]);
    }
}
