use std::collections::BTreeSet;
use std::net::TcpListener;
use std::time::Instant;

use flowpick_lab::{Etcd, Lab, Process, Traffic, or_skip, wait_for, wait_until};
use flowpick_tests::{
    Daemon, Fabric, OneBridge, count_rules, flowpick, installed, lab, large_flows, repository, run_to_end, seconds,
};
use serde_json::Value;

use crate::prometheus::{credentials, metric};

const GRPC: &str = "http://127.0.0.1:4317";
const HTTP: &str = "http://127.0.0.1:4318";

/// `None` if the test is skipped.
fn receiver(lab: &Lab, flags: &[&str]) -> Option<Process> {
    let mut command = lab.command(installed("venv/bin/python")?);
    command.arg(repository().join("tests/python/otlp_receiver.py")).args(["4317", "4318"]);
    command.args(flags).current_dir(lab.folder());
    let mut receiver = lab.spawn("receiver", &mut command).expect("Python starts");
    receiver.wait_until("the receiver", |it| it.log().contains("listening")).expect("it listens");
    Some(receiver)
}

fn traced<'lab>(lab: &'lab Lab, endpoint: &str, variables: &[(&str, &str)], words: &str) -> Daemon<'lab> {
    let mut command = flowpick(lab, words);
    command.env("OTEL_EXPORTER_OTLP_ENDPOINT", endpoint).env("OTEL_BSP_SCHEDULE_DELAY", "100");
    command.env("OTEL_EXPORTER_OTLP_HEADERS", "authorization=Bearer%20hunter2").envs(variables.iter().copied());
    Daemon::start(lab, "traced", command)
}

fn spans(receiver: &Process) -> Vec<Value> {
    receiver.output().lines().filter_map(|line| line.parse().ok()).collect()
}

/// From the root down, the spans that lead to this one.
fn lineage<'a>(spans: &'a [Value], span: &'a Value) -> Vec<&'a Value> {
    let parent = |child: &&Value| spans.iter().find(|it| it["id"] == child["parent"] && it["trace"] == child["trace"]);
    let mut line: Vec<_> = std::iter::successors(Some(span), parent).collect();
    line.reverse();
    line
}

#[test]
fn one_trace_follows_a_decision_through_the_tiers_to_the_rule_on_each_switch() {
    let Some(lab) = lab() else { return };
    let (Some(net), Some(_etcd)) = (Fabric::fork(&lab), or_skip(lab.etcd())) else { return };
    let Some(receiver) = receiver(&lab, &[]) else { return };
    let member = |endpoint, variables: &[_], words: &str| {
        traced(&lab, endpoint, variables, &format!("{words} --etcd {}", Etcd::URL))
    };
    let named = [("OTEL_SERVICE_NAME", "brain"), ("OTEL_RESOURCE_ATTRIBUTES", "site=lab%201")];
    let root = member(GRPC, &named, "aggregator --group root --grpc 127.0.0.1:7401 --rate 16384 --log error");
    let rack = member(HTTP, &[], "aggregator --group rack --parent root --grpc 127.0.0.1:7402 --log trace");
    let agents = [("s1", GRPC, "trace"), ("s2", HTTP, "off")].map(|(bridge, endpoint, level)| {
        member(endpoint, &[], &format!("agent --parent rack --ovs-bridge {bridge} --log {level}"))
    });
    root.wait_for_switches(2);
    let mut traffic = Traffic::default();
    traffic.add(net.at("s1"), &net.z, large_flows(1)[0], 12_000, seconds(0)..seconds(60));
    let _sender = traffic.play().expect("the traffic starts");

    let both = || {
        let spans = spans(&receiver);
        let confirmed = spans.iter().filter(|span| span["attributes"]["flowpick.outcome"] == "confirmed");
        let mut lines: Vec<Vec<Value>> =
            confirmed.map(|span| lineage(&spans, span).into_iter().cloned().collect()).collect();
        lines.retain(|line| line.len() == 4 && line[0]["trace"] == spans[0]["trace"]);
        lines.sort_by_key(|line| line[3]["attributes"]["flowpick.switch"].to_string());
        <[_; 2]>::try_from(lines).ok()
    };
    let lines = wait_for("a rule to be confirmed by both switches", both);
    let lines = lines.unwrap_or_else(|error| panic!("{error}: {}", receiver.output()));
    for (line, (bridge, protocol)) in lines.iter().zip([("s1", "grpc"), ("s2", "http/protobuf")]) {
        let all = |pointer| line.iter().filter_map(|span| span.pointer(pointer)?.as_str()).collect::<Vec<_>>();
        assert_eq!(all("/name"), ["decide", "relay plan", "apply plan", "install rule"]);
        assert_eq!(all("/protocol"), ["grpc", "http/protobuf", protocol, protocol]);
        assert_eq!(all("/authorization"), ["Bearer hunter2"; 4]);
        assert_eq!(all("/resource/service.name"), ["brain", "flowpick-aggregator", "flowpick-agent", "flowpick-agent"]);
        assert_eq!(all("/resource/service.instance.id").into_iter().collect::<BTreeSet<_>>().len(), 3);
        assert_eq!((all("/parent")[0], all("/resource/site")), ("", vec!["lab 1"]));
        assert_eq!(all("/attributes/flowpick.switch"), [bridge; 2]);
        assert_eq!(all("/attributes/flowpick.flows"), all("/attributes/flowpick.flow"));
        assert!(!count_rules(&net.ovs, bridge).is_empty());
    }
    for talkative in [&rack, &agents[0]] {
        assert!(!talkative.process.log().contains("hunter2"));
    }
}

#[test]
fn a_collector_that_never_answers_delays_neither_rules_nor_the_stop() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    for address in ["127.0.0.1:4317", "127.0.0.1:4318"] {
        let mute = TcpListener::bind(address).expect("the port is free");
        mute.set_nonblocking(true).expect("a socket");
        let patient = [("OTEL_EXPORTER_OTLP_TIMEOUT", "600000")];
        let mut run = traced(&lab, &format!("http://{address}"), &patient, "run --ovs-bridge s1 --rate 16384").ready();
        let flows = large_flows(2);
        let _first = net.keep_sending(&flows[..1]);
        let _held = wait_for("an export", || mute.accept().ok()).expect("flowpick calls");
        let _second = net.keep_sending(&flows[1..]);
        run.wait_until_counted(&flows);
        let asked = Instant::now();
        run.terminate();
        println!("{address}: stopped in {:.2} s", asked.elapsed().as_secs_f32());
        assert!(!run.process.log().contains("panicked"));
    }
}

#[test]
fn the_sampler_is_obeyed_and_the_last_spans_leave_at_the_stop() {
    let Some(lab) = lab() else { return };
    let (Some(net), Some(receiver)) = (OneBridge::new(&lab), receiver(&lab, &[])) else { return };
    let flows = large_flows(1);
    let _sender = net.keep_sending(&flows);
    for (sampler, sends) in [("always_off", false), ("always_on", true)] {
        let variables = [("OTEL_TRACES_SAMPLER", sampler), ("OTEL_BSP_SCHEDULE_DELAY", "600000")];
        let mut run = traced(&lab, HTTP, &variables, "run --ovs-bridge s1 --rate 16384").ready();
        run.wait_until_counted(&flows);
        run.settled("heavy");
        run.terminate();
        wait_for("the spans", || (spans(&receiver).is_empty() != sends).then_some(())).expect(sampler);
    }
}

#[test]
fn spans_go_over_tls_only_to_a_collector_of_the_given_authority() {
    let Some(lab) = lab() else { return };
    credentials(&lab);
    let (Some(net), Some(_receiver)) = (OneBridge::new(&lab), receiver(&lab, &["--tls", "pki/server-page"])) else {
        return;
    };
    let _sender = net.keep_sending(&large_flows(1));
    let other = lab.folder().join("other");
    run_to_end(&lab, flowpick(&lab, "certs").arg(&other)).success();
    let (taken, failed) = ("flowpick_exported_spans_total", r#"flowpick_dropped_total{what="span""#);
    for endpoint in [GRPC, HTTP].map(|url| url.replace("http:", "https:")) {
        for (pki, rises, stays) in [(lab.folder().join("pki"), taken, failed), (other.clone(), failed, taken)] {
            let authority = pki.join("ca/ca.crt").display().to_string();
            let variables = [("OTEL_EXPORTER_OTLP_CERTIFICATE", &*authority)];
            let mut run = traced(&lab, &endpoint, &variables, "run --ovs-bridge s1 --rate 16384").ready();
            wait_until(rises, || metric(&lab, &run, rises) > 0).expect(&endpoint);
            assert_eq!(metric(&lab, &run, stays), 0, "{endpoint}");
            if rises == failed {
                run.wait_for_log(&["cannot send traces", "certificate"]);
            }
            run.terminate();
        }
    }
}
