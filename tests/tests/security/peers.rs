//! Mutual TLS between agents and aggregators.

use std::time::Duration;

use flowpick_detect::{State, Tree};
use flowpick_lab::{Process, or_skip};
use flowpick_tests::{OneBridge, Score, lab, large_flows, rules, steps};
use flowpick_tls::Name;
use flowpick_tls::issue::{Holder, Order, issue};
use serde_json::Value;

use crate::site::{certs, member, run, shell};

const ROOT: &str = "aggregator --group root --tls-dir pki/group-root";
const AGENT: &str = "agent --parent root --ovs-bridge s1";

#[test]
fn a_switch_without_the_right_certificate_is_refused_and_both_sides_say_why() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    let Some(_etcd) = or_skip(lab.etcd()) else { return };
    certs(&lab, "other --switch s1");
    certs(&lab, "pki --group root,s1 --switch s2,s*=1a --client s1");
    let root = member(&lab, &format!("{ROOT} --rate 4096")).ready();
    let untouched = rules(&net.ovs, "s1");

    for (flags, of_parent, of_child) in [
        ("", "has no certificate", "has no certificate"),
        ("--tls-dir other/switch-s1 --tls-ca pki/ca/ca.crt", "unknown certificate authority", "certificate authority"),
        ("--tls-dir other/switch-s1", "rejects this process's certificate", "its certificate is from an unknown"),
        ("--tls-dir pki/switch-s2", "for switch \"s2\", not for switch \"s1\"", "for switch \"s2\""),
        ("--tls-dir pki/switch-s_", "with datapath id 000000000000001a, not for", "datapath id"),
        ("--tls-dir pki/group-s1", "for group \"s1\", not for switch \"s1\"", "for group \"s1\""),
        ("--tls-dir pki/client-s1", "for no switch or group", "for no switch or group"),
    ] {
        let mut agent = member(&lab, &format!("{AGENT} {flags}"));
        root.wait_for_log(&["turned away", of_parent]);
        agent.wait_for_log(&["the aggregator at", of_child]);
        agent.wait_for_problem("s1", &[of_child]);
        assert_eq!(root.get::<Tree>("/api/v1/switches").unwrap().switches.len(), 0, "{flags}");
        assert_eq!(rules(&net.ovs, "s1"), untouched, "{flags}");
        agent.terminate();
    }

    // It expires while its link is up, unless the machine is too busy for that.
    let holders = vec![Holder::member(&Name::Switch { name: "s1".to_owned(), datapath_id: None })];
    let brief =
        Order { holders, tokens: Vec::new(), lifetime: Some(Duration::from_secs(2)), renew: false, owner: None };
    issue(&lab.folder().join("pki"), &brief).unwrap();
    let agent = member(&lab, &format!("{AGENT} --tls-dir pki/switch-s1"));
    agent.wait_for_log(&["the aggregator at", "expired"]);
    let listed = |status: &Value| status["problems"].to_string().contains("its certificate expired at");
    root.wait_for("/api/v1/status", "the refusal to be listed", listed);

    assert!(certs(&lab, "pki").contains("renewed  pki/switch-s1"));
    let _agent = agent.ready();
    root.wait_for_switches(1);
    root.settled("heavy");
    let truth = net.send(&large_flows(2), 3);
    assert_eq!(Score::of("over TLS", &root.settled("heavy"), &truth, 2).found, 2);
}

#[test]
fn one_group_cannot_stand_in_for_another_as_a_child_or_as_a_parent() {
    let Some(lab) = lab() else { return };
    let Some(_etcd) = or_skip(lab.etcd()) else { return };
    certs(&lab, "pki --group root,rack1,rack2,row");
    let middle = |group: &str, parent: &str, port: u16| {
        member(&lab, &format!("aggregator --group {group} --parent {parent} --grpc {port} --tls-dir pki/group-{group}"))
    };
    // It would not start with the wrong certificate, so it gets that afterwards.
    let rack1 = middle("rack1", "root", 7401);
    rack1.wait_for_log(&["registered with etcd"]);
    shell(&lab, "cp pki/group-rack2/* pki/group-rack1");
    rack1.wait_for_log(&["reloaded pki/group-rack1/tls.crt"]);

    let (root, below) = (member(&lab, ROOT), middle("row", "rack1", 7402));

    let cause = "certificate is for group \"rack2\", not for group \"rack1\"";
    root.wait_for_log(&["turned away", cause]);
    rack1.wait_for_log(&["refuses the link", cause]);
    below.wait_for_log(&["cannot be reached", cause]);
}

#[test]
fn the_authority_is_replaced_as_the_manual_says_with_no_restart() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    let Some(_etcd) = or_skip(lab.etcd()) else { return };
    certs(&lab, "pki --group root --switch s1,s2");
    shell(&lab, "mv pki/switch-s2 stolen");
    net.ovs.bridge("s2").unwrap();
    let mut root = member(&lab, &format!("{ROOT} --rate 4096")).ready();
    let agent = || member(&lab, &format!("{AGENT} --tls-dir pki/switch-s1")).ready();
    let mut honest = agent();
    let thief = member(&lab, "agent --parent root --ovs-bridge s2 --tls-dir stolen --tls-ca pki/ca/ca.crt").ready();
    let sender = net.keep_sending(&large_flows(2));

    for (step, reloads) in steps("docs/security.md", "Replacing the authority").iter().zip(1..) {
        shell(&lab, step);
        for daemon in [&mut root, &mut honest] {
            let reloaded = |process: &Process| process.log().matches("reloaded").count() >= reloads;
            daemon.process.wait_until("the files to be reloaded", reloaded).unwrap();
        }
    }

    thief.wait_for_log(&["rejects this process's certificate", "unknown certificate authority"]);
    let truth = sender.stop().unwrap();
    root.switch_when("s1", "the honest agent to be back", |switch| switch.state == State::Up);
    let score = Score::of("through a new authority", &root.settled("heavy"), &truth, 2);
    assert_eq!((score.found, score.out_of_bounds), (2, 0));
    honest.terminate();

    shell(&lab, "echo > pki/group-root/tls.crt");
    root.wait_for_log(&["tls.crt", "going on with what was read before"]);
    // As an editor on Windows saves it.
    shell(&lab, r"sed -i '1s/^/\xef\xbb\xbf/; s/$/ \r/' pki/switch-s1/*");
    agent().terminate();
}

#[test]
fn beyond_loopback_grpc_needs_certificates_or_the_word_insecure() {
    let Some(lab) = lab() else { return };
    let Some(_etcd) = or_skip(lab.etcd()) else { return };
    certs(&lab, "pki --group root,rack1");

    for command in ["aggregator --etcd 127.0.0.1 --group root", "run --ovs-bridge s1"] {
        run(&lab, &format!("{command} --grpc :7400")).fails(2, &["--grpc", "--tls-dir", "--insecure"]);
    }
    member(&lab, &format!("{ROOT} --grpc :7400")).ready().terminate();
    let open = member(&lab, "aggregator --group root --grpc :7400 --insecure").ready();
    open.wait_for_log(&["gRPC is insecure"]);

    // A child that has a certificate never falls back to a parent that has none.
    let child = member(&lab, "aggregator --group rack1 --parent root --grpc 7401 --tls-dir pki/group-rack1");
    child.wait_for_log(&["does not speak TLS"]);
    open.wait_for_log(&["turned away", "this aggregator has no certificate"]);
}
