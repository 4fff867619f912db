//! `--ovs-bridge`, against Open vSwitch.

use std::time::Duration;

use flowpick_agent::{Endpoint, OnStop, Target, detach};
use flowpick_detect::{Detection, KeySpec, SampleRate, State, Unit};
use flowpick_lab::{Flow, Lab, Traffic, or_skip, wait_for, wait_until};

use crate::{Running, block_on};

fn s1(lab: &Lab) -> Endpoint {
    Endpoint { run_dir: Some(lab.folder().into()), ..Endpoint::new(Target::Bridge("s1".into())) }
}

#[test]
fn a_bridge_that_has_an_agent_gets_no_second_one_and_cannot_be_detached() {
    let Some(lab) = Lab::for_test() else { return };
    let Some(ovs) = or_skip(lab.open_vswitch()) else { return };
    ovs.bridge("s1").unwrap();
    let running = Running::start(s1(&lab), Detection::default(), OnStop::Leave).unwrap();
    running.wait_until_up();

    let second = Running::start(s1(&lab), Detection::default(), OnStop::Remove).err();
    for error in [second.unwrap(), block_on(detach(s1(&lab))).unwrap_err()] {
        assert_eq!(error.to_string(), "another flowpick is already attached to bridge \"s1\"");
    }
    running.stop().unwrap();
    assert_eq!(block_on(detach(s1(&lab))).unwrap().collectors, 1);
}

#[test]
fn a_bridge_without_openflow_1_3_is_told_how_to_allow_it() {
    let Some(lab) = Lab::for_test() else { return };
    let Some(ovs) = or_skip(lab.open_vswitch()) else { return };
    ovs.bridge("s1").unwrap();
    ovs.vsctl("set bridge s1 protocols=OpenFlow10").unwrap();

    let help = Running::start(s1(&lab), Detection::default(), OnStop::Remove).err().unwrap().help().unwrap();
    ovs.vsctl(help.split_once("ovs-vsctl ").unwrap().1).unwrap();
    Running::start(s1(&lab), Detection::default(), OnStop::Remove).unwrap().wait_until_up();
}

#[test]
fn someone_elses_collector_set_is_left_alone() {
    let Some(lab) = Lab::for_test() else { return };
    let Some(ovs) = or_skip(lab.open_vswitch()) else { return };
    ovs.bridge("s1").unwrap();
    ovs.vsctl("-- --id=@b get bridge s1 -- create Flow_Sample_Collector_Set id=61708 bridge=@b").unwrap();
    let before = ovs.vsctl("list Flow_Sample_Collector_Set").unwrap();

    let running = Running::start(s1(&lab), Detection::default(), OnStop::Remove).unwrap();
    running.wait_until_up();
    running.stop().unwrap();
    assert_eq!(ovs.vsctl("list Flow_Sample_Collector_Set").unwrap(), before);
}

#[test]
fn a_deleted_bridge_can_be_made_again_and_is_then_monitored_again() {
    let Some(lab) = Lab::for_test() else { return };
    let Some(ovs) = or_skip(lab.open_vswitch()) else { return };
    ovs.bridge("s1").unwrap();
    let running = Running::start(s1(&lab), Detection::default(), OnStop::Remove).unwrap();
    running.wait_until_up();
    ovs.vsctl("del-br s1").unwrap();
    running.wait_until("the bridge to be missed", |status| {
        status.state == State::Down && status.problems.concat().contains("no bridge \"s1\"")
    });
    ovs.bridge("s1").unwrap();
    running.wait_until_up();

    ovs.vsctl("del-br s1").unwrap();
    running.wait_until("the bridge to be missed again", |status| status.state == State::Down);
    running.stop().unwrap();
    assert_eq!(ovs.vsctl("list Flow_Sample_Collector_Set").unwrap().trim(), "");
}

/// With every packet sampled, all the error comes from the moments when a rule comes or goes.
#[test]
fn rules_that_come_and_go_under_traffic_cost_little_and_the_bounds_allow_for_it() {
    let Some(lab) = Lab::for_test() else { return };
    let Some(ovs) = or_skip(lab.open_vswitch()) else { return };
    ovs.bridge("s1").unwrap();
    let (a, b) = (ovs.host("s1", "a").unwrap(), ovs.host("s1", "b").unwrap());
    let detection = Detection { rate: SampleRate::OneIn(1), rules: 3, ..Detection::default() };
    let running = Running::start(s1(&lab), detection, OnStop::Remove).unwrap();
    running.wait_until_up();

    // Each flow is faster than those before it, and so takes the rule of one that is still running.
    let mut traffic = Traffic::default();
    for step in 0..8 {
        let start = Duration::from_millis(700) * step;
        let flow = Flow::numbered(step as u16 + 1);
        traffic.add(&a, &b, flow, (600.0 * 1.35_f64.powi(step as i32)) as u32, start..start + Duration::from_secs(5));
    }
    let sent = traffic.play().unwrap().finish().unwrap();
    assert_eq!(b.wait_for(sent.total.packets), sent);

    let settled = flowpick_proto::now().as_secs_f64() + 1.0;
    let view = wait_for("a late view", || running.root.view("heavy", 8).filter(|view| view.end >= settled)).unwrap();
    let mut errors = Vec::new();
    for (key, truth) in sent.volumes(&KeySpec::default(), Unit::Bytes) {
        let flow = view.flows.iter().find(|flow| flow.key == key).unwrap();
        assert!((flow.low..=flow.high).contains(&truth), "{flow:?} against {truth}");
        errors.push(100.0 * (flow.estimate as f64 / truth as f64 - 1.0));
    }
    println!("errors in per cent: {errors:.2?}, after {} rule changes", running.status.borrow().rule_changes);
    assert!(running.status.borrow().rule_changes >= 9);
    assert!(errors.iter().map(|error| error.abs()).sum::<f64>() / 8.0 <= 1.0, "{errors:?}");
}

#[test]
fn samples_arrive_from_a_switch_in_another_network_namespace() {
    // Threads stay in the namespace in which they were started, and the lab moves only this one.
    let (sender, receiver) = std::sync::mpsc::channel();
    let detection = Detection { rate: SampleRate::OneIn(1), rules: 0, ..Detection::default() };
    let outside = std::thread::spawn(move || Running::start(receiver.recv().ok()?, detection, OnStop::Remove).ok());
    let Some(lab) = Lab::for_test() else { return };
    let Some(ovs) = or_skip(lab.open_vswitch()) else { return };
    ovs.bridge("s1").unwrap();
    let (a, b) = (ovs.host("s1", "a").unwrap(), ovs.host("s1", "b").unwrap());
    sender.send(s1(&lab)).unwrap();
    let running = outside.join().unwrap().unwrap();
    running.wait_until_up();

    let mut traffic = Traffic::default();
    traffic.add(&a, &b, Flow::numbered(1), 200, Duration::ZERO..Duration::from_secs(1));
    let sent = traffic.play().unwrap().finish().unwrap().total.bytes;
    wait_until("every packet's sample", || running.root.view("heavy", 1).is_some_and(|view| view.total == sent))
        .unwrap();
}

#[test]
fn a_trunk_is_followed_by_its_name_when_its_number_changes() {
    let Some(lab) = Lab::for_test() else { return };
    let Some(ovs) = or_skip(lab.open_vswitch()) else { return };
    ovs.bridge("s1").unwrap();
    let _host = ovs.host("s1", "uplink").unwrap();
    let running = Running::with_trunks(s1(&lab), Detection::default(), OnStop::Remove, &["uplink"]).unwrap();
    running.wait_until_up();

    ovs.vsctl("del-port uplink").unwrap();
    running.wait_until("the trunk to be missed", |status| status.problems.concat().contains("\"uplink\""));
    assert_eq!(running.status.borrow().state, State::Up);
    ovs.vsctl("add-port s1 uplink -- set interface uplink ofport_request=77").unwrap();
    let skips = || ovs.ofctl("--no-names dump-flows s1 table=250").unwrap().contains("in_port=77");
    wait_until("a rule for the new number", skips).unwrap();
    running.wait_until("the problem to go", |status| status.problems.is_empty());
}
