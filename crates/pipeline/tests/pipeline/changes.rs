//! An agent may die after any message.

use flowpick_detect::{Dedup, FlowKey, Unit};
use flowpick_model::{Exit, Profile};
use flowpick_openflow::{Action, Body, Field, FlowMod, Match, Rule};
use flowpick_packet::Headers;
use flowpick_pipeline::{Accounting, Cookie, Sampler, SwitchOptions, removal};

use crate::model::{Model, SAMPLERS, key, packet};
use crate::session::{FIVE_TUPLE, Session, accounting, with_trunks};

/// Between barriers a switch may work in any order, so the backward one is tried too.
fn reversed_between_barriers(mut changes: Vec<Body>) -> Vec<Body> {
    changes.split_mut(|body| *body == Body::BarrierRequest).for_each(<[Body]>::reverse);
    changes
}

fn assert_forwards_throughout(model: &mut Model, changes: Vec<Body>) {
    let v6 =
        Headers { key: Some(key("2001:db8::1", "2001:db8::2", FlowKey::UDP, 1, 2)), ..packet(FlowKey::UDP, 90, 0) };
    let tagged = Headers { vlan: Some(0x4007), ..packet(FlowKey::TCP, 300, 0) };
    let packets =
        [packet(FlowKey::TCP, 1514, 0), packet(1, 64, 0), v6, tagged, Headers { length: 60, ..Headers::default() }];
    for change in changes {
        model.send(vec![change.clone()]);
        for (port, headers) in [1, 3].into_iter().flat_map(|port| packets.map(|headers| (port, headers))) {
            assert_eq!(model.pass(port, &headers).0, [(2, headers)], "after {change:?}");
        }
    }
}

#[test]
fn packets_leave_as_they_came_after_every_single_change() {
    let lanes = [(FIVE_TUPLE, Unit::Bytes, 3000), ("dst/24", Unit::Bytes, 40_000), ("dport", Unit::Bytes, 1)];
    for order in [|changes| changes, reversed_between_barriers] {
        let mut model = Model::empty(Profile::default());
        model.switch.forward(None, Exit::Unmarked(2)).unwrap();
        // The owner's rules would notice metadata that flowpick left behind.
        for bit in 0..64 {
            let stray = Match::any().with_masked(Field::Metadata, 1u64 << bit, 1u64 << bit);
            model.add(Rule::new(flowpick_model::Switch::FORWARD_TABLE, 9).matching(stray));
        }
        let before = model.held();
        for sampler in SAMPLERS {
            let layout = model.layout(&SwitchOptions { sampler, ..with_trunks(&["p3"]) }).unwrap();
            let steps = [(0..1, Dedup::Edge), (0..3, Dedup::Vlan), (1..3, Dedup::None), (0..2, Dedup::Vlan)];
            for (step, (range, dedup)) in (0..).zip(steps) {
                let accounting = Accounting { step, ..accounting(&lanes[range], dedup) };
                let pipeline = layout.compile(&accounting).unwrap();
                let changes = order(pipeline.difference(&model.held()));
                assert_forwards_throughout(&mut model, changes);
                for (index, (lane, _)) in accounting.lanes.iter().enumerate() {
                    let key = lane.key.rule_key(&packet(1, 64, 0).key.unwrap());
                    model.add(pipeline.count_rule(index, &key, 5).unwrap());
                }
                assert_eq!(pipeline.difference(&model.held()), [], "{sampler}");
                assert_eq!(
                    model.flows((Cookie::Count { lane: 0, id: 5 }.encode(), !(0xf << 40))).len(),
                    accounting.lanes.len()
                );
            }
        }
        let changes = order(removal(&model.held()));
        assert_forwards_throughout(&mut model, changes);
        assert_eq!(model.held(), before);
    }
}

#[test]
fn a_packet_has_exactly_one_chance_while_the_rate_and_the_pattern_change() {
    for sampler in [Sampler::Checksum, Sampler::Compare] {
        let (mut model, layout) = Model::with(sampler);
        let compile = |rate, step| {
            layout.compile(&Accounting { step, ..accounting(&[(FIVE_TUPLE, Unit::Bytes, rate)], Dedup::Edge) }).unwrap()
        };
        model.install(&compile(512, 0));
        for (rate, step) in [(512, 1), (256, 2), (1, 3), (512, 4)] {
            for change in compile(rate, step).difference(&model.held()) {
                model.send(vec![change]);
                let draws = (0..512).flat_map(|checksum| model.draws(&packet(FlowKey::UDP, 100, checksum)));
                let estimate: f64 = draws.map(|draw| draw.weight(Unit::Packets, 100)).sum();
                assert_eq!(estimate.round(), 512.0, "{sampler} at {rate}");
            }
        }
    }
}

#[test]
fn a_rule_that_someone_deleted_or_edited_is_put_back_and_nothing_else_is_sent() {
    let (mut model, layout) = Model::with(Sampler::Select);
    let pipeline = layout.compile(&accounting(&[(FIVE_TUPLE, Unit::Bytes, 9000)], Dedup::Edge)).unwrap();
    model.install(&pipeline);
    let rules = &pipeline.contents().rules;
    model.send(vec![Body::FlowMod(FlowMod::delete_strict(&rules[0]))]);
    model.add(rules[5].clone().apply([Action::output(4)]));

    let add = |rule: &Rule| [Body::FlowMod(FlowMod::add(rule.clone())), Body::BarrierRequest];
    assert_eq!(pipeline.difference(&model.held()), [add(&rules[5]), add(&rules[0])].concat());
}

#[test]
fn a_group_that_someone_else_has_come_to_use_is_left_in_place() {
    let (mut model, layout) = Model::with(Sampler::Select);
    let pipeline = layout.compile(&accounting(&[(FIVE_TUPLE, Unit::Packets, 10)], Dedup::Edge)).unwrap();
    model.install(&pipeline);
    let theirs = Rule::new(201, 1).apply([Action::Group(pipeline.contents().groups[0].id)]);
    model.add(theirs.clone());
    let changes = removal(&model.held());
    model.send(changes);
    assert!(model.held().rules.contains(&theirs));
}
