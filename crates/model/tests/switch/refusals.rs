//! What a switch refuses.

use flowpick_model::Select;

use crate::groups::{add_group, group};
use crate::*;

fn matching(matches: Match) -> Body {
    add(Rule::new(0, 1).matching(matches))
}

fn doing(action: Action) -> Body {
    add(Rule::new(0, 1).apply([action]))
}

#[test]
fn a_wrong_rule_gets_its_error_and_changes_nothing() {
    let cases = [
        (matching(Match::any().with(Field::Ipv4Src, NETWORK)), ErrorCode::BAD_PREREQUISITE),
        (matching(from_host(1).with(Field::IpProto, 17u8).with(Field::TcpDst, 80u8)), ErrorCode::BAD_PREREQUISITE),
        (matching(Match::any().with(Field::VlanPcp, 1u8)), ErrorCode::BAD_PREREQUISITE),
        (matching(Match::any().with_masked(Field::InPort, 1u8, 1u8)), ErrorCode::BAD_MASK),
        (matching(Match::any().with(Field::Reg(0), 1u8)), ErrorCode::BAD_FIELD),
        (matching(Match::any().with(Field::IpPayload(2), 1u8)), ErrorCode::BAD_FIELD),
        (add(Rule::new(254, 0)), ErrorCode::BAD_TABLE),
        (add(Rule::new(3, 0).goto(3)), ErrorCode::BAD_GOTO_TABLE),
        (add(Rule::new(3, 0).goto(254)), ErrorCode::BAD_GOTO_TABLE),
        (add(Rule::new(0, 0).goto(1).goto(2)), ErrorCode::UNSUPPORTED_INSTRUCTION),
        (doing(Action::output(9)), ErrorCode::BAD_OUT_PORT),
        (doing(Action::Group(1)), ErrorCode::BAD_OUT_GROUP),
        (doing(Action::PopVlan), ErrorCode::MATCH_INCONSISTENT),
        (doing(Action::SetField(Field::VlanPcp, 1)), ErrorCode::MATCH_INCONSISTENT),
        (doing(Action::PushVlan(0x800)), ErrorCode::BAD_ARGUMENT),
        (doing(Action::Resubmit(1)), ErrorCode::BAD_ACTION_EXPERIMENTER),
        (Body::Unknown { kind: 29, data: Vec::new() }, ErrorCode::BAD_MESSAGE_TYPE),
        (Body::Hello(Hello { version: 1, bitmap: None }), ErrorCode::INCOMPATIBLE),
    ];
    let mut bench = Bench::new();
    for (body, code) in cases {
        assert_eq!(bench.refusal(body.clone()), code, "{body:?}");
    }
    assert_eq!(bench.switch.rule_count(), 0);
}

#[test]
fn a_full_table_takes_only_replacements_until_a_rule_leaves() {
    let mut bench = Bench::of(Profile { table_size: 2, ..Profile::default() });
    [1, 2, 2].into_iter().for_each(|host| bench.accept(matching(from_host(host))));
    assert_eq!(bench.refusal(matching(from_host(3))), ErrorCode::TABLE_FULL);
    bench.accept(Body::FlowMod(FlowMod::delete_strict(&Rule::new(0, 1).matching(from_host(1)))));
    bench.accept(matching(from_host(3)));
}

#[test]
fn an_overlap_is_refused_on_request_and_only_at_the_same_priority() {
    let mut bench = Bench::new();
    bench.accept(matching(from_host(1)));
    let careful = |priority| Rule { flags: Rule::CHECK_OVERLAP, ..Rule::new(0, priority).matching(from_prefix(0, 24)) };
    assert_eq!(bench.refusal(add(careful(1))), ErrorCode::OVERLAP);
    bench.add(careful(2));
}

#[test]
fn a_wrong_group_gets_its_error() {
    let mut bench = Bench::of(Profile { select: Some(Select::RoundRobin), ..Profile::default() });
    bench.accept(add_group(1, GroupKind::All, &[]));
    bench.accept(add_group(2, GroupKind::All, &[(0, &[Action::Group(1)])]));
    let modify = |id| Body::GroupMod(GroupMod::Modify(group(id, GroupKind::All, &[(0, &[Action::Group(2)])])));
    let cases = [
        (add_group(1, GroupKind::All, &[]), ErrorCode::GROUP_EXISTS),
        (modify(3), ErrorCode::UNKNOWN_GROUP),
        (modify(1), ErrorCode::GROUP_LOOP),
        (add_group(3, GroupKind::All, &[(0, &[Action::Group(4)])]), ErrorCode::BAD_OUT_GROUP),
        (add_group(3, GroupKind::Indirect, &[]), ErrorCode::INVALID_GROUP),
        (add_group(3, GroupKind::Select, &[(1, &[]), (2, &[])]), ErrorCode::WEIGHT_UNSUPPORTED),
        (Body::GroupMod(GroupMod::Delete(1)), ErrorCode::CHAINED_GROUP),
    ];
    for (body, code) in cases {
        assert_eq!(bench.refusal(body.clone()), code, "{body:?}");
    }
}

#[test]
fn a_switch_offers_what_its_profile_has_and_refuses_the_rest() {
    let offers = |bench: &mut Bench| {
        let Reply::TableFeatures(tables) = bench.ask(Request::TableFeatures) else { panic!() };
        let Reply::GroupFeatures(groups) = bench.ask(Request::GroupFeatures) else { panic!() };
        let [payload, length] = [Field::IpPayload(2), Field::FrameLength].map(|field| tables[0].can_match(field));
        [payload, length, groups.supports(GroupKind::Select)]
    };
    assert_eq!(offers(&mut Bench::new()), [true; 3]);

    let mut plain =
        Bench::of(Profile { select: None, payload_match: false, length_match: false, ..Profile::default() });
    assert_eq!(offers(&mut plain), [false; 3]);
    let setup = PayloadTable { payload: Payload::Ip, table: 0, size: 2, offset: 16 };
    assert_eq!(plain.refusal(Body::PayloadTable(setup)), ErrorCode::BAD_EXPERIMENTER);
    assert_eq!(plain.refusal(matching(Match::any().with(Field::FrameLength, 64u8))), ErrorCode::BAD_FIELD);
    assert_eq!(plain.refusal(add_group(1, GroupKind::All, &[])), ErrorCode::BAD_MESSAGE_TYPE);
}
