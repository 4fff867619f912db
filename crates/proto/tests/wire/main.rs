//! Messages survive the wire, and what is wrong with one is named.

mod values;

use std::sync::Arc;

use flowpick_detect::{Detection, FlowKey, LaneReport, Tally, Totals};
use flowpick_link::{Down, Plan, Report, Suspect, Up};
use flowpick_proto::v1;
use flowpick_proto::wire::{DownDecoder, DownEncoder, Wire, decode_up, encode_up};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;
use prost::Message;
use values::flow;

fn through_bytes<M: Message + Default>(message: M) -> M {
    M::decode(message.encode_to_vec().as_slice()).expect("what was just encoded")
}

fn damaged<M: Message + Default>(message: &M, changes: &[(Index, u8)]) -> Option<M> {
    let mut bytes = message.encode_to_vec();
    changes.iter().for_each(|(place, byte)| *place.get_mut(&mut bytes) = *byte);
    M::decode(bytes.as_slice()).ok()
}

proptest! {
    #[test]
    fn a_childs_message_arrives_as_it_was(message in values::up()) {
        prop_assert_eq!(decode_up(through_bytes(encode_up(&message))), Ok(Some(message)));
    }

    #[test]
    fn a_parents_stream_arrives_as_it_was(messages in vec(values::down(), 1..8)) {
        let (mut encoder, mut decoder) = (DownEncoder::default(), DownDecoder::default());
        for message in messages {
            prop_assert_eq!(decoder.decode(through_bytes(encoder.encode(message.clone()))), Ok(Some(message)));
        }
    }

    #[test]
    fn a_childs_damaged_message_is_refused_or_valid(message in values::up(), changes in vec(any::<(Index, u8)>(), 1..4)) {
        if let Some(Ok(Some(read))) = damaged(&encode_up(&message), &changes).map(decode_up) {
            prop_assert_eq!(decode_up(encode_up(&read)), Ok(Some(read)));
        }
    }

    #[test]
    fn a_damaged_plan_is_refused_or_has_a_lane_for_each_suspect(
        messages in vec(values::down(), 1..4),
        changes in vec(any::<(Index, u8)>(), 1..3),
    ) {
        let (mut encoder, mut decoder) = (DownEncoder::default(), DownDecoder::default());
        for message in messages.into_iter().filter_map(|message| damaged(&encoder.encode(message), &changes)) {
            if let Ok(Some(Down::Plan(plan))) = decoder.decode(message) {
                let lanes = plan.detection.lanes().len();
                prop_assert!(plan.suspects.iter().all(|suspect| usize::from(suspect.lane) < lanes));
            }
        }
    }

    #[test]
    fn a_key_that_is_cut_or_padded_is_refused(key in values::packet(), cut in any::<Index>()) {
        let bytes = key.to_wire();
        prop_assert!(FlowKey::from_wire(bytes[..cut.index(bytes.len())].to_vec()).is_err());
        prop_assert!(FlowKey::from_wire([bytes, vec![0]].concat()).is_err());
    }
}

#[test]
fn keys_have_the_documented_layout() {
    assert_eq!(flow(0x1234).to_wire(), [0x7d, 198, 18, 0, 1, 198, 19, 0, 1, 17, 0x12, 0x34, 0, 9]);
    let prefix = "dst/24".parse::<flowpick_detect::KeySpec>().unwrap().rule_key(&flow(1));
    assert_eq!(prefix.to_wire(), [0x09, 198, 19, 0, 0]);
    assert!(FlowKey::from_wire(vec![0x03]).is_err() && FlowKey::from_wire(vec![0x81]).is_err());
}

fn plan(flows: impl Iterator<Item = u16>) -> Down {
    let suspects = flows.map(|number| Suspect { lane: 0, key: flow(number) }).collect();
    Down::Plan(Arc::new(Plan { suspects, ..Plan::default() }))
}

#[test]
fn one_change_among_many_suspects_takes_few_bytes() {
    let mut encoder = DownEncoder::default();
    assert!(encoder.encode(plan(1..=10_000)).encoded_len() > 140_000);
    assert!(encoder.encode(plan((1..=10_001).filter(|number| *number != 5000))).encoded_len() < 50);
}

type Fault<M> = (fn(&mut M), &'static str);

#[test]
fn what_is_wrong_with_a_report_is_named() {
    let lane = Detection::default().lanes()[0];
    let lanes = vec![LaneReport { lane, totals: Totals::default(), flows: vec![(flow(1), Tally::count(1.0))] }];
    let faults: [Fault<v1::Report>; 11] = [
        (|report| report.lanes[0].flows[0].sampled = f64::NAN, "sampled volume is NaN"),
        (|report| report.lanes[0].flows[0].counted = -1.0, "counted volume is -1"),
        (|report| report.lanes[0].flows[0].variance = f64::INFINITY, "variance is inf"),
        (|report| report.lanes[0].flows[0].slack = f64::MAX, "slack is 1.79"),
        (|report| report.lanes[0].totals.get_or_insert_default().lag = f64::NAN, "lag is NaN"),
        (|report| report.lanes[0].flows.extend_from_within(..), "one flow twice"),
        (|report| report.lanes.extend_from_within(..), "one lane twice"),
        (|report| report.lanes[0].lane = None, "lane is missing"),
        (|report| report.lanes[0].lane.get_or_insert_default().fields = "dst".into(), "more than the fields dst"),
        (|report| report.lanes[0].lane.get_or_insert_default().unit = 0, "0 is no known Unit"),
        (|report| report.slot = u64::MAX, "beyond the end of the clock"),
    ];
    for (spoil, expected) in faults {
        let mut report = Report { lanes: lanes.clone(), ..Report::default() }.to_wire();
        spoil(&mut report);
        let found = Report::from_wire(report).unwrap_err().to_string();
        assert!(found.contains(expected), "{found:?} lacks {expected:?}");
    }
}

#[test]
fn what_is_wrong_with_a_plan_is_named() {
    fn settings(plan: &mut v1::Plan) -> &mut v1::Detection {
        plan.detection.get_or_insert_default()
    }
    let faults: [Fault<v1::Plan>; 11] = [
        (|plan| plan.detection = None, "detection is missing"),
        (|plan| plan.suspects[0].added[0].lane = 256, "no lane 256 among 1"),
        (|plan| plan.suspects[0].kept = u32::MAX, "the one before did not have"),
        (|plan| plan.suspects = vec![plan.suspects[0].clone(); 50_001], "50001 suspects"),
        (|plan| plan.id = Some(v1::PlanId { term: u64::MAX, revision: 0 }), "out of range"),
        (|plan| settings(plan).monitors.clear(), "no monitor"),
        (|plan| settings(plan).monitors.extend_from_within(..1), "one name"),
        (|plan| settings(plan).monitors[0].window_slots = u64::MAX, "longer than a day"),
        (|plan| settings(plan).monitors[0].threshold = Some(v1::monitor::Threshold::Share(f64::NAN)), "threshold"),
        (|plan| settings(plan).mark_bit = 3, "no priority bit 3"),
        (|plan| settings(plan).rules = u32::MAX, "at most 50000"),
    ];
    for (spoil, expected) in faults {
        let mut message = DownEncoder::default().encode(plan(1..2));
        let Some(v1::down::Kind::Plan(plan)) = &mut message.kind else { panic!("a plan") };
        spoil(plan);
        let found = DownDecoder::default().decode(message).unwrap_err().to_string();
        assert!(found.contains(expected), "{found:?} lacks {expected:?}");
    }
}

#[test]
fn a_peers_text_is_cut_and_cannot_steer_a_terminal() {
    let missing = vec!["a\u{1b}[2J\nb".to_owned(), "€".repeat(1000)];
    let Ok(Some(Up::Report(read))) =
        decode_up(encode_up(&Up::Report(Arc::new(Report { missing, ..Report::default() }))))
    else {
        panic!("a report")
    };
    assert_eq!(read.missing, ["a [2J b".to_owned(), "€".repeat(682)]);
}

#[test]
fn a_kind_of_message_from_a_later_release_is_skipped() {
    let field_fifteen: &[u8] = &[0x7a, 0x00];
    assert_eq!(decode_up(v1::Up::decode(field_fifteen).unwrap()), Ok(None));
    assert_eq!(DownDecoder::default().decode(v1::Down::decode(field_fifteen).unwrap()), Ok(None));
}
