//! Each packet is accounted once in each lane.

use std::collections::BTreeSet;

use flowpick_detect::{Dedup, FlowKey, Unit};
use flowpick_packet::Headers;
use flowpick_pipeline::{Cookie, Sampler};

use crate::model::{Model, key};
use crate::session::{FIVE_TUPLE, Session, accounting};

pub(crate) const KEYS: [&str; 8] =
    [FIVE_TUPLE, "src,dst", "dst/24/48", "src/0/0", "proto", "dport", "src/17/65,sport", "sport,dport"];

/// Keys that differ from each other in one field, with the awkward values among them.
pub(crate) fn five_tuples() -> Vec<FlowKey> {
    let pairs = [
        ("198.18.0.1", "198.19.0.1"),
        ("198.18.0.1", "198.19.0.2"),
        ("198.18.128.1", "198.19.1.1"),
        ("2001:db8::1", "2001:db8:1::1"),
        ("2001:db8:0:0:8000::1", "2001:db8:1::2"),
    ];
    let rest =
        [(6, 1, 80), (6, 0, 80), (6, 1, 0), (6, 0, 0), (17, 1, 80), (17, 0, 0), (132, 1, 80), (47, 0, 0), (1, 0, 0)];
    pairs.iter().flat_map(|(src, dst)| rest.map(|(proto, sport, dport)| key(src, dst, proto, sport, dport))).collect()
}

#[test]
fn in_each_of_eight_lanes_a_packet_meets_its_own_count_rule_or_else_is_sampled() {
    for sampler in [Sampler::Select, Sampler::Checksum] {
        let (mut model, layout) = Model::with(sampler);
        let accounting = accounting(&KEYS.map(|key| (key, Unit::Bytes, 1)), Dedup::None);
        let pipeline = layout.compile(&accounting).unwrap();
        model.install(&pipeline);
        let tuples = five_tuples();
        let mut ruled = BTreeSet::new();
        for (lane, (spec, _)) in accounting.lanes.iter().enumerate() {
            ruled.extend(tuples.iter().skip(lane).step_by(7).map(|tuple| (lane, spec.key.rule_key(tuple))));
        }
        for (id, (lane, key)) in (0..).zip(&ruled) {
            model.add(pipeline.count_rule(*lane, key, id).unwrap());
        }
        let rule_key = |lane: usize, tuple| accounting.lanes[lane].0.key.rule_key(tuple);

        for tuple in &tuples {
            let sampled: Vec<usize> = model.draws(&Headers::new(*tuple, 100)).iter().map(|draw| draw.lane).collect();
            let unruled: Vec<usize> = (0..8).filter(|&lane| !ruled.contains(&(lane, rule_key(lane, tuple)))).collect();
            assert_eq!(sampled, unruled, "{tuple:?}");
        }
        for (id, &(lane, key)) in (0..).zip(&ruled) {
            let packets = tuples.iter().filter(|tuple| rule_key(lane, tuple) == key).count() as u64;
            assert_eq!(model.counter(Cookie::Count { lane, id }).packets, packets);
        }
        let read: BTreeSet<_> = model.held().rules.iter().filter_map(|rule| pipeline.read_count_rule(rule)).collect();
        assert_eq!(read, ruled);
    }
}

#[test]
fn count_rules_of_one_lane_never_overlap() {
    let (_, layout) = Model::with(Sampler::Select);
    let accounting = accounting(&KEYS.map(|key| (key, Unit::Packets, 1)), Dedup::None);
    let pipeline = layout.compile(&accounting).unwrap();
    for (index, (lane, _)) in accounting.lanes.iter().enumerate() {
        let keys: BTreeSet<FlowKey> = five_tuples().iter().map(|tuple| lane.key.rule_key(tuple)).collect();
        let rules: Vec<_> = keys.iter().map(|key| pipeline.count_rule(index, key, 0).unwrap()).collect();
        for rule in &rules {
            assert_eq!(rules.iter().filter(|other| other.matches.overlaps(&rule.matches)).count(), 1, "{rule}");
        }
    }
}

#[test]
fn there_is_no_rule_for_what_is_not_a_rule_key() {
    let (_, layout) = Model::with(Sampler::Select);
    let lanes = [("dst/24", Unit::Bytes, 1), (FIVE_TUPLE, Unit::Bytes, 1)];
    let pipeline = layout.compile(&accounting(&lanes, Dedup::None)).unwrap();
    let tuple = five_tuples()[0];
    for (lane, key) in [(0, tuple), (2, tuple), (0, FlowKey::default()), (1, FlowKey { proto: 47, ..tuple })] {
        assert_eq!(pipeline.count_rule(lane, &key, 0), None);
    }
}
