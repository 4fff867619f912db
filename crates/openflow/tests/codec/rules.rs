//! Comparing rules, looking into other people's, and the fields that Open vSwitch lacks.

use flowpick_openflow::*;

use crate::from_hex;

fn encode(rule: Rule) -> Result<Vec<u8>, EncodeError> {
    Message::new(1, Body::FlowMod(FlowMod::add(rule))).encode()
}

#[test]
fn matches_that_mean_the_same_are_equal() {
    let one = Match::any().with(Field::EthType, 0x800u16).with_prefix(Field::Ipv4Dst, 0xc612_0307u32, 24);
    let other = Match::any()
        .with_masked(Field::Ipv4Dst, 0xc612_0000u32, 0xffff_0000u32)
        .with_masked(Field::Ipv4Dst, 0x3ffu32, 0xff00u32)
        .with_prefix(Field::Ipv4Src, 0xc612_0307u32, 0)
        .with_masked(Field::EthType, 0x800u16, 0xffffu16);
    assert_eq!(one, other);
}

#[test]
fn a_prefix_covers_its_addresses_and_overlaps_no_other_prefix() {
    let prefix = |address: u32, length| Match::any().with_prefix(Field::Ipv4Dst, address, length);
    let (network, host) = (prefix(0xc612_0300, 24), prefix(0xc612_0307, 32));
    assert!(network.covers(&host) && Match::any().covers(&network));
    assert!(!host.covers(&network) && !network.covers(&Match::any()));
    assert!(host.overlaps(&network) && !prefix(0xc612_0400, 24).overlaps(&network));
}

#[test]
fn payload_and_length_matches_have_their_documented_bytes() {
    let matches = Match::any().with_masked(Field::IpPayload(2), 0x12u8, 0xffu8).with(Field::FrameLength, 1500u16);
    let bytes = encode(Rule::new(0, 0).matching(matches)).unwrap();
    assert_eq!(
        bytes[48..],
        from_hex("0001001a  ffff 05 08 ff000002 0012 00ff  ffff 02 06 0002464c 05dc  000000000000")
    );

    let setup = PayloadTable { payload: Payload::Ip, table: 7, size: 2, offset: 16 };
    let bytes = Message::new(1, Body::PayloadTable(setup)).encode().unwrap();
    assert_eq!(bytes, from_hex("04040014 00000001  ff000002 ff000001  07 02 0010"));
}

#[test]
fn what_the_wire_cannot_hold_is_an_error_and_leaves_the_buffer_alone() {
    let mut bytes = vec![9];
    let echo = Message::new(1, Body::EchoRequest(vec![0; 65_528]));
    assert_eq!(echo.encode_into(&mut bytes), Err(EncodeError::TooLong(65_536)));
    assert_eq!(bytes, [9]);
    let rule = Rule::new(0, 0).matching(Match::any().with(Field::Reg(16), 1u8));
    assert_eq!(encode(rule), Err(EncodeError::OutOfRange(Field::Reg(16))));
}

#[test]
fn registers_and_tables_are_found_wherever_a_rule_names_them() {
    // These are `push:NXM_NX_REG2[1..5]` and `ct(table=4,zone=NXM_NX_REG0[4..19])`.
    let push = Action::Unknown(from_hex("ffff0018 00002320 001b 0001 00010404 0005 000000000000"));
    let conntrack = Action::Unknown(from_hex("ffff0018 00002320 0023 0000 00010004 010f 04 000000 0000"));
    let inner = vec![Action::Load { value: 1, to: Field::Xxreg(3).slice(32, 8) }, Action::Resubmit(9)];
    let rule = Rule::new(0, 0)
        .matching(Match::any().with_masked(Field::Xreg(3), 1u8, 1u8))
        .apply([push, conntrack, Action::Clone(vec![Action::Clone(inner)])])
        .goto(5);

    let used: Vec<_> = (0..16).filter(|register| rule.mentions_register(*register)).collect();
    assert_eq!(used, [0, 2, 7, 14]);
    assert_eq!(rule.next_tables(), [4, 5, 9]);
}

#[test]
fn clones_nested_as_deep_as_a_message_allows_are_decoded() {
    let clone = |inner: Vec<u8>, _| {
        [&[0xff, 0xff], &(inner.len() as u16 + 16).to_be_bytes(), &from_hex("00002320 002a 000000000000")[..], &inner]
            .concat()
    };
    let bytes = encode(Rule::new(0, 0).apply([Action::Unknown((0..4000).fold(Vec::new(), clone))])).unwrap();
    assert_eq!(Message::decode(&bytes).unwrap().encode().unwrap(), bytes);
}

#[test]
fn a_long_reply_is_split_into_full_parts() {
    let stats = |priority| FlowStats {
        rule: Rule::new(0, priority),
        duration: Default::default(),
        counters: Counters::default(),
    };
    let parts = Reply::Flows((0..2500).map(stats).collect()).into_parts(5);
    let shape = parts.iter().map(|part| match Message::decode(&part.encode().unwrap()).unwrap().body {
        Body::MultipartReply { more, reply: Reply::Flows(flows) } => (more, flows[0].rule.priority, flows.len()),
        other => panic!("{other:?}"),
    });
    // An empty rule takes 56 bytes, and a part has room for 65,519.
    assert_eq!(shape.collect::<Vec<_>>(), [(true, 0, 1169), (true, 1169, 1169), (false, 2338, 162)]);
    assert_eq!(Reply::Flows(Vec::new()).into_parts(5).len(), 1);
}

#[test]
fn a_bad_message_is_passed_over_but_a_bad_length_ends_the_stream() {
    let mut splitter = Splitter::default();
    splitter.push(&from_hex("040a0009 00000001 00  01020008 00000002  04140008 00000003  04140004 00000004"));
    splitter.push(&from_hex("04140008 00000005"));
    let results: Vec<_> = std::iter::from_fn(|| splitter.next_message()).collect();
    let barrier = Message::new(3, Body::BarrierRequest);
    assert_eq!(
        results,
        [Err(DecodeError::Short), Err(DecodeError::Version(1)), Ok(barrier), Err(DecodeError::Framing(4))]
    );
}

#[test]
fn versions_are_agreed_by_bitmap_or_else_by_the_highest() {
    let allows = |hex| match Message::decode(&from_hex(hex)).unwrap().body {
        Body::Hello(hello) => hello.allows_1_3(),
        other => panic!("{other:?}"),
    };
    assert!(allows("06000008 00000001") && allows("06000010 00000001 00010008 00000052"));
    assert!(!allows("01000008 00000001") && !allows("06000010 00000001 00010008 00000042"));
}
