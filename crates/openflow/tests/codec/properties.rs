//! Round trips, and no panic on any bytes.

use flowpick_openflow::*;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};

use crate::examples;

fn field() -> impl Strategy<Value = Field> {
    use Field::*;
    let link = [InPort, Metadata, EthDst, EthSrc, EthType, VlanVid, VlanPcp, VlanTci, FrameLength];
    let ip = [IpProto, Ipv4Src, Ipv4Dst, Ipv6Src, Ipv6Dst, IpFrag, TcpSrc, TcpDst, UdpSrc, UdpDst, SctpSrc, SctpDst];
    let registers = (0..16).map(Reg).chain((0..8).map(Xreg)).chain((0..4).map(Xxreg));
    let payloads = [UdpPayload(1), IpPayload(2), IpPayload(16)];
    select(link.into_iter().chain(ip).chain(registers).chain(payloads).collect::<Vec<_>>())
}

fn action() -> impl Strategy<Value = Action> {
    let register = || (0..16u8).prop_map(Field::Reg);
    let single = prop_oneof![
        any::<(u32, u16)>().prop_map(|(port, max_len)| Action::Output { port, max_len }),
        any::<u32>().prop_map(Action::Group),
        any::<u16>().prop_map(Action::PushVlan),
        Just(Action::PopVlan),
        (field(), any::<u128>()).prop_map(|(field, value)| Action::SetField(field, value & field.full_mask())),
        (0..255u8).prop_map(Action::Resubmit),
        (register(), 0..16u16, 1..=16u16, any::<u64>())
            .prop_map(|(field, offset, bits, value)| Action::Load { value, to: field.slice(offset, bits) }),
        (field(), field()).prop_map(|(from, to)| Action::Move { from: from.slice(1, 1), to: to.slice(0, 1) }),
        (register(), any::<u16>()).prop_map(|(field, length)| Action::CheckPktLarger { length, to: field.slice(9, 1) }),
        vec(any::<u8>(), 14).prop_map(Action::Note),
    ];
    single.prop_recursive(2, 8, 3, |inner| vec(inner, 0..3).prop_map(Action::Clone))
}

fn rule() -> impl Strategy<Value = Rule> {
    let entries = vec((field(), any::<u128>(), prop_oneof![Just(u128::MAX), any::<u128>()]), 0..8);
    (any::<(u8, u16, u64, u8)>(), entries, vec(action(), 0..5)).prop_map(|(numbers, entries, actions)| {
        let (table, priority, cookie, next) = numbers;
        let matches =
            entries.into_iter().fold(Match::any(), |all, (field, value, mask)| all.with_masked(field, value, mask));
        Rule::new(table, priority).cookie(cookie).matching(matches).apply(actions).goto(next)
    })
}

fn every_example() -> Vec<Message> {
    let rules = examples::rules().into_iter().map(|(rule, _)| Body::FlowMod(FlowMod::add(rule)));
    examples::messages().into_iter().map(|(body, _)| body).chain(rules).map(|body| Message::new(7, body)).collect()
}

/// Does with the bytes all that an agent might.
fn digest(bytes: &[u8]) {
    let Ok(message) = Message::decode(bytes) else { return };
    if let Ok(again) = message.encode() {
        assert_eq!(again.len(), message.encoded_len());
    }
    if let Body::FlowMod(FlowMod { rule, .. }) = message.body {
        let _ = (rule.to_string(), rule.mentions_register(15), rule.next_tables(), rule.normalized());
    }
}

#[test]
fn a_message_cut_short_is_an_error_and_one_that_lies_about_its_length_is_no_panic() {
    for message in every_example() {
        let bytes = message.encode().unwrap();
        for length in 0..bytes.len() {
            let mut short = bytes[..length].to_vec();
            assert!(Message::decode(&short).is_err());
            if let Some(field) = short.get_mut(2..4) {
                field.copy_from_slice(&(length as u16).to_be_bytes());
                digest(&short);
            }
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_rule_comes_back_as_it_was_written(rule in rule()) {
        let message = Message::new(1, Body::FlowMod(FlowMod::add(rule)));
        let bytes = message.encode().unwrap();
        prop_assert_eq!(bytes.len(), message.encoded_len());
        prop_assert_eq!(Message::decode(&bytes).unwrap(), message);
    }

    #[test]
    fn messages_come_back_however_the_stream_is_cut(size in 1..3000usize) {
        let (messages, mut bytes) = (every_example(), Vec::new());
        messages.iter().for_each(|message| message.encode_into(&mut bytes).unwrap());
        let (mut splitter, mut read) = (Splitter::default(), Vec::new());
        for chunk in bytes.chunks(size) {
            splitter.push(chunk);
            read.extend(std::iter::from_fn(|| splitter.next_message()).map(Result::unwrap));
        }
        prop_assert_eq!(read, messages);
    }

    #[test]
    fn damaged_messages_cause_no_panic(rule in rule(), damage in vec(any::<(Index, u8)>(), 1..5)) {
        for message in every_example().into_iter().chain([Message::new(1, Body::FlowMod(FlowMod::add(rule)))]) {
            let mut bytes = message.encode().unwrap();
            damage.iter().for_each(|(place, byte)| *place.get_mut(&mut bytes) = *byte);
            digest(&bytes);
        }
    }

    #[test]
    fn arbitrary_bytes_cause_no_panic(kind in 0..32u8, body in vec(prop_oneof![0..16u8, any::<u8>()], 0..200)) {
        digest(&body);
        digest(&[&[VERSION, kind, 0, body.len() as u8 + 8, 0, 0, 0, 1], &body[..]].concat());
    }
}
