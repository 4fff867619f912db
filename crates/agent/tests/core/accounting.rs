//! What reports say.

use std::sync::Arc;

use flowpick_detect::{Algorithm, Dedup, Detection, FlowKey, Monitor, Slot, Unit};
use flowpick_model::{Exit, Profile, Switch};
use flowpick_openflow::{Body, Request};
use flowpick_packet::Headers;
use flowpick_pipeline::{Cookie, Sampler};

use crate::bench::{Bench, MILLISECOND, assert_near, at_rate, flow};

#[test]
fn samples_and_counters_leave_no_gap_and_no_overlap_as_rules_come_and_go() {
    let mut bench = Bench::up(Detection { rules: 4, ..at_rate(1) });
    for round in 0..60 {
        bench.suspect((0..4).map(|place| (round * 3 + place * 2) % 10));
        // Some plans are replaced before the switch has carried them out.
        bench.traffic(0..10, [3, 47, 130][round as usize % 3]);
    }
    bench.wait(1000);
    for number in 0..10 {
        let tally = bench.tally(number);
        assert!(tally.counted > 0.0 && tally.sampled > 0.0);
        assert_eq!((tally.volume(), tally.variance, tally.slack), (bench.sent(number), 0.0, 0.0));
    }
    assert_eq!(bench.totals().volume, bench.truth.values().sum::<u64>() as f64);
    assert_eq!((bench.totals().weight, bench.missing_slots()), (0.0, 0));
}

#[test]
fn every_slot_is_reported_also_without_traffic() {
    let mut bench = Bench::up(Detection::default());
    let first = bench.now.slot();
    bench.wait(3000);
    assert_eq!(bench.reports.keys().copied().collect::<Vec<_>>(), (0..30).map(|n| first + n).collect::<Vec<_>>());
    assert!(bench.reports.values().all(|report| report.edition == first.0 && report.lanes.len() == 1));
}

#[test]
fn growth_read_at_an_edge_belongs_to_the_slot_before_it() {
    let mut bench = Bench::up(at_rate(1));
    bench.suspect([1]);
    bench.wait(50);
    bench.traffic([1], 2000);
    let grown = bench.reports.values().filter(|report| report.lanes[0].totals.volume > 0.0);
    let slots: Vec<Slot> = grown.map(|report| report.slot).collect();
    assert!(slots.len() >= 4 && slots.iter().all(|slot| slot.0 % 5 == 4), "{slots:?}");
}

#[test]
fn a_report_does_not_wait_long_for_a_silent_switch_and_says_that_its_counters_lag() {
    let mut bench = Bench::up(at_rate(1));
    bench.suspect([1]);
    bench.wait(1000);
    bench.connected = false;
    bench.wait(2000);
    assert!(*bench.reports.keys().next_back().unwrap() >= bench.now.slot() - 4);
    assert!(bench.totals().lag >= 1.0);
}

#[test]
fn a_switch_whose_counters_are_two_seconds_late_is_missing_unless_it_is_always_that_slow() {
    let mut bench = Bench::up(at_rate(1));
    bench.suspect([1]);
    bench.wait(1000);
    bench.frozen = true;
    bench.traffic([1], 1900);
    assert_eq!(bench.missing_slots(), 0);
    bench.traffic([1], 2100);
    let missing = bench.missing_slots();
    assert!(missing >= 10, "{missing}");

    let mut stall = |milliseconds| {
        bench.frozen = false;
        bench.wait(1);
        bench.frozen = milliseconds > 0;
        bench.traffic([1], milliseconds);
        bench.missing_slots()
    };
    assert_eq!(stall(4000), stall(0));
    bench.wait(1000);
    assert!(bench.missing_slots() <= missing + 4);
    assert_near(bench.tally(1).volume(), bench.sent(1), 1e-9);
}

#[test]
fn samples_are_passed_on_within_ten_milliseconds() {
    let mut bench = Bench::up(at_rate(1));
    let sent = bench.now;
    bench.packet(1, 5);
    bench.wait(50);
    let [(arrived, sighting)] = bench.sightings[..] else { panic!("{:?}", bench.sightings) };
    assert_eq!((sighting.key, sighting.volume), (flow(5), bench.sent(5)));
    assert!(arrived - sent <= 10 * MILLISECOND);
}

#[test]
fn every_sampler_gives_an_unbiased_total_for_longer_than_its_lease() {
    for sampler in [Sampler::Select, Sampler::RoundRobin, Sampler::Checksum, Sampler::Compare] {
        let mut bench = Bench::new(at_rate(4096), Profile::default());
        bench.options.switch.sampler = sampler;
        let mut bench = bench.started();
        bench.wait(70_000);
        bench.traffic(0..10, 4000);
        bench.wait(1000);
        assert_near(bench.totals().volume, bench.truth.values().sum::<u64>() as f64, 0.05);
        assert_eq!((bench.agent.status().sampler, bench.missing_slots()), (sampler.to_string(), 0));
        let heaviest = bench.sightings.iter().map(|(_, sighting)| sighting.volume).fold(0.0, f64::max);
        assert!(heaviest <= 1.2 * bench.totals().weight, "{sampler}: {heaviest}");
    }
}

#[test]
fn a_checksum_pattern_changes_every_second() {
    let mut bench = Bench::new(at_rate(4096), Profile::default());
    bench.options.switch.sampler = Sampler::Checksum;
    let mut bench = bench.started();
    bench.wait(500);
    let before = bench.our_rules();
    bench.wait(1000);
    assert_ne!(bench.our_rules(), before);
}

#[test]
fn an_idle_agent_without_count_rules_does_not_poll() {
    let mut bench = Bench::up(Detection { algorithm: Algorithm::Samples, ..at_rate(4096) });
    bench.to_switch.clear();
    bench.wait(5000);
    let is_poll = |body: &Body| matches!(body, Body::MultipartRequest(Request::Flows(filter)) if filter.cookie == Cookie::COUNTERS.0);
    assert!(!bench.to_switch.iter().any(|(_, body)| is_poll(body)));
    assert!(bench.to_switch.len() < 20, "{:?}", bench.to_switch);
}

#[test]
fn a_new_lane_is_taken_up_under_traffic_and_each_lane_accounts_every_packet() {
    let mut bench = Bench::up(at_rate(1));
    bench.suspect([0]);
    bench.traffic(0..3, 300);
    let mut detection = at_rate(1);
    let victims = Monitor { key: "dst/24".parse().unwrap(), unit: Unit::Packets, ..detection.monitors[0].clone() };
    detection.monitors.push(victims);
    bench.plan.detection = Arc::new(detection);
    bench.send_plan();
    bench.traffic(0..3, 1000);
    bench.wait(1000);
    assert_eq!(bench.missing_slots(), 0);

    bench.reports.clear();
    bench.truth.clear();
    bench.traffic(0..3, 500);
    bench.wait(1000);
    assert_eq!((bench.tally(0).counted, bench.tally(1).sampled), (bench.sent(0), bench.sent(1)));
    assert_eq!(bench.reports.values().map(|report| report.lanes[1].totals.volume).sum::<f64>(), 1500.0);
}

#[test]
fn lost_samples_are_counted_and_enter_the_total_as_unseen() {
    let mut bench = Bench::up(at_rate(1));
    bench.traffic([1], 100);
    bench.agent.handle_lost_samples(bench.now, 50);
    bench.wait(1000);
    assert_near(bench.totals().unseen, bench.sent(1) / 2.0, 0.1);
    assert_near(bench.totals().volume, bench.sent(1) + bench.totals().unseen, 1e-9);
    assert_eq!(bench.agent.status().lost_samples, 50);
}

#[test]
fn traffic_that_has_no_checksum_to_sample_by_is_reported_as_unseen() {
    let mut bench = Bench::new(at_rate(4096), Profile::default());
    bench.options.switch.sampler = Sampler::Checksum;
    let mut bench = bench.started();
    let ping = Headers::new(FlowKey { proto: 1, sport: 0, dport: 0, ..flow(1) }, 100);
    for _ in 0..3000 {
        bench.switch.handle_packet(bench.now, 1, &ping);
        bench.wait(1);
    }
    bench.wait(1000);
    assert_eq!((bench.totals().unseen, bench.totals().volume), (300_000.0, 300_000.0));
}

#[test]
fn marking_is_turned_on_and_off_under_traffic_and_no_mark_leaves_or_is_counted() {
    let mut bench = Bench::new(at_rate(1), Profile::default());
    bench.switch = Switch::new(Profile::default());
    bench.switch.forward(None, Exit::Unmarked(8)).unwrap();
    bench.options.switch.trunks = vec!["p2".into()];
    let mut bench = bench.started();
    bench.suspect([1]);
    let mut sizes = Vec::new();
    for dedup in [Dedup::Vlan, Dedup::Edge] {
        bench.plan.detection = Arc::new(Detection { dedup, ..at_rate(1) });
        bench.send_plan();
        bench.traffic(1..3, 6000);
        sizes.push(bench.our_rules().len());
    }
    bench.wait(1000);
    assert!(sizes[0] > sizes[1], "marking takes rules of its own");
    assert_eq!((bench.tally(1).volume(), bench.tally(2).volume()), (bench.sent(1), bench.sent(2)));
}
