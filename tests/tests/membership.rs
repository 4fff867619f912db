//! Who joins a cluster, and what those who should not are told.

use std::path::PathBuf;

use flowpick_detect::State;
use flowpick_lab::{Etcd, Traffic, or_skip, skip, wait_until};
use flowpick_tests::{
    Daemon, Fabric, OneBridge, Score, agent, aggregator, count_rules, deliver, flowpick, lab, large_flows, root,
    run_to_end, seconds, unix_now,
};

const SETTINGS: &str = "--rate 4096";

/// Sends four flows, and asserts that the root has them once.
#[track_caller]
fn assert_counts_once(title: &str, root: &Daemon, net: &OneBridge) {
    let truth = net.send(&large_flows(4), 3);
    Score::of(title, &root.settled("heavy"), &truth, 4).assert_within(2.0, 2.0);
}

#[test]
fn the_tree_shows_three_tiers_and_a_switch_that_joins_late_gets_the_plan() {
    let Some(lab) = lab() else { return };
    let (Some(net), Some(_etcd)) = (Fabric::fork(&lab), or_skip(lab.etcd())) else { return };
    let root = root(&lab, SETTINGS);
    let _tiers = [aggregator(&lab, "pod", "--parent root"), aggregator(&lab, "rack", "--parent pod")];
    let _first = net.agent("rack", "s1");
    root.wait_for_switches(1);
    let mut traffic = Traffic::default();
    traffic.add(net.at("s1"), &net.z, large_flows(1)[0], 3000, seconds(0)..seconds(3));
    let truth = deliver(traffic, &net.z);
    Score::of("through three tiers", &root.settled("heavy"), &truth, 1).assert_within(3.0, 3.0);

    let _late = net.agent("pod", "s2");

    wait_until("the late switch to get the rule", || count_rules(&net.ovs, "s2").len() == 1).unwrap();
    let tree = root.wait_for_switches(2);
    let mut switches: Vec<_> = tree.switches.iter().map(|switch| (&*switch.name, &*switch.group)).collect();
    let mut groups: Vec<_> = tree.groups.iter().map(|group| (&*group.name, group.parent.as_deref())).collect();
    switches.sort();
    groups.sort();
    assert_eq!(switches, [("s1", "rack"), ("s2", "pod")]);
    assert_eq!(groups, [("pod", Some("root")), ("rack", Some("pod")), ("root", None)]);
    let top = run_to_end(&lab, &mut flowpick(&lab, &format!("top --once --listen 127.0.0.1:{}", root.port))).success();
    assert!(["pod", "rack", "s1", "s2"].iter().all(|member| top.contains(member)), "{top}");
}

#[test]
fn a_second_agent_for_one_switch_is_turned_away() {
    let Some(lab) = lab() else { return };
    let (Some(net), Some(_etcd)) = (OneBridge::new(&lab), or_skip(lab.etcd())) else { return };
    let (root, _rack) = (root(&lab, SETTINGS), aggregator(&lab, "rack", "--parent root"));
    let _first = agent(&lab, "root", "s1", "").ready();

    let seconds = [agent(&lab, "root", "s1", ""), agent(&lab, "rack", "s1", "--name other")];

    seconds.iter().for_each(|second| second.wait_for_log(&["another", "s1"]));
    assert_counts_once("three agents", &root, &net);
}

#[test]
fn two_switches_with_one_datapath_id_are_named() {
    let Some(lab) = lab() else { return };
    let (Some(net), Some(_etcd)) = (OneBridge::new(&lab), or_skip(lab.etcd())) else { return };
    net.ovs.bridge("twin").unwrap();
    for bridge in ["s1", "twin"] {
        net.ovs.vsctl(&format!("set bridge {bridge} other_config:datapath-id=00000000000000ab")).unwrap();
    }
    let root = root(&lab, SETTINGS);
    let _first = agent(&lab, "root", "s1", "").ready();

    let twin = agent(&lab, "root", "twin", "");

    twin.wait_for_log(&["datapath id", "00000000000000ab", "s1"]);
    root.switch_when("twin", "the twin to be refused", |switch| switch.state == State::Refused);
    assert_counts_once("twins", &root, &net);
}

#[test]
fn a_parent_that_does_not_exist_is_named_and_waited_for() {
    let Some(lab) = lab() else { return };
    let (Some(net), Some(_etcd)) = (OneBridge::new(&lab), or_skip(lab.etcd())) else { return };
    let root = root(&lab, SETTINGS).ready();
    let agent = agent(&lab, "rack", "s1", "");

    agent.wait_for_log(&["WARN", "rack"]);
    assert_eq!(lab.get(agent.port, "/readyz").unwrap().0, 503);

    let _rack = aggregator(&lab, "rack", "--parent root");
    root.wait_for_switches(1);
    assert_counts_once("a late parent", &root, &net);
}

#[test]
fn a_cycle_of_groups_is_named() {
    let Some(lab) = lab() else { return };
    let Some(_etcd) = or_skip(lab.etcd()) else { return };

    let cycle = [("east", "north"), ("north", "west"), ("west", "east")]
        .map(|(group, parent)| aggregator(&lab, group, &format!("--parent {parent}")));

    for member in &cycle {
        member.wait_for_log(&["cycle", "east", "north", "west"]);
        assert_eq!(lab.get(member.port, "/readyz").unwrap().0, 503);
    }
    let own_parent = format!("aggregator --etcd {} --group east --parent east", Etcd::URL);
    run_to_end(&lab, &mut flowpick(&lab, &own_parent)).fails(2, &["east", "--parent"]);
}

#[test]
fn members_wait_for_etcd_and_use_the_endpoint_that_answers() {
    let Some(lab) = lab() else { return };
    let (Some(net), Some(mut etcd)) = (OneBridge::new(&lab), or_skip(lab.etcd())) else { return };
    etcd.kill();
    let endpoints = format!("--etcd http://127.0.0.1:2479,{}", Etcd::URL);
    let root = Daemon::start(&lab, "root", flowpick(&lab, &format!("aggregator {endpoints} --group root {SETTINGS}")));
    let agent =
        Daemon::start(&lab, "agent", flowpick(&lab, &format!("agent {endpoints} --parent root --ovs-bridge s1")));
    agent.wait_for_log(&["WARN", "etcd"]);

    etcd.start().unwrap();

    root.wait_for_switches(1);
    assert_counts_once("one endpoint of two", &root, &net);
}

#[test]
fn clocks_that_are_minutes_off_lose_no_report() {
    let Some(library) = faketime() else { return skip("libfaketime is not installed") };
    let Some(lab) = lab() else { return };
    let (Some(net), Some(_etcd)) = (OneBridge::new(&lab), or_skip(lab.etcd())) else { return };
    let skewed =
        |offset| [("LD_PRELOAD", library.to_str().unwrap()), ("FAKETIME", offset), ("DONT_FAKE_MONOTONIC", "1")];
    let date = run_to_end(&lab, lab.command("date").arg("+%s").envs(skewed("+7m"))).success();
    assert!(date.trim().parse::<f64>().unwrap() > unix_now() + 400.0);

    let root = root(&lab, SETTINGS);
    let members = [("aggregator --group rack --parent root", "-5m"), ("agent --parent rack --ovs-bridge s1", "+7m")];
    let _members = members.map(|(words, offset)| {
        let mut command = flowpick(&lab, &format!("{words} --etcd {}", Etcd::URL));
        command.envs(skewed(offset));
        Daemon::start(&lab, offset, command)
    });
    root.wait_for_switches(1);

    let truth = net.send(&large_flows(4), 2);
    let view = root.settled("elephants");
    Score::of("skewed clocks", &view, &truth, 4).assert_within(2.0, 2.0);
}

fn faketime() -> Option<PathBuf> {
    let folders = std::fs::read_dir("/usr/lib").ok()?.flatten();
    folders.map(|folder| folder.path().join("faketime/libfaketime.so.1")).find(|library| library.exists())
}
