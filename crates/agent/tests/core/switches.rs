//! Switches and parents that do not go along.

use flowpick_detect::State;
use flowpick_link::Refusal;
use flowpick_model::{Profile, Select};
use flowpick_openflow::{Body, Hello, Message, Port, PortStatus};
use flowpick_pipeline::Sampler;

use crate::bench::{Bench, at_rate};

#[test]
fn a_refused_agent_touches_nothing_and_reports_nothing_until_it_is_let_in() {
    let mut bench = Bench::new(at_rate(1), Profile::default());
    bench.plan.refusals.push(Refusal { instance: bench.options.instance + 1, reason: "it has an agent".into() });
    bench.start();
    bench.traffic([1], 1000);
    assert!(bench.our_rules().is_empty() && bench.reports.is_empty());
    assert!(bench.agent.status().state == State::Refused && bench.has_problem("it has an agent"));

    bench.plan.refusals.clear();
    bench.send_plan();
    bench.wait_until_up();
}

#[test]
fn a_select_group_that_chooses_by_flow_is_refused_and_nothing_stays_behind() {
    let mut bench = Bench::new(at_rate(4096), Profile { select: Some(Select::PerFlow), ..Profile::default() });
    bench.options.switch.sampler = Sampler::Select;
    bench.start();
    bench.traffic([1], 1000);
    assert!(bench.agent.fault().is_some_and(|fault| fault.to_string().contains("flow")), "{:?}", bench.agent.fault());
    assert!(bench.our_rules().is_empty() && bench.switch.groups().is_empty());
}

#[test]
fn a_table_too_small_for_the_pipeline_drops_no_packet() {
    let mut bench = Bench::new(at_rate(4096), Profile { table_size: 3, ..Profile::default() });
    bench.start();
    bench.traffic([1], 2500);
    assert!(bench.has_problem("OFPFMFC_TABLE_FULL"), "{:?}", bench.agent.status());
    assert!(bench.our_rules().is_empty() && bench.switch.groups().is_empty());
}

#[test]
fn what_arrives_on_a_trunk_is_not_accounted() {
    let mut bench = Bench::new(at_rate(1), Profile::default());
    bench.options.switch.trunks = vec!["p2".into()];
    let mut bench = bench.started();
    bench.packet(1, 1);
    bench.packet(2, 2);
    bench.wait(1000);
    assert_eq!((bench.tally(1).volume(), bench.tally(2).volume()), (bench.sent(1), 0.0));
}

#[test]
fn an_unknown_trunk_is_a_fault_that_names_it() {
    let mut bench = Bench::new(at_rate(1), Profile::default());
    bench.options.switch.trunks = vec!["uplink".into()];
    bench.start();
    bench.wait(1000);
    assert!(bench.has_problem("no port \"uplink\"") && bench.our_rules().is_empty());
}

#[test]
fn a_change_of_ports_that_does_not_matter_changes_no_rule() {
    let mut bench = Bench::up(at_rate(1));
    bench.wait(500);
    bench.to_switch.clear();
    let status = PortStatus { reason: PortStatus::MODIFY, port: Port { number: 3, ..Port::default() } };
    bench.agent.handle_message(bench.now, Message::new(0, Body::PortStatus(status)));
    bench.wait(500);
    assert!(!bench.to_switch.is_empty() && !bench.to_switch.iter().any(|(_, body)| matches!(body, Body::FlowMod(_))));
}

#[test]
fn a_switch_that_falls_silent_is_hung_up_on() {
    let mut bench = Bench::up(at_rate(1));
    bench.wait(60_000);
    assert_eq!(bench.hangups, 0);
    bench.connected = false;
    bench.wait(11_000);
    assert_eq!((bench.hangups, bench.agent.status().state), (1, State::Down));
}

#[test]
fn a_switch_of_another_version_is_a_fault() {
    let mut bench = Bench::new(at_rate(1), Profile::default());
    bench.agent.switch_connected(bench.now, None);
    bench.agent.handle_message(bench.now, Message::new(1, Body::Hello(Hello { version: 1, bitmap: None })));
    assert!(bench.has_problem("does not speak OpenFlow 1.3"));
}
