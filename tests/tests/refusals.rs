//! What keeps `flowpick run` from starting gets a clear error, and the bridge is left as it was.

use std::fs::{self, Permissions};
use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;

use flowpick_lab::Lab;
use flowpick_tests::{Daemon, OneBridge, Outcome, Score, database, flowpick, lab, large_flows, rules, run_to_end};

fn run(lab: &Lab, words: &str) -> Outcome {
    run_to_end(lab, &mut flowpick(lab, &format!("run {words}")))
}

/// Runs `refused`, and asserts that the bridge is none the worse.
fn harmless(net: &OneBridge, refused: impl FnOnce()) {
    let state = || (rules(&net.ovs, "s1"), database(&net.ovs));
    let before = state();
    refused();
    assert_eq!(state(), before);
    net.assert_forwards();
}

#[test]
fn a_bridge_that_does_not_exist_is_named_with_those_that_do() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    harmless(&net, || {
        run(&lab, "--ovs-bridge s9").fails(1, &["s9", "s1", "help:"]);
        run(&lab, "--ovs-bridge s1,s9").fails(1, &["s9", "help:"]);
    });
}

#[test]
fn open_vswitch_that_is_not_running_is_named() {
    let Some(lab) = lab() else { return };
    run(&lab, "--ovs-bridge s1").fails(1, &["Open vSwitch", "running", "OVS_RUNDIR"]);

    // After a crash its sockets are still there.
    let Some(mut net) = OneBridge::new(&lab) else { return };
    net.ovs.kill();
    run(&lab, "--ovs-bridge s1").fails(1, &["Open vSwitch", "running"]);
}

#[test]
fn a_socket_without_permission_is_named() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    harmless(&net, || {
        for socket in ["db.sock", "s1.mgmt"] {
            let path = lab.folder().join(socket);
            fs::set_permissions(&path, Permissions::from_mode(0o000)).unwrap();
            // Root without its capabilities is held to a file's mode like anyone else.
            let plain = flowpick(&lab, "run --ovs-bridge s1");
            let mut command = lab.command(plain.get_program());
            command.args(["--bounding-set=-all", "--inh-caps=-all"]).args(plain.get_args());
            run_to_end(&lab, &mut command).fails(1, &[socket, "permission", "help:"]);
            fs::set_permissions(&path, Permissions::from_mode(0o700)).unwrap();
        }
    });
}

#[test]
fn a_port_in_use_is_named_with_the_flag_that_moves_it() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    let _taken = ["127.0.0.1:8400", "127.0.0.1:7400"].map(|address| TcpListener::bind(address).unwrap());
    harmless(&net, || {
        run(&lab, "--ovs-bridge s1").fails(1, &["127.0.0.1:8400", "in use", "--listen"]);
        let aggregator = "aggregator --etcd http://127.0.0.1:2379 --group root --listen 127.0.0.1:8401";
        run_to_end(&lab, &mut flowpick(&lab, aggregator)).fails(1, &["127.0.0.1:7400", "in use", "--grpc"]);
    });
}

#[test]
fn a_table_or_a_register_that_is_taken_is_named_and_another_can_be_chosen() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    let cases = [
        (["actions=resubmit(,251)", "table=251,actions=NORMAL"], "251", "--first-table", 100),
        (["actions=load:1->NXM_NX_REG15[],goto_table:1", "table=1,reg15=1,actions=NORMAL"], "15", "--register", 9),
    ];
    for (own_rules, taken, flag, free) in cases {
        net.ovs.set_rules("s1", &own_rules).unwrap();
        harmless(&net, || run(&lab, "--ovs-bridge s1").fails(1, &[taken, flag]));

        let mut moved = Daemon::run(&lab, &format!("--ovs-bridge s1 --rate 4096 {flag} {free}"));
        let truth = net.send(&large_flows(2), 2);
        Score::of(flag, &moved.settled("heavy"), &truth, 2).assert_within(3.0, 3.0);
        moved.terminate();
    }
}

#[test]
fn a_trunk_that_does_not_exist_is_named() {
    let Some(lab) = lab() else { return };
    let Some(_net) = OneBridge::new(&lab) else { return };
    Daemon::start(&lab, "run", flowpick(&lab, "run --ovs-bridge s1 --trunks uplink")).wait_for_log(&["uplink"]);
}

#[test]
fn a_sampler_that_would_be_silently_wrong_is_refused() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    harmless(&net, || run(&lab, "--ovs-bridge s1 --sampler select").fails(1, &["select", "per flow", "--sampler"]));
}

#[test]
fn a_wrong_setting_is_named_with_its_place_and_what_would_be_right() {
    let Some(lab) = lab() else { return };
    run(&lab, "--ovs-bridge s1 --by bits").fails(2, &["--by", "bytes", "packets"]);
    run(&lab, "--ovs-bridge s1 --key src,port").fails(2, &["--key", "sport"]);
    run(&lab, "--ovs-bridge s1 --threshold 150%").fails(2, &["--threshold", "100"]);
    run_to_end(&lab, flowpick(&lab, "run --ovs-bridge s1").env("FLOWPICK_RULES", "many")).fails(2, &["FLOWPICK_RULES"]);

    let file = lab.folder().join("wrong.toml");
    fs::write(&file, "rules = 50\r\n\r\ndedup = 'mpls'\r\n").unwrap();
    run(&lab, &format!("--ovs-bridge s1 --config {}", file.display())).fails(2, &["wrong.toml:3", "edge", "vlan"]);
}
