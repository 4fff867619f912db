use std::collections::BTreeSet;
use std::net::UdpSocket;

use flowpick_lab::{Signal, Traffic, or_skip, wait_for, wait_until};
use flowpick_tests::{Daemon, Fabric, OneBridge, agent, aggregator, flowpick, lab, large_flows, read, root, seconds};
use serde_json::Value;

use crate::catalogue;
use crate::prometheus::{Prometheus, ask, checked_metrics, credentials, metric, promtool};

const HOSTILE: &str = r#"s"},x="\n{é"#;

#[test]
fn the_rules_and_the_sample_configuration_pass_promtool() {
    for words in ["check config prometheus.yml", "check rules rules.yml", "test rules rules.test.yml"] {
        assert!(promtool(words, None).is_none_or(|said| said.contains("SUCCESS")));
    }
}

#[test]
fn prometheus_scrapes_every_role_and_series_go_with_their_flows_monitors_and_switches() {
    let Some(lab) = lab() else { return };
    let (Some(net), Some(_etcd)) = (Fabric::fork(&lab), or_skip(lab.etcd())) else { return };
    let closed = credentials(&lab);
    let root = root(&lab, &format!("--rate 16384 --window 2s {closed}"));
    let rack = aggregator(&lab, "rack", &format!("--parent root {closed}"));
    let mut agents = ["s1", "s2"].map(|bridge| {
        agent(&lab, "rack", bridge, &format!("--name {HOSTILE} --trunks {} {closed}", net.trunks(bridge)))
    });
    let run = Daemon::start(&lab, "run", flowpick(&lab, &format!("run --ovs-bridge s3 {closed}")));
    let daemons = [&root, &rack, &agents[0], &agents[1], &run];
    let Some(prometheus) = Prometheus::start(&lab, &daemons) else { return };

    let roles = prometheus.wait_for(5, "flowpick_build_info and on (instance) flowpick_ready == 1");
    let roles: BTreeSet<_> = roles.iter().filter_map(|(labels, _)| labels["role"].as_str()).collect();
    assert_eq!(roles, ["agent", "middle", "root", "run"].into());
    let at_root = format!(r#"instance="127.0.0.1:{}""#, root.port);
    let namesakes = prometheus.wait_for(2, &format!("flowpick_switch_up{{{at_root}}} == 1"));
    assert!(namesakes.iter().all(|(labels, _)| labels["switch"] == HOSTILE), "{namesakes:?}");

    let victims = r#"{"name":"victims","key":"dst/16","by":"packets","window":"2s","threshold":"50"}"#;
    ask(&lab, &root, "write", &format!("/api/v1/monitors --json {victims}")).expect("the monitor is added");
    let mut traffic = Traffic::default();
    for flow in large_flows(3) {
        traffic.add(net.at("s1"), &net.z, flow, 30_000, seconds(0)..seconds(150));
    }
    let sender = traffic.play().expect("the traffic starts");
    let flows = format!(r#"flowpick_flow_volume{{{at_root}, monitor="elephants"}}"#);
    prometheus.wait_for(3, &format!("flowpick_flow_low_volume <= {flows} <= flowpick_flow_high_volume"));
    prometheus.wait_for(3, "flowpick_plan_latency_seconds_count > 0");
    prometheus.wait_for(1, r#"flowpick_alerts_open{monitor="victims"} == 1"#);
    prometheus.wait_for(2, "flowpick_history_healthy == 1");
    prometheus.wait_for(5, "9 < (flowpick_certificate_expiry_time_seconds - time()) / 86400 < 10");
    prometheus.wait_for(5, r#"ALERTS{alertname="FlowpickCertificateExpires", alertstate="firing"}"#);

    catalogue::check(&daemons.iter().map(|daemon| checked_metrics(&lab, daemon)).collect::<String>());
    prometheus.wait_for(5, r#"flowpick_dropped_total{what="http_request", reason="unauthorized"} == 1"#);
    check_dashboard(&prometheus);
    check_rules(&prometheus);

    ask(&lab, &root, "write", "/api/v1/monitors/victims --request DELETE").expect("the monitor is deleted");
    sender.stop().expect("the traffic stops");
    prometheus.wait_for(0, r#"{monitor="victims", __name__!~"ALERTS.*"}"#);
    prometheus.wait_for(0, &flows);
    agents[1].kill();
    prometheus.wait_for(1, &format!("flowpick_switch_up{{{at_root}}} == 0"));
    prometheus.wait_for(1, &format!("flowpick_switch_rules{{{at_root}}}"));
    prometheus.wait_for(4, "up == 1");
}

/// Every query has an answer for one of the monitors.
fn check_dashboard(prometheus: &Prometheus) {
    let dashboard: Value = read("deploy/grafana/flowpick.json").parse().expect("JSON");
    for panel in dashboard["panels"].as_array().expect("panels").iter().filter(|panel| panel["type"] != "row") {
        for target in panel["targets"].as_array().expect("queries") {
            let query = target["expr"].as_str().expect("a query").replace("$job", "flowpick");
            // Nothing need have been lost.
            let query = query.trim_end_matches("> 0").replace("$__rate_interval", "1m");
            let shows = |monitor| !prometheus.query(&query.replace("$monitor", monitor)).is_empty();
            wait_until(&query, || shows("elephants") || shows("victims")).expect("the panel shows something");
        }
    }
}

/// Every selector, with its labels, finds a series.
fn check_rules(prometheus: &Prometheus) {
    let rules = read("deploy/prometheus/rules.yml");
    for rest in rules.match_indices("flowpick_").map(|(start, _)| &rules[start..]) {
        let name = rest.find(|c: char| !c.is_ascii_lowercase() && c != '_').unwrap_or(rest.len());
        let end = rest.find('}').filter(|_| rest[name..].starts_with('{')).map_or(name, |brace| brace + 1);
        assert!(!prometheus.query(&rest[..end]).is_empty(), "no series is {}", &rest[..end]);
    }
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

    // Each datagram was either dropped by the kernel, or read and turned away.
    let counts = || {
        let all = metric(&lab, &run, r#"flowpick_dropped_total{what="datagram""#);
        let kernel = metric(&lab, &run, r#"flowpick_dropped_total{what="datagram",reason="socket_buffer_full""#);
        (all == SENT).then(|| (kernel, all.saturating_sub(kernel)))
    };
    let (kernel, read) = wait_for("every datagram to be counted", counts).expect("none goes uncounted");
    println!("of {SENT} datagrams the kernel dropped {kernel}");
    assert!(kernel > SENT / 2 && read > 0);
}
