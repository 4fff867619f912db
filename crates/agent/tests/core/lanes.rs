//! Monitors come and go, and the others lose nothing.

use std::sync::Arc;

use flowpick_detect::{Detection, Lane, Monitor, MonitorSource, State, Tally, Threshold, Unit, Window};
use flowpick_link::Suspect;
use flowpick_model::{Profile, Switch};
use flowpick_openflow::{Body, FlowMod, Rule};
use flowpick_pipeline::Sampler;

use crate::bench::{Bench, assert_near, at_rate, flow};

fn monitor(key: &str, unit: Unit) -> Monitor {
    let monitor = Monitor::new(key, key.parse().unwrap(), unit, Window::All, Threshold::Share(0.1));
    Monitor { source: MonitorSource::Api, ..monitor }
}

fn with(rate: u64, added: &[&Monitor]) -> Detection {
    let mut detection = at_rate(rate);
    detection.monitors.extend(added.iter().copied().cloned());
    detection
}

/// Flow 1 is the suspect in each lane.
fn change_to(bench: &mut Bench, detection: Detection) {
    let suspect = |(lane, index): (Lane, u8)| Suspect { lane: index, key: lane.key.rule_key(&flow(1)) };
    bench.plan.suspects = detection.lanes().into_iter().zip(0..).map(suspect).collect();
    bench.plan.detection = Arc::new(detection);
    bench.send_plan();
}

fn reported(bench: &Bench, lane: Lane) -> Tally {
    let mut sum = Tally::default();
    let reports = bench.reports.values().flat_map(|report| &report.lanes).filter(|report| report.lane == lane);
    reports.flat_map(|report| &report.flows).for_each(|(_, tally)| sum += *tally);
    sum
}

#[test]
fn a_lane_loses_no_byte_while_those_before_and_after_it_come_and_go() {
    let (before, stays, after) =
        (monitor("dst/24", Unit::Packets), monitor("src", Unit::Bytes), monitor("dport", Unit::Bytes));
    let mut bench = Bench::up(with(1, &[&before, &stays]));
    let rounds: [&[&Monitor]; 7] = [
        &[&before, &stays],
        &[&stays],
        &[&stays, &after],
        &[&before, &stays, &after],
        &[&after, &stays],
        &[&stays, &before],
        &[&stays],
    ];
    for added in rounds {
        change_to(&mut bench, with(1, added));
        if bench.truth.is_empty() {
            bench.wait(50);
        }
        bench.traffic(1..4, 730);
        assert_eq!(bench.count_rules().len(), 1 + added.len());
    }
    bench.wait(1000);

    let sent = bench.truth.values().sum::<u64>() as f64;
    for lane in [at_rate(1).lanes()[0], stays.lane()] {
        let tally = reported(&bench, lane);
        assert_eq!((tally.volume(), tally.counted, tally.slack), (sent, bench.sent(1), 0.0), "{lane:?}");
    }
    assert_eq!((bench.missing_slots(), bench.agent.status().malformed), (0, 0));
}

#[test]
fn a_new_lane_is_reported_from_its_first_whole_slot() {
    let mut bench = Bench::up(at_rate(1));
    bench.traffic([2], 250);
    let added = monitor("dst/24", Unit::Packets);
    bench.plan.detection = Arc::new(with(1, &[&added]));
    bench.send_plan();
    bench.traffic([2], 1000);

    let reports = bench.reports.values().flat_map(|report| &report.lanes).filter(|report| report.lane == added.lane());
    let volumes: Vec<f64> = reports.map(|report| report.totals.volume).collect();
    assert!(volumes.len() >= 8 && volumes.iter().all(|packets| *packets == 100.0), "{volumes:?}");
}

#[test]
fn a_fixed_rate_gives_a_lane_in_the_other_unit_about_as_many_samples() {
    let added = monitor("dst/24", Unit::Packets);
    let mut bench = Bench::up(with(16_384, &[&added]));
    bench.traffic(0..20, 2000);
    let samples = |unit| bench.sightings.iter().filter(|(_, sighting)| sighting.lane.unit == unit).count() as f64;
    assert_near(samples(Unit::Packets), samples(Unit::Bytes), 0.15);
}

#[test]
fn a_lane_that_the_switch_cannot_take_is_named_and_the_others_go_on() {
    let (unfit, fit) = (monitor("dst/24", Unit::Packets), monitor("src", Unit::Bytes));
    let mut bench = Bench::new(with(1, &[&unfit]), Profile::default());
    bench.options.switch.sampler = Sampler::Compare;
    let mut bench = bench.started();
    for added in [&[&unfit][..], &[&unfit, &fit]] {
        change_to(&mut bench, with(1, added));
        bench.traffic(1..3, 1000);
        assert!(bench.has_problem("the monitors of dst/24") && bench.has_problem("it samples bytes"));
        assert_eq!((bench.agent.status().state, bench.count_rules().len()), (State::Up, added.len()));
    }
    bench.wait(1000);
    assert_eq!((bench.tally(1).volume(), bench.missing_slots()), (bench.sent(1), 0));
    let reports = bench.reports.values().flat_map(|report| &report.lanes).filter(|report| report.lane == unfit.lane());
    assert!(reports.map(|report| report.totals.unknown).sum::<f64>() >= 4000.0, "the bounds allow for every packet");

    change_to(&mut bench, with(1, &[&fit]));
    assert_eq!(bench.agent.status().problems, [""; 0]);
}

#[test]
fn a_lane_for_which_there_is_no_table_costs_the_others_nothing() {
    let mut bench = Bench::new(at_rate(1), Profile::default());
    for table in 3..Switch::FORWARD_TABLE {
        bench.meddle(Body::FlowMod(FlowMod::add(Rule::new(table, 1).goto(Switch::FORWARD_TABLE))));
    }
    let mut bench = bench.started();
    change_to(&mut bench, with(1, &[&monitor("src", Unit::Bytes)]));
    bench.traffic(1..3, 1000);
    bench.wait(1000);
    assert!(bench.has_problem("the monitors of src by bytes") && bench.has_problem("free tables"));
    assert_eq!((bench.totals().volume, bench.missing_slots()), (bench.sent(1) + bench.sent(2), 0));
}

#[test]
fn a_lane_whose_rules_the_switch_refuses_is_left_out() {
    let mut detection = at_rate(4);
    detection.monitors.iter_mut().for_each(|monitor| monitor.unit = Unit::Packets);
    // A lane by bytes needs a rule for each size of frame.
    let mut bench = Bench::new(detection.clone(), Profile { table_size: 8, ..Profile::default() }).started();
    change_to(&mut bench, detection.clone());
    bench.wait(50);
    bench.traffic([1], 730);

    detection.monitors.push(monitor("src", Unit::Bytes));
    change_to(&mut bench, detection);
    bench.traffic([1], 4000);
    bench.wait(1000);

    assert!(bench.has_problem("the monitors of src by bytes") && bench.has_problem("make room in table"));
    assert_eq!((bench.agent.status().state, bench.tally(1).counted.round()), (State::Up, 4730.0));
    assert!(bench.missing_slots() <= 2);
}

#[test]
fn a_lane_whose_new_rate_waits_for_anothers_does_not_overshoot() {
    let added = monitor("src", Unit::Packets);
    let coarsest = |monitors: Vec<Monitor>| {
        let mut bench =
            Bench::up(Detection { sample_budget: 2000 * monitors.len() as u32, monitors, ..Detection::default() });
        bench.traffic(0..100, 1500);
        let reports =
            bench.reports.values().flat_map(|report| &report.lanes).filter(|report| report.lane == added.lane());
        reports.map(|report| report.totals.weight).fold(0.0, f64::max)
    };
    let first = monitor("dst", Unit::Bytes);
    assert_eq!(coarsest(vec![first, added.clone()]), coarsest(vec![added.clone()]));
}
