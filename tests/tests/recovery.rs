//! `flowpick run` goes on when its switch misbehaves, and starts clean after its own death.

use std::fs;
use std::net::UdpSocket;

use flowpick_detect::State;
use flowpick_lab::{Flow, wait_until};
use flowpick_tests::{Daemon, OneBridge, Score, count_rules, database, find, lab, large_flows, rules};

const RUN: &str = "--ovs-bridge s1 --rate 4096";

/// Sends a flow that has not been seen before, and asserts that it gets a rule and the right volume.
#[track_caller]
fn assert_detects(run: &Daemon, net: &OneBridge, number: u16) {
    let flow = Flow::numbered(number);
    let truth = net.send(&[flow], 3).total.bytes;
    let view = run.settled("heavy");
    let found = find(&view, &flow).expect("the new flow is listed");
    assert!(found.counted && found.estimate.abs_diff(truth) < truth / 25, "{found:?} against {truth}");
}

#[test]
fn rules_that_someone_deletes_come_back() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    let run = Daemon::run(&lab, RUN);
    let sender = net.keep_sending(&large_flows(3));
    wait_until("three count rules", || count_rules(&net.ovs, "s1").len() == 3).unwrap();
    let installed = rules(&net.ovs, "s1").len();

    net.ovs.ofctl("del-flows s1 udp,nw_src=198.18.0.2").unwrap();
    wait_until("the count rule to return", || rules(&net.ovs, "s1").len() == installed).unwrap();
    net.ovs.set_rules("s1", &["priority=0,actions=NORMAL"]).unwrap();
    wait_until("every rule to return", || rules(&net.ovs, "s1").len() == installed).unwrap();

    let sent = sender.stop().unwrap();
    assert_eq!(net.z.wait_for(sent.total.packets), sent);
    // What passed while the rules were gone is lost, and the bounds have to allow for it.
    assert_eq!(Score::of("rules deleted", &run.settled("heavy"), &sent, 3).out_of_bounds, 0);
    assert_detects(&run, &net, 50);
}

#[test]
fn a_collector_that_someone_deletes_comes_back() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    let run = Daemon::run(&lab, RUN);

    net.ovs.vsctl("--all destroy Flow_Sample_Collector_Set").unwrap();

    wait_until("the collector to return", || !net.ovs.vsctl("list IPFIX").unwrap().is_empty()).unwrap();
    run.wait_for_switches(1);
    run.settled("heavy");
    assert_detects(&run, &net, 1);
}

#[test]
fn detection_resumes_when_open_vswitch_is_restarted() {
    let Some(lab) = lab() else { return };
    let Some(mut net) = OneBridge::new(&lab) else { return };
    let run = Daemon::run(&lab, RUN);
    let mut truth = net.send(&large_flows(3), 2);
    run.settled("heavy");

    net.ovs.kill();
    run.switch_when("s1", "the switch to be down", |switch| switch.state == State::Down);
    assert_eq!(lab.get(run.port, "/readyz").unwrap().0, 503);
    run.view_when("elephants", "the view to name the switch", |view| !view.complete && view.missing == ["s1"]);
    net.ovs.start().unwrap();
    run.wait_for_switches(1);

    truth.merge(&net.send(&large_flows(3), 2));
    Score::of("across the restart", &run.settled("heavy"), &truth, 3).assert_within(2.0, 2.0);
    assert_detects(&run, &net, 50);
}

#[test]
fn a_full_table_means_fewer_rules_and_says_so() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    let run = Daemon::run(&lab, RUN);
    let mut truth = net.send(&large_flows(1), 1);
    run.wait_until_counted(&large_flows(1));
    let first = count_rules(&net.ovs, "s1").remove(0);
    let table = first.split([' ', ',']).find_map(|word| word.strip_prefix("table=")).unwrap();
    let limit = net.ovs.ofctl(&format!("--no-stats dump-flows s1 table={table}")).unwrap().lines().count() + 2;
    let create = format!("--id=@t create Flow_Table flow_limit={limit} overflow_policy=refuse");
    net.ovs.vsctl(&format!("-- {create} -- set bridge s1 flow_tables:{table}=@t")).unwrap();

    truth.merge(&net.send(&large_flows(8), 4));

    assert_eq!(run.wait_for_problem("s1", &["full"]).rules, 3);
    run.wait_for_log(&["full"]);
    assert_eq!(count_rules(&net.ovs, "s1").len(), 3);
    // Five of the flows are left to their samples.
    Score::of("three rules", &run.settled("heavy"), &truth, 8).assert_within(5.0, 5.0);
}

#[test]
fn after_kill_9_a_restart_leaves_no_orphan_and_takes_no_old_counter_for_new_traffic() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    let before = (rules(&net.ovs, "s1"), database(&net.ovs));
    let flows = large_flows(6);
    let mut run = Daemon::run(&lab, RUN);
    net.send(&flows, 2);
    run.wait_until_counted(&flows);
    run.kill();
    net.send(&flows, 1);
    assert_eq!(count_rules(&net.ovs, "s1").len(), 6);

    // At once, while the switch has yet to credit its rules with the last packets.
    let mut run = Daemon::run(&lab, RUN);
    let truth = net.send(&flows[..2], 3);

    let view = run.settled("heavy");
    Score::of("after the restart", &view, &truth, 2).assert_within(2.0, 2.0);
    assert!(flows[2..].iter().all(|old| find(&view, old).is_none_or(|listed| listed.estimate == 0)), "{view:?}");
    let on_switch = count_rules(&net.ovs, "s1").len();
    assert_eq!(on_switch, 2);
    run.switch_when("s1", "every rule to be known", |switch| switch.rules as usize == on_switch);
    run.terminate();
    assert_eq!((rules(&net.ovs, "s1"), database(&net.ovs)), before);
}

#[test]
fn a_restart_with_other_tables_leaves_nothing_in_the_old_ones() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    let mut run = Daemon::run(&lab, RUN);
    assert_detects(&run, &net, 1);
    run.kill();

    let run = Daemon::run(&lab, &format!("{RUN} --first-table 100 --register 3"));

    assert_detects(&run, &net, 2);
    let stale: Vec<_> =
        rules(&net.ovs, "s1").into_iter().filter(|rule| rule.contains("table=25") || rule.contains("reg15")).collect();
    assert_eq!(stale, [""; 0]);
}

#[test]
fn malformed_ipfix_is_counted() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    let run = Daemon::run(&lab, RUN);
    let targets = net.ovs.vsctl("--bare --columns=targets list IPFIX").unwrap();
    assert!(targets.starts_with("127.0.0.1:"), "{targets}");

    let header = |length: u8| [&[0, 10, 0, length][..], &[0; 12]].concat();
    let short_header = vec![0, 10, 0];
    let cut_off = header(200);
    let set_of_length_zero = [header(20), vec![0, 2, 0, 0]].concat();
    let template_without_its_fields = [header(24), vec![0, 2, 0, 8, 1, 0, 255, 255]].concat();
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    for datagram in [short_header, cut_off, set_of_length_zero, template_without_its_fields] {
        socket.send_to(&datagram, targets.trim()).unwrap();
    }

    run.switch_when("s1", "four bad datagrams to be counted", |switch| switch.malformed == 4);
    assert_detects(&run, &net, 1);
}

#[test]
fn malformed_openflow_is_counted() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    let [socket, injection] = ["s1.mgmt", "injection"].map(|name| lab.folder().join(name));
    let mut relay = lab.spawn("relay", lab.command(env!("CARGO_BIN_EXE_relay")).arg(socket).arg(&injection)).unwrap();
    relay.wait_until("the relay to listen", |relay| !relay.output().is_empty()).unwrap();
    let run = Daemon::run(&lab, RUN);

    let reply_without_its_header = vec![4, 19, 0, 10, 0, 0, 0, 1, 0, 1];
    let flow_removed_without_a_body = vec![4, 11, 0, 8, 0, 0, 0, 0];
    let length_below_a_header = vec![4, 2, 0, 3, 0, 0, 0, 0];
    for (count, message) in (1..).zip([reply_without_its_header, flow_removed_without_a_body, length_below_a_header]) {
        fs::write(&injection, message).unwrap();
        run.switch_when("s1", "a bad message to be counted", |switch| switch.malformed == count);
    }

    run.settled("heavy");
    run.wait_for_switches(1);
    assert_detects(&run, &net, 1);
}
