//! With `--dedup vlan`, marks stay inside the network and hide nothing.

use flowpick_lab::{Flow, Sender, Traffic, or_skip, wait_until};
use flowpick_tests::{Daemon, Fabric, Forwarding, Score, TAG, Tagging, find, lab, large_flows, root, seconds};

/// The lowest priority bit of a VLAN tag.
const MARK: u16 = 0x2000;
const RUN: &str = "--ovs-bridge s1,s2,s3 --trunks s1:s1-s3,s2:s2-s3,s3:s3-s1,s3:s3-s2 --rate 4096 --dedup vlan";

/// A tagged and an untagged flow from each entry, for longer than a test takes.
fn keep_sending(net: &Fabric) -> Sender {
    send_from_entries(net, &[Tagging::Untagged, Tagging::Tagged])
}

fn send_from_entries(net: &Fabric, taggings: &[Tagging]) -> Sender {
    let mut traffic = Traffic::default();
    for (flow, tagging) in large_flows(2).into_iter().zip(taggings) {
        for bridge in ["s1", "s2"] {
            traffic.add(net.at(bridge), &net.z, tagging.apply(flow), 120_000, seconds(0)..seconds(120));
        }
    }
    traffic.play().expect("the traffic starts")
}

/// Whether the frames that now reach `s3` from both entries are marked, going by the datapath's cache.
fn trunks_carry_marks(net: &Fabric) -> [bool; 2] {
    let cached = net.ovs.appctl("dpctl/dump-flows --names").expect("ovs-appctl answers");
    ["s1-a", "s2-a"].map(|port| {
        let entering = |line: &&str| line.contains(&format!("in_port({port})"));
        cached.lines().filter(entering).any(|line| line.contains("push_vlan(vid=0,pcp=1)"))
    })
}

/// Restarts the root in each mode, and waits until that has taken effect.
fn go_through_modes(lab: &flowpick_lab::Lab, net: &Fabric, modes: &[&str]) {
    for &dedup in modes {
        let mut root = root(lab, &format!("--rate 4096 --dedup {dedup}"));
        root.wait_for_switches(3);
        wait_until(&format!("{dedup} to take effect"), || trunks_carry_marks(net) == [dedup == "vlan"; 2])
            .expect("the mode changes");
        root.settled("heavy");
        root.terminate();
    }
}

#[test]
fn a_mark_from_outside_hides_nothing() {
    let Some(lab) = lab() else { return };
    let Some(net) = Fabric::new(&lab, Fabric::FORK, Forwarding::Explicit, Tagging::Tagged) else { return };
    let run = Daemon::run(&lab, RUN);

    let mut traffic = Traffic::default();
    for (number, bridge, tag) in [(1, "s1", TAG | MARK), (2, "s3", TAG | MARK), (3, "s2", MARK)] {
        traffic.add(net.at(bridge), &net.z, Flow::numbered(number).tagged(tag), 4000, seconds(0)..seconds(3));
    }
    let sent = traffic.play().unwrap().finish().unwrap();

    assert_eq!(net.z.wait_for(12_000).total.packets, 12_000);
    Score::of("marked by the sender", &run.settled("heavy"), &sent, 3).assert_within(2.0, 3.0);
}

#[test]
fn changing_the_mode_on_a_live_network_drops_no_packet_and_leaks_no_mark() {
    let Some(lab) = lab() else { return };
    let Some(net) = Fabric::new(&lab, Fabric::FORK, Forwarding::Explicit, Tagging::Untagged) else { return };
    let Some(_etcd) = or_skip(lab.etcd()) else { return };
    let _agents = net.agents("root");
    let sender = keep_sending(&net);

    go_through_modes(&lab, &net, &["edge", "vlan", "edge", "vlan", "none"]);

    let sent = sender.stop().unwrap();
    assert_eq!(net.z.wait_for(sent.total.packets), sent);
}

#[test]
fn turning_marks_on_drops_nothing_at_a_bridge_that_only_takes_untagged_frames() {
    let Some(lab) = lab() else { return };
    let Some(net) = Fabric::new(&lab, Fabric::FORK, Forwarding::Explicit, Tagging::Untagged) else { return };
    net.ovs.set_rules("s3", &["dl_vlan=0xffff,actions=output:z"]).unwrap();
    let Some(_etcd) = or_skip(lab.etcd()) else { return };
    let _agents = net.agents("root");
    let sender = send_from_entries(&net, &[Tagging::Untagged]);

    go_through_modes(&lab, &net, &["edge", "vlan", "none"]);

    let sent = sender.stop().unwrap();
    assert_eq!(net.z.wait_for(sent.total.packets), sent);
}

#[test]
fn a_bridge_that_flowpick_has_to_withdraw_from_still_removes_marks() {
    let Some(lab) = lab() else { return };
    let Some(net) = Fabric::new(&lab, Fabric::FORK, Forwarding::Explicit, Tagging::Untagged) else { return };
    let run = Daemon::run(&lab, RUN);
    run.settled("heavy");

    net.ovs.ofctl("add-flow s3 table=9,actions=load:1->NXM_NX_REG15[]").unwrap();
    run.wait_for_problem("s3", &["register 15"]);
    wait_until("the withdrawal", || !net.ovs.ofctl("dump-flows s3").unwrap().contains("table=252")).unwrap();

    let sender = keep_sending(&net);
    wait_until("marks on the trunks", || trunks_carry_marks(&net) == [true; 2]).unwrap();
    let sent = sender.stop().unwrap();
    assert_eq!(net.z.wait_for(sent.total.packets), sent);
}

#[test]
fn under_normal_forwarding_no_mark_from_a_lone_trunk_reaches_hosts_on_plain_ports() {
    let Some(lab) = lab() else { return };
    let Some(net) = Fabric::new(&lab, &[("s1", "s2")], Forwarding::Explicit, Tagging::Tagged) else { return };
    for bridge in ["s1", "s2"] {
        net.ovs.set_rules(bridge, &["actions=NORMAL"]).unwrap();
    }
    let run = Daemon::run(&lab, "--ovs-bridge s1,s2 --trunks s1:s1-s2,s2:s2-s1 --rate 4096 --dedup vlan");
    run.wait_for_switches(2);
    run.wait_for_problem("s2", &["between its own edge ports"]);

    let mut traffic = Traffic::default();
    for (flow, tagging) in large_flows(2).into_iter().zip([Tagging::Untagged, Tagging::Tagged]) {
        traffic.add(net.at("s1"), &net.z, tagging.apply(flow), 4000, seconds(0)..seconds(3));
    }
    let sent = traffic.play().unwrap().finish().unwrap();

    assert_eq!(net.z.wait_for(sent.total.packets), sent);
    Score::of("plain ports", &run.settled("heavy"), &sent, 2).assert_within(2.0, 3.0);
}

#[test]
fn starting_and_stopping_under_traffic_leaks_no_mark() {
    let Some(lab) = lab() else { return };
    let Some(net) = Fabric::new(&lab, Fabric::FORK, Forwarding::Explicit, Tagging::Untagged) else { return };
    let sender = keep_sending(&net);

    for _ in 0..3 {
        let mut run = Daemon::run(&lab, RUN);
        wait_until("marks on the trunks", || trunks_carry_marks(&net) == [true; 2]).unwrap();
        run.terminate();
    }

    let sent = sender.stop().unwrap();
    assert_eq!(net.z.wait_for(sent.total.packets), sent);
}

#[test]
fn a_rule_that_would_leak_a_mark_is_named() {
    let Some(lab) = lab() else { return };
    let Some(net) = Fabric::new(&lab, Fabric::FORK, Forwarding::Explicit, Tagging::Untagged) else { return };
    let run = Daemon::run(&lab, RUN);
    run.settled("heavy");
    assert!(run.wait_for_switches(3).switches.iter().all(|switch| switch.problems.is_empty()));

    net.ovs.ofctl("add-flow s3 priority=777,tcp,actions=output:z").unwrap();

    run.wait_for_problem("s3", &["priority=777", "mark"]);
}

#[test]
fn a_port_on_which_normal_would_leak_a_mark_is_named() {
    let Some(lab) = lab() else { return };
    let Some(net) = Fabric::fork(&lab) else { return };
    let _tagged = net.ovs.host("s3", "tagged").unwrap();

    Daemon::run(&lab, RUN).wait_for_problem("s3", &["tagged", "mark"]);
}

#[test]
fn a_trunk_without_room_for_the_mark_is_named_and_full_frames_still_cross_it() {
    let Some(lab) = lab() else { return };
    let Some(net) = Fabric::new(&lab, Fabric::FORK, Forwarding::Explicit, Tagging::Untagged) else { return };
    for end in ["s1-s3", "s3-s1"] {
        lab.ip(&["link", "set", "dev", end, "mtu", "1500"]).unwrap();
    }
    wait_until("the new MTU", || net.ovs.vsctl("get interface s1-s3 mtu").unwrap().trim() == "1500").unwrap();
    let run = Daemon::run(&lab, RUN);

    run.wait_for_problem("s1", &["s1-s3", "MTU"]);

    let flow = Flow::numbered(1).size(1514);
    let mut traffic = Traffic::default();
    traffic.add(net.at("s1"), &net.z, flow, 2000, seconds(0)..seconds(2));
    let truth = flowpick_tests::deliver(traffic, &net.z).total.bytes;
    let estimate = find(&run.settled("heavy"), &flow).unwrap().estimate;
    assert!(estimate.abs_diff(truth) < truth / 20, "{estimate} against {truth}");
}
