//! What an operator reads when a standard switch will not do.

use flowpick_detect::{Dedup, Unit};
use flowpick_model::{Exit, Profile, Select};
use flowpick_openflow::{Action, Body, Bucket, Field, Group, GroupKind, GroupMod, Match, Rule};
use flowpick_pipeline::{Refusal, Sampler, SwitchOptions, survey};

use crate::model::Model;
use crate::session::{FIVE_TUPLE, Session, accounting, with_trunks};

fn sampling(sampler: Sampler) -> SwitchOptions {
    SwitchOptions { sampler, ..SwitchOptions::default() }
}

fn list(refusals: impl IntoIterator<Item = Refusal>) -> String {
    refusals.into_iter().map(|refusal| format!("{refusal}\n")).collect()
}

#[test]
fn a_sampler_that_would_not_be_honest_is_refused_with_the_reason() {
    let able = Profile::default;
    let per_flow = Profile { select: Some(Select::PerFlow), payload_match: false, ..able() };
    let switches = [
        (per_flow.clone(), Sampler::Auto),
        (per_flow, Sampler::RoundRobin),
        (Profile { select: Some(Select::RoundRobin), ..able() }, Sampler::Select),
        (Profile { select: None, ..able() }, Sampler::Select),
        (Profile { payload_match: false, ..able() }, Sampler::Checksum),
        (Profile { length_match: false, ..able() }, Sampler::Compare),
        (able(), Sampler::Ovs),
    ];
    let by_switch = switches.map(|(profile, sampler)| Model::new(profile).layout(&sampling(sampler)).unwrap_err());
    let plans = [
        (Sampler::Compare, Unit::Packets, 100),
        (Sampler::Compare, Unit::Bytes, 65_537),
        (Sampler::Checksum, Unit::Packets, 65_537),
    ];
    let by_plan = plans.map(|(sampler, unit, rate)| {
        Model::with(sampler).1.compile(&accounting(&[(FIVE_TUPLE, unit, rate)], Dedup::Edge)).unwrap_err()
    });
    insta::assert_snapshot!(list(by_switch.into_iter().chain(by_plan)));
}

#[test]
fn a_switch_with_no_room_in_front_of_its_forwarding_is_refused() {
    let from_port = Rule::new(0, 5).matching(Match::any().with(Field::InPort, 1u8));
    let forward_table = |table| SwitchOptions { forward_table: Some(table), ..SwitchOptions::default() };
    let cases = [
        (vec![], SwitchOptions::default()),
        (vec![], forward_table(254)),
        (vec![Rule::new(0, 0).apply([Action::output(2)])], SwitchOptions::default()),
        (vec![Rule::new(0, 0).goto(9), from_port.clone().goto(10)], SwitchOptions::default()),
        (vec![from_port.goto(10)], SwitchOptions::default()),
        (vec![Rule::new(0, 0).goto(9)], forward_table(10)),
        (vec![Rule::new(0, 65_535).goto(9)], SwitchOptions::default()),
        (vec![Rule::new(0, 0).goto(3), Rule::new(2, 0)], SwitchOptions::default()),
        (vec![Rule::new(0, 0).goto(9)], with_trunks(&["eth9"])),
    ];
    insta::assert_snapshot!(list(cases.map(|(rules, options)| {
        let mut model = Model::empty(Profile::default());
        rules.into_iter().for_each(|rule| model.add(rule));
        let accounting = accounting(&[(FIVE_TUPLE, Unit::Bytes, 100)], Dedup::Edge);
        model.layout(&options).and_then(|layout| layout.compile(&accounting)).unwrap_err()
    })));
}

#[test]
fn rules_for_frames_without_ip_may_stay_in_table_0() {
    let mut model = Model::empty(Profile::default());
    model.switch.forward(None, Exit::Port(2)).unwrap();
    model.add(
        Rule::new(0, 65_535).matching(Match::any().with(Field::EthType, 0x88ccu16)).apply([Action::controller(99)]),
    );
    assert!(model.layout(&SwitchOptions::default()).is_ok());
}

#[test]
fn a_switch_with_too_little_metadata_is_refused() {
    let options = SwitchOptions::default();
    let mut facts = Model::new(Profile::default()).probed_facts(&options);
    facts.table_features[2].metadata_write = 0xffff;
    assert!(
        survey(&facts, &options).unwrap_err().reason.starts_with("table 2 of switch \"s1\" has too little metadata")
    );
}

#[test]
fn someone_else_s_group_among_flowpick_s_ids_is_refused() {
    let mut model = Model::new(Profile::default());
    let group = Group { id: 0xf100_0021, kind: GroupKind::All, buckets: vec![Bucket::new(0, vec![Action::output(1)])] };
    model.send(vec![Body::GroupMod(GroupMod::Add(group))]);
    assert_eq!(
        model.layout(&SwitchOptions::default()).unwrap_err().reason,
        "switch \"s1\" already uses group 0xf1000021"
    );
}
