//! `--sampler sflow`, with Open vSwitch's own sFlow.

use std::net::UdpSocket;

use flowpick_detect::State;
use flowpick_lab::{Etcd, Lab, Signal, or_skip, wait_until};
use flowpick_packet::{Capture, SflowBuilder};
use flowpick_tests::{
    Daemon, Fabric, OneBridge, Score, database, deliver, flowpick, lab, large_flows, root, rules, run_to_end,
    twelve_large_flows,
};

const RUN: &str = "--ovs-bridge s1 --sampler sflow";

/// Gives `s1` an sFlow configuration, as its operator would.
fn configure(net: &OneBridge, target: &str, rate: u32) {
    let row = format!(r#"targets="{target}" agent=lo sampling={rate} polling=1"#);
    net.ovs.vsctl(&format!("-- --id=@it create sflow {row} -- set bridge s1 sflow=@it")).expect("sFlow is set");
}

fn dropped(lab: &Lab, daemon: &Daemon, reason: &str) -> u64 {
    let (_, text) = lab.get(daemon.port, "/metrics").unwrap_or_default();
    let series = format!(r#"flowpick_dropped_total{{what="datagram",reason="{reason}"}} "#);
    text.lines().find_map(|line| line.strip_prefix(&series)?.parse().ok()).unwrap_or(0)
}

#[test]
fn twelve_large_flows_are_right_to_two_per_cent_and_the_bridge_is_left_as_it_was() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    let state = || (rules(&net.ovs, "s1"), database(&net.ovs));
    let before = state();

    for rate in ["16384", "auto"] {
        let mut run = Daemon::run(&lab, &format!("{RUN} --rate {rate}"));
        assert!(!rules(&net.ovs, "s1").iter().any(|rule| rule.contains("sample(")));
        let truth = deliver(twelve_large_flows(&[&net.a], &net.z, |flow| flow), &net.z);
        let (view, switch) = (run.settled("heavy"), run.wait_for_switches(1).switches.remove(0));
        run.terminate();

        Score::of(&format!("sFlow at --rate {rate}"), &view, &truth, 12).assert_within(2.0, 5.0);
        assert!(view.complete && view.flows[..12].iter().all(|flow| flow.counted));
        assert_eq!((&*switch.sampler, &switch.problems[..]), ("sflow", &[][..]));
        assert_eq!(state(), before);
    }
}

#[test]
fn flows_that_cross_two_bridges_count_once_by_trunks_and_by_marks() {
    let Some(lab) = lab() else { return };
    let Some(net) = Fabric::fork(&lab) else { return };
    for dedup in ["edge", "vlan"] {
        let bridges = "--ovs-bridge s1,s2,s3 --trunks s1-s3,s2-s3,s3-s1,s3-s2";
        let mut run = Daemon::run(&lab, &format!("{bridges} --sampler sflow --rate 16384 --dedup {dedup}"));
        let truth = deliver(twelve_large_flows(&[net.at("s1"), net.at("s2")], &net.z, |flow| flow), &net.z);
        let view = run.settled("heavy");
        run.terminate();

        Score::of(&format!("sFlow under {dedup}"), &view, &truth, 12).assert_within(2.0, 5.0);
        assert!(view.flows[..12].iter().all(|flow| flow.enters == ["s1", "s2"]), "{:?}", view.flows[0]);
    }
}

#[test]
fn an_operators_sflow_is_never_changed_and_is_used_once_it_sends_here() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    let mut run = Daemon::run(&lab, RUN);
    run.kill();
    assert!(run_to_end(&lab, &mut flowpick(&lab, "detach --ovs-bridge s1")).success().contains("1 collector"));
    assert_eq!(net.ovs.vsctl("list sflow").unwrap(), "");

    // The operator puts theirs in the place of flowpick's, and their collector has its port.
    let _collector = UdpSocket::bind("127.0.0.1:6343").unwrap();
    run.revive();
    run.wait_until_ready();
    configure(&net, "127.0.0.1:6343", 8);
    let theirs = net.ovs.vsctl("list sflow").unwrap();
    run.wait_for_problem("s1", &["an sFlow configuration of its own"]);
    run.kill();
    run_to_end(&lab, &mut flowpick(&lab, &format!("run {RUN}"))).fails(1, &["of its own", "ovs-vsctl add sflow"]);
    run_to_end(&lab, &mut flowpick(&lab, "detach --ovs-bridge s1")).success();
    assert_eq!(net.ovs.vsctl("list sflow").unwrap(), theirs);

    net.ovs.vsctl(r#"add sflow s1 targets "127.0.0.1:6344""#).unwrap();
    let before = database(&net.ovs);
    let mut run = Daemon::run(&lab, RUN);
    let truth = net.send(&large_flows(4), 4);
    Score::of("the operator's sFlow", &run.settled("heavy"), &truth, 4).assert_within(2.0, 2.0);
    run.terminate();
    assert_eq!(database(&net.ovs), before);
}

#[test]
fn a_switch_that_is_reached_over_tcp_sends_its_own_sflow_and_gets_count_rules() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    configure(&net, "127.0.0.1:6343", 16);
    net.ovs.vsctl("set-controller s1 ptcp:6653:127.0.0.1").unwrap();
    let run = Daemon::run(&lab, "--switch tcp:127.0.0.1:6653 --sampler sflow");

    let truth = net.send(&large_flows(4), 6);

    let view = run.settled("heavy");
    Score::of("over TCP", &view, &truth, 4).assert_within(2.0, 2.0);
    assert!(view.flows[..4].iter().all(|flow| flow.counted));
}

#[test]
fn a_switch_without_openflow_joins_a_cluster_with_wider_bounds_that_hold() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    let Some(_etcd) = or_skip(lab.etcd()) else { return };
    let root = root(&lab, "");
    let words = format!("agent --etcd {} --parent root --sampler sflow --name edge7", Etcd::URL);
    let _agent = Daemon::start(&lab, "agent", flowpick(&lab, &words)).ready();
    configure(&net, "127.0.0.1:6343", 20);

    let truth = deliver(twelve_large_flows(&[&net.a], &net.z, |flow| flow), &net.z);

    let view = root.settled("heavy");
    Score::of("sFlow alone", &view, &truth, 12).assert_within(10.0, 6.0);
    assert!(view.flows[..12].iter().all(|flow| !flow.counted && flow.high - flow.low > flow.estimate / 10));
    assert!(view.flows[..12].iter().all(|flow| flow.enters == ["edge7"]), "{:?}", view.flows[0]);
    root.switch_when("edge7", "a switch with no rules", |switch| switch.state == State::Up && switch.rules == 0);
    net.ovs.vsctl("clear bridge s1 sflow").unwrap();
    root.view_when("elephants", "the silent switch to be missed", |view| !view.complete);
    root.wait_for_problem("edge7", &["stopped sending sFlow"]);
}

#[test]
fn every_datagram_that_is_not_taken_is_counted() {
    const BURST: u64 = 1500;
    let Some(lab) = lab() else { return };
    let mut run = Daemon::run(&lab, "--sampler sflow --sflow-from 127.0.0.2 --name s1");
    let [switch, stranger] = ["127.0.0.2:0", "127.0.0.3:0"].map(|address| UdpSocket::bind(address).unwrap());
    let send = |socket: &UdpSocket, bytes: &[u8]| socket.send_to(bytes, "127.0.0.1:6343").unwrap();
    let datagram = |agent: u8| SflowBuilder::new([198, 18, 0, agent].into(), 0, 1, 0).build();

    send(&stranger, &datagram(1));
    for agent in [1, 1, 2] {
        send(&switch, &datagram(agent));
    }
    let counts = || ["sflow_wrong_sender", "sflow_repeated", "sflow_second_agent"].map(|it| dropped(&lab, &run, it));
    wait_until("each refusal to be counted", || counts() == [1; 3]).unwrap();
    run.wait_for_problem("s1", &["127.0.0.3", "--sflow-from"]);

    run.process.signal(Signal::SIGSTOP).unwrap();
    (0..BURST).for_each(|_| _ = send(&switch, &[0; 30_000]));
    run.process.signal(Signal::SIGCONT).unwrap();
    let counts = || ["socket_buffer_full", "sflow_malformed"].map(|reason| dropped(&lab, &run, reason));
    wait_until("the burst to be counted", || counts().iter().sum::<u64>() == BURST).unwrap();
    assert!(counts().iter().all(|count| *count > 0));
}

#[test]
fn sample_writes_a_bridges_frames_as_a_capture() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    let (before, flows, file) = (database(&net.ovs), large_flows(1), lab.folder().join("samples.pcap"));
    let _traffic = net.keep_sending(&flows);

    run_to_end(&lab, flowpick(&lab, &format!("sample {RUN} --count 30 --pcap")).arg(&file)).success();

    let (mut capture, mut seen) = (Capture::open(&file).unwrap(), Vec::new());
    while let Some(frame) = capture.next_frame().unwrap() {
        seen.push((frame.headers().key, frame.length));
    }
    assert_eq!(seen, [(Some(flows[0].key()), 1514); 30]);
    assert_eq!(database(&net.ovs), before);
}
