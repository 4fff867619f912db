//! Every sampler of a standard switch, against what was really sent.

use std::time::Duration;

use flowpick_detect::{Dedup, FlowKey, Unit};
use flowpick_model::{Profile, Select};
use flowpick_openflow::{Body, Counters, Field};
use flowpick_packet::Headers;
use flowpick_pipeline::{Accounting, Cookie, Delivery, Layout, Pipeline, Sampler, SwitchOptions};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::model::{Model, SAMPLERS, packet};
use crate::session::{FIVE_TUPLE, Session, accounting};

fn one_lane(unit: Unit, rate: u64) -> Accounting {
    accounting(&[(FIVE_TUPLE, unit, rate)], Dedup::Edge)
}

fn compile(layout: &Layout, unit: Unit, rate: u64, step: u64) -> Pipeline {
    layout.compile(&Accounting { step, ..one_lane(unit, rate) }).unwrap()
}

/// Sends frames of one length until about 2,000 should have been sampled, which leaves a standard error near 2.2%.
fn assert_unbiased(model: &mut Model, unit: Unit, rate: u64, length: u32, what: &str) {
    let size = if unit == Unit::Bytes { u64::from(length) } else { 1 };
    let packets = 2000 * rate.div_ceil(size);
    let mut random = StdRng::seed_from_u64(length.into());
    let (mut estimate, mut variance, mut samples) = (0.0, 0.0, 0);
    for _ in 0..packets {
        let proto = if random.random() { FlowKey::TCP } else { FlowKey::UDP };
        for draw in model.draws(&packet(proto, length, random.random())) {
            let weight = draw.weight(unit, length);
            (estimate, variance) = (estimate + weight, variance + weight * weight * (1.0 - draw.probability));
            samples += 1;
        }
    }
    let truth = (packets * size) as f64;
    let report = format!("{what} by {unit}, {length} bytes: {estimate} for {truth}, from {samples} samples");
    assert!((estimate - truth).abs() <= 4.0 * variance.sqrt() + 1e-6, "{report}");
    assert!(samples > 700, "{report}");
}

#[test]
fn each_sampler_is_unbiased_for_frames_of_every_size() {
    for sampler in SAMPLERS {
        let (mut model, layout) = Model::with(sampler);
        model.install(&compile(&layout, Unit::Bytes, 5000, 3));
        for length in [64, 127, 128, 255, 256, 511, 512, 1023, 1024, 1514, 2048, 4096, 9018, 65_000] {
            assert_unbiased(&mut model, Unit::Bytes, 5000, length, &sampler.to_string());
        }
        for rate in [3, 100].into_iter().filter(|_| sampler != Sampler::Compare) {
            model.install(&compile(&layout, Unit::Packets, rate, 3));
            assert_unbiased(&mut model, Unit::Packets, rate, 200, &sampler.to_string());
        }
    }
}

#[test]
fn a_switch_that_cannot_match_lengths_still_estimates_bytes() {
    let mut model = Model::new(Profile { length_match: false, ..Profile::default() });
    let layout = model.layout(&SwitchOptions::default()).unwrap();
    model.install(&compile(&layout, Unit::Bytes, 1500, 0));
    for length in [64, 1514] {
        assert_unbiased(&mut model, Unit::Bytes, 1500, length, "select");
    }
}

/// With nothing left to chance, the estimate must be the truth itself, but for a round that is not over.
#[test]
fn over_all_checksums_or_many_rounds_the_estimate_is_exact() {
    let cases = [(Sampler::Checksum, 102_400), (Sampler::Compare, 65_536), (Sampler::RoundRobin, 1536 * 32)];
    for (sampler, rate) in cases {
        let (mut model, layout) = Model::with(sampler);
        model.install(&compile(&layout, Unit::Bytes, rate, 12_345));
        for length in [64, 333, 1514] {
            let draws = (0..=u16::MAX).flat_map(|checksum| model.draws(&packet(FlowKey::TCP, length, checksum)));
            let estimate: f64 = draws.map(|draw| draw.weight(Unit::Bytes, length)).sum();
            let allowed = if sampler == Sampler::RoundRobin { 2.0 * rate as f64 } else { 0.01 };
            assert!((estimate - 65_536.0 * f64::from(length)).abs() < allowed, "{sampler}, {length}: {estimate}");
        }
    }
}

#[test]
fn a_rate_beyond_the_reach_of_one_group_s_weights_is_reached_by_a_chain() {
    let (mut model, layout) = Model::with(Sampler::Select);
    let pipeline = compile(&layout, Unit::Packets, 1_000_000, 0);
    model.install(&pipeline);
    let odds = |group: &flowpick_openflow::Group| f64::from(group.buckets[1].weight) + 1.0;
    let one_in: f64 = model.held().groups.iter().map(odds).product();
    assert!((one_in / 1e6 - 1.0).abs() < 0.002, "{one_in}");
}

#[test]
fn with_rotation_a_flow_whose_packets_all_have_one_checksum_gets_its_true_volume() {
    for sampler in [Sampler::Checksum, Sampler::Compare] {
        let (mut model, layout) = Model::with(sampler);
        assert!(layout.rotates());
        let flows =
            [packet(FlowKey::UDP, 64, 0), packet(FlowKey::UDP, 700, 0xffff), packet(FlowKey::TCP, 1514, 0xbeef)];
        let mut estimates = [0.0; 3];
        let mut held = model.held();
        for step in 1000..1000 + 2048 {
            let pipeline = compile(&layout, Unit::Bytes, 2048, step);
            model.send(pipeline.difference(&held));
            held = pipeline.contents().clone();
            for (flow, estimate) in flows.iter().zip(&mut estimates) {
                *estimate += model.draws(flow).iter().map(|draw| draw.weight(Unit::Bytes, flow.length)).sum::<f64>();
            }
        }
        assert_eq!(estimates.map(f64::round), flows.map(|flow| f64::from(2048 * flow.length)), "{sampler}");
    }
}

#[test]
fn with_rotation_round_robin_sees_both_of_two_flows_that_take_turns() {
    let (mut model, layout) = Model::with(Sampler::RoundRobin);
    assert!(layout.rotates());
    let flows = [packet(FlowKey::TCP, 200, 0), packet(FlowKey::UDP, 200, 0)];
    let (mut estimates, mut held) = ([0.0; 2], model.held());
    for step in 0..1000 {
        let pipeline = compile(&layout, Unit::Bytes, 1536, step);
        model.send(pipeline.difference(&held));
        held = pipeline.contents().clone();
        // Less than a whole round, so a favoured first packet would show too.
        for turn in 0..6 {
            estimates[turn % 2] += model.draws(&flows[turn % 2]).iter().map(|draw| 1.0 / draw.probability).sum::<f64>();
        }
    }
    // Each estimate has a standard error of 120.
    assert!(estimates.iter().all(|estimate| (estimate - 3000.0).abs() < 480.0), "{estimates:?}");
}

#[test]
fn comparing_takes_two_rules_a_bit_and_a_rotation_changes_only_the_gates() {
    let mut model = Model::new(Profile::default());
    let fixed = SwitchOptions { sampler: Sampler::Compare, rotation: None, ..SwitchOptions::default() };
    let pipeline = compile(&model.layout(&fixed).unwrap(), Unit::Bytes, 65_536, 0);
    let compares = pipeline.contents().rules.iter().filter(|rule| rule.matches.get(Field::FrameLength).is_some());
    assert_eq!(compares.count(), 2 * 2 * 16);
    model.install(&pipeline);
    assert_eq!([1513, 1514].map(|checksum| model.draws(&packet(FlowKey::UDP, 1514, checksum)).len()), [1, 0]);

    let (_, layout) = Model::with(Sampler::Compare);
    let [before, after] = [1, 2].map(|step| compile(&layout, Unit::Bytes, 65_536, step));
    assert_eq!(after.difference(before.contents()).iter().filter(|body| matches!(body, Body::FlowMod(_))).count(), 4);
}

fn packets_without_a_checksum() -> [Headers; 3] {
    let fragment = |proto| Headers { fragment: true, checksum: None, ..packet(proto, 1000, 0) };
    [packet(1, 100, 0), fragment(FlowKey::UDP), fragment(FlowKey::TCP)]
}

#[test]
fn what_a_checksum_sampler_cannot_see_is_counted_and_nothing_else_is() {
    for sampler in [Sampler::Checksum, Sampler::Compare] {
        let (mut model, layout) = Model::with(sampler);
        let pipeline = compile(&layout, Unit::Bytes, 8192, 0);
        model.install(&pipeline);
        let counted = packet(47, 500, 0);
        model.add(pipeline.count_rule(0, &counted.key.unwrap(), 1).unwrap());
        for headers in packets_without_a_checksum().iter().chain([&counted]) {
            assert_eq!(model.pass(1, headers), (vec![(2, *headers)], vec![]));
        }
        for checksum in 0..8192 {
            model.pass(1, &packet([FlowKey::TCP, FlowKey::UDP][checksum as usize / 4096], 1000, checksum));
        }
        model.install(&compile(&layout, Unit::Bytes, 1, 1));
        assert_eq!(model.counter(Cookie::Unseen { lane: 0 }), Counters { packets: 3, bytes: 2100 }, "{sampler}");
    }
}

#[test]
fn rate_one_takes_every_packet_with_every_sampler() {
    for (sampler, unit) in SAMPLERS.into_iter().flat_map(|sampler| [(sampler, Unit::Bytes), (sampler, Unit::Packets)]) {
        if (sampler, unit) == (Sampler::Compare, Unit::Packets) {
            continue;
        }
        let (mut model, layout) = Model::with(sampler);
        model.install(&compile(&layout, unit, 1, 7));
        for headers in packets_without_a_checksum().into_iter().chain([packet(FlowKey::TCP, 54, 9)]) {
            let probabilities: Vec<f64> = model.draws(&headers).iter().map(|draw| draw.probability).collect();
            assert_eq!(probabilities, [1.0], "{sampler} by {unit}");
        }
        assert_eq!(model.draws(&Headers { length: 60, ..Headers::default() }), []);
    }
}

#[test]
fn samples_can_leave_through_a_monitor_port() {
    let (mut model, layout) = Model::with(Sampler::RoundRobin);
    model
        .install(&layout.compile(&Accounting { delivery: Delivery::Port(7), ..one_lane(Unit::Packets, 100) }).unwrap());
    let headers = packet(FlowKey::UDP, 100, 0);
    let ports: Vec<u32> = (0..1000).flat_map(|_| model.pass(1, &headers).0).map(|(port, _)| port).collect();
    assert_eq!([2, 7].map(|wanted| ports.iter().filter(|&&port| port == wanted).count()), [1000, 10]);
}

#[test]
fn sampling_stops_when_the_lease_runs_out_and_forwarding_does_not() {
    for sampler in SAMPLERS {
        let (mut model, layout) = Model::with(sampler);
        let pipeline = layout.compile(&Accounting { lease: Some(10), ..one_lane(Unit::Bytes, 1024) }).unwrap();
        model.install(&pipeline);
        let headers = packet(FlowKey::TCP, 1514, 0);
        for (wait, renew, samples) in [(8, true, 1), (8, false, 1), (8, false, 0), (8, true, 1)] {
            model.now = model.now + Duration::from_secs(wait);
            model.send(if renew { pipeline.renewal() } else { Vec::new() });
            let (departures, draws) = model.pass(1, &headers);
            assert_eq!((departures, draws.len()), (vec![(2, headers)], samples), "{sampler}");
        }
    }
}

#[test]
fn auto_takes_the_best_that_the_switch_does_honestly() {
    let choices = [
        (Some(Select::WeightedRandom), Sampler::Select),
        (Some(Select::RoundRobin), Sampler::RoundRobin),
        (Some(Select::PerFlow), Sampler::Checksum),
        (None, Sampler::Checksum),
    ];
    for (select, sampler) in choices {
        let mut model = Model::new(Profile { select, ..Profile::default() });
        let before = model.held();
        assert_eq!(model.layout(&SwitchOptions::default()).unwrap().sampler(), sampler, "{select:?}");
        assert_eq!(model.held(), before);
    }
}
