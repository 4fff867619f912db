use std::collections::BTreeSet;
use std::fs;
use std::net::UdpSocket;

use flowpick_lab::{Signal, Traffic, or_skip, wait_for};
use flowpick_tests::{Daemon, Fabric, OneBridge, agent, aggregator, lab, large_flows, root, seconds};
use serde_json::Value;

use crate::prometheus::{Prometheus, checked_metrics, promtool};
use crate::repository;

const HOSTILE: &str = r#"s"},x="\n{é"#;

fn read(path: &str) -> String {
    fs::read_to_string(repository().join(path)).expect("a file of the repository")
}

/// The metrics that a text names.
fn names(text: &str) -> BTreeSet<&str> {
    text.split(|c: char| !c.is_ascii_lowercase() && c != '_').filter(|word| word.starts_with("flowpick_")).collect()
}

#[test]
fn the_rules_and_the_sample_configuration_pass_promtool() {
    for words in ["check config prometheus.yml", "check rules rules.yml", "test rules rules.test.yml"] {
        assert!(promtool(words, None).is_none_or(|said| said.contains("SUCCESS")));
    }
}

#[test]
fn prometheus_scrapes_every_role_and_series_go_with_their_flows_and_switches() {
    let Some(lab) = lab() else { return };
    let (Some(net), Some(_etcd)) = (Fabric::fork(&lab), or_skip(lab.etcd())) else { return };
    let root = root(&lab, "--rate 16384 --window 2s");
    let rack = aggregator(&lab, "rack", "--parent root");
    let mut agents = ["s1", "s2"]
        .map(|bridge| agent(&lab, "rack", bridge, &format!("--name {HOSTILE} --trunks {}", net.trunks(bridge))));
    let run = Daemon::run(&lab, &format!("--ovs-bridge s3 --trunks {}", net.trunks("s3")));
    let daemons = [&root, &rack, &agents[0], &agents[1], &run];
    let Some(prometheus) = Prometheus::start(&lab, &daemons) else { return };
    root.wait_for_switches(2);
    let mut traffic = Traffic::default();
    for flow in large_flows(3) {
        traffic.add(net.at("s1"), &net.z, flow, 30_000, seconds(0)..seconds(150));
    }
    let sender = traffic.play().expect("the traffic starts");

    let roles = prometheus.wait_for(5, "flowpick_build_info and on (instance) flowpick_ready == 1");
    let roles: BTreeSet<_> = roles.iter().filter_map(|(labels, _)| labels["role"].as_str()).collect();
    assert_eq!(roles, ["agent", "middle", "root", "run"].into());
    let at_root = format!(r#"instance="127.0.0.1:{}""#, root.port);
    let namesakes = prometheus.wait_for(2, &format!("flowpick_switch_up{{{at_root}}} == 1"));
    assert!(namesakes.iter().all(|(labels, _)| labels["switch"] == HOSTILE), "{namesakes:?}");
    let flows = format!(r#"flowpick_flow_volume{{{at_root}, monitor="elephants"}}"#);
    prometheus.wait_for(3, &format!("flowpick_flow_low_volume <= {flows} <= flowpick_flow_high_volume"));
    prometheus.wait_for(2, "flowpick_plan_latency_seconds_count > 0");

    let texts: String = daemons.iter().map(|daemon| checked_metrics(&lab, daemon)).collect();
    let (dashboard, rules) = (read("deploy/grafana/flowpick.json"), read("deploy/prometheus/rules.yml"));
    let (served, named) = (names(&texts), dashboard.clone() + &rules);
    assert_eq!(names(&named).difference(&served).collect::<Vec<_>>(), [&""; 0], "these are not served");
    let dashboard: Value = dashboard.parse().expect("JSON");
    for panel in dashboard["panels"].as_array().expect("panels").iter().filter(|panel| panel["type"] != "row") {
        // Nothing here is measured in packets, and nothing need have been dropped.
        let may_be_empty = panel["fieldConfig"]["defaults"]["unit"] == "pps";
        for target in panel["targets"].as_array().expect("queries") {
            let query = target["expr"].as_str().expect("a query").replace("$job", "flowpick");
            let query = query.replace("$monitor", "elephants").replace("$__rate_interval", "1m");
            let answered =
                || (!prometheus.query(&query).is_empty() || may_be_empty || query.ends_with("> 0")).then_some(());
            wait_for(&format!("an answer to {query}"), answered).expect("the panel shows something");
        }
    }

    sender.stop().expect("the traffic stops");
    prometheus.wait_for(0, &flows);
    agents[1].kill();
    prometheus.wait_for(1, &format!("flowpick_switch_up{{{at_root}}} == 0"));
    prometheus.wait_for(1, &format!("flowpick_switch_rules{{{at_root}}}"));
    prometheus.wait_for(4, "up == 1");
}

#[test]
fn datagrams_that_overflow_the_sample_socket_are_counted() {
    const SENT: u64 = 2000;
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    let mut run = Daemon::run(&lab, "--ovs-bridge s1");
    let targets = net.ovs.vsctl("--bare --columns=targets list IPFIX").expect("ovs-vsctl answers");
    let socket = UdpSocket::bind("127.0.0.1:0").expect("a socket");

    run.process.signal(Signal::SIGSTOP).expect("flowpick freezes");
    for _ in 0..SENT {
        socket.send_to(&[0; 30_000], targets.trim()).expect("the datagram leaves");
    }
    run.process.signal(Signal::SIGCONT).expect("flowpick thaws");

    // Each datagram was either dropped by the kernel, or read and found to be nonsense.
    let counts = || {
        let (_, text) = lab.get(run.port, "/metrics").ok()?;
        let dropped = |reason: &str| {
            let series = format!(r#"flowpick_dropped_total{{what="datagram",reason="{reason}"}} "#);
            text.lines().find_map(|line| line.strip_prefix(&series)?.parse::<u64>().ok())
        };
        dropped("socket_buffer_full").zip(dropped("ipfix_malformed")).filter(|(kernel, read)| kernel + read >= SENT)
    };
    let (kernel, read) = wait_for("every datagram to be counted", counts).expect("none goes uncounted");
    println!("of {SENT} datagrams the kernel dropped {kernel}");
    assert!(kernel > SENT / 2 && read > 0);
}
