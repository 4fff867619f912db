//! Generators of valid messages.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use flowpick_detect::{
    Algorithm, Dedup, Detection, FlowKey, GroupStatus, Lane, LaneReport, Monitor, ReplicaStatus, SampleRate, Slot,
    State, SwitchStatus, Tally, Timestamp, Totals, Tree, Unit,
};
use flowpick_link::{
    Bookmark, Down, Entry, Hello, PROTOCOL_VERSION, Plan, PlanId, Reading, Refusal, Report, Sighting, Source, Status,
    Suspect, Up, Watch,
};
use proptest::collection::{btree_map, vec};
use proptest::option;
use proptest::prelude::*;
use proptest::sample::select;

pub(crate) fn packet() -> impl Strategy<Value = FlowKey> {
    let v4 = any::<[[u8; 4]; 2]>().prop_map(|pair| pair.map(IpAddr::from));
    let v6 = any::<[[u8; 16]; 2]>().prop_map(|pair| pair.map(IpAddr::from));
    (prop_oneof![v4, v6], select(&[0, 1, 6, 17, 132]), any::<[u16; 2]>())
        .prop_map(|([src, dst], proto, [sport, dport])| FlowKey::new(src, dst, proto, sport, dport))
}

fn lane() -> impl Strategy<Value = Lane> {
    let keys = &["src,dst,proto,sport,dport", "dst/24/48", "src/8,dport", "proto", "src/0/0"];
    (select(keys), select(&[Unit::Bytes, Unit::Packets]))
        .prop_map(|(key, unit)| Lane { key: key.parse().expect("a key"), unit })
}

fn keyed() -> impl Strategy<Value = (Lane, FlowKey)> {
    (lane(), packet()).prop_map(|(lane, packet)| (lane, lane.key.rule_key(&packet)))
}

fn amounts<const N: usize>() -> impl Strategy<Value = [f64; N]> {
    proptest::array::uniform(prop_oneof![Just(0.0), 0.0..1e18])
}

fn name() -> impl Strategy<Value = String> + Clone {
    "[a-zé \"/-]{1,8}"
}

fn slot() -> impl Strategy<Value = Slot> {
    any::<u64>().prop_map(|time| Timestamp(time).slot())
}

fn plan_id() -> impl Strategy<Value = PlanId> {
    (0..1_u64 << 62, 0..1_u64 << 62).prop_map(|(term, revision)| PlanId { term, revision })
}

fn bookmark() -> impl Strategy<Value = Bookmark> {
    let reading = any::<[u64; 3]>().prop_map(|[cookie, packets, bytes]| Reading { cookie, packets, bytes });
    vec(reading, 0..4).prop_map(|readings| Bookmark { readings })
}

fn lane_report() -> impl Strategy<Value = LaneReport> {
    let tally = amounts().prop_map(|[sampled, variance, counted, slack]| Tally { sampled, variance, counted, slack });
    (lane(), amounts(), btree_map(packet(), tally, 0..6)).prop_map(|(lane, totals, flows)| {
        let [volume, unseen, unknown, weight, lag, quiet] = totals;
        let flows: std::collections::BTreeMap<_, _> =
            flows.into_iter().map(|(packet, tally)| (lane.key.rule_key(&packet), tally)).collect();
        LaneReport {
            lane,
            totals: Totals { volume, unseen, unknown, weight, lag, quiet },
            flows: flows.into_iter().collect(),
        }
    })
}

fn report() -> impl Strategy<Value = Report> {
    (slot(), any::<u64>(), vec(lane_report(), 0..3), vec(name(), 0..3), option::of(bookmark())).prop_map(
        |(slot, edition, mut lanes, missing, bookmark)| {
            lanes.dedup_by_key(|report| report.lane);
            Report { slot, edition, lanes, missing, bookmark }
        },
    )
}

fn tree() -> impl Strategy<Value = Tree> {
    let state = || select(&[State::Starting, State::Up, State::Down, State::Refused]);
    let names = proptest::array::uniform4(name());
    let switch = (names, state(), any::<u32>(), any::<[u64; 6]>(), vec(name(), 0..2)).prop_map(
        |([name, group, datapath_id, sampler], state, rules, numbers, problems)| {
            let [instance, rate, samples, lost_samples, rule_changes, malformed] = numbers;
            let named =
                SwitchStatus { name, group, datapath_id, sampler, state, rules, problems, ..Default::default() };
            SwitchStatus { instance, rate, samples, lost_samples, rule_changes, malformed, ..named }
        },
    );
    let replica =
        (name(), state(), any::<bool>()).prop_map(|(address, state, leader)| ReplicaStatus { address, state, leader });
    let group = (name(), option::of(name()), state(), vec(replica, 0..3), vec(name(), 0..2))
        .prop_map(|(name, parent, state, replicas, problems)| GroupStatus { name, parent, state, replicas, problems });
    (vec(switch, 0..3), vec(group, 0..3)).prop_map(|(switches, groups)| Tree { switches, groups })
}

pub(crate) fn up() -> impl Strategy<Value = Up> {
    let source = prop_oneof![any::<u64>().prop_map(Source::Switch), name().prop_map(Source::Group)];
    let hello = (source, name(), any::<[u64; 2]>(), option::of(any::<u64>().prop_map(Timestamp))).prop_map(
        |(source, name, [instance, sent], time)| {
            Up::Hello(Hello { version: PROTOCOL_VERSION, source, name, instance, sent: Timestamp(sent), time })
        },
    );
    let sighting = (keyed(), amounts()).prop_map(|((lane, key), [volume])| Sighting { lane, key, volume });
    let entry = (keyed(), vec(name(), 0..3)).prop_map(|((lane, key), switches)| Entry { lane, key, switches });
    let status = (any::<[u64; 2]>(), plan_id(), tree(), vec(entry, 0..4)).prop_map(|(times, plan, tree, entries)| {
        let [sent, time] = times.map(Timestamp);
        Up::Status(Status { sent, time, plan, tree: Arc::new(tree), entries: Arc::new(entries) })
    });
    let report = report().prop_map(|report| Up::Report(Arc::new(report)));
    prop_oneof![hello.boxed(), report.boxed(), vec(sighting, 0..6).prop_map(Up::Sightings).boxed(), status.boxed()]
}

fn detection() -> impl Strategy<Value = Detection> {
    let algorithms = &[Algorithm::Pick, Algorithm::Paper, Algorithm::Hold, Algorithm::Samples, Algorithm::Exact];
    let words = (select(algorithms), select(&[Dedup::Edge, Dedup::Vlan, Dedup::None]));
    let monitors = (lane(), 1e-9..=1.0, 1..=864_000_u64, any::<u64>()).prop_map(|(lane, share, slots, bulk)| {
        Monitor::standard(lane.key, lane.unit, share, Duration::from_millis(100 * slots), bulk)
    });
    let rate = option::of(1..u64::MAX).prop_map(|rate| rate.map_or(SampleRate::Auto, SampleRate::OneIn));
    (monitors, words, rate, 1..u32::MAX, 0..=50_000_u32, any::<u32>(), 0.0..1.0, 0..3_u8).prop_map(
        |(monitors, (algorithm, dedup), rate, sample_budget, rules, rule_changes, suspect_share, mark_bit)| Detection {
            monitors,
            rate,
            sample_budget,
            rules,
            rule_changes,
            algorithm,
            suspect_share,
            dedup,
            mark_bit,
            ..Detection::default()
        },
    )
}

/// The `number`th of a family of flows.
pub(crate) fn flow(number: u16) -> FlowKey {
    FlowKey::new([198, 18, 0, 1].into(), [198, 19, 0, 1].into(), FlowKey::UDP, number, 9)
}

/// Suspects come from a small pool, so that plans in a row share some, in any order.
fn plan() -> impl Strategy<Value = Plan> {
    let detection = prop_oneof![3 => Just(Detection::default()), 1 => detection()];
    let refusal = (any::<u64>(), name()).prop_map(|(instance, reason)| Refusal { instance, reason });
    (plan_id(), detection, vec(1..12_u16, 0..12), vec(refusal, 0..2)).prop_map(|(id, detection, flows, refusals)| {
        let suspect = |number| Suspect { lane: 0, key: detection.lanes()[0].key.rule_key(&flow(number)) };
        let suspects: Vec<Suspect> = flows.into_iter().map(suspect).collect();
        let watch = |first: &Suspect| Watch { lane: first.lane, flows: vec![first.key], surge: id.revision };
        let watches = suspects.first().map(watch).into_iter().collect();
        let traceparent = id.revision.is_multiple_of(2).then(|| format!("00-{:032x}-{:016x}-01", id.term, id.revision));
        Plan {
            id,
            suspects,
            detection: Arc::new(detection),
            refusals,
            watches,
            no_sightings: id.revision % 2 == 1,
            traceparent,
        }
    })
}

pub(crate) fn down() -> impl Strategy<Value = Down> {
    let times = || any::<[u64; 2]>().prop_map(|times| times.map(Timestamp));
    prop_oneof![
        4 => plan().prop_map(|plan| Down::Plan(Arc::new(plan))).boxed(),
        1 => (times(), option::of((slot(), bookmark())))
            .prop_map(|([echo, time], bookmark)| Down::Welcome { echo, time, bookmark }),
        1 => times().prop_map(|[echo, time]| Down::Clock { echo, time }),
        1 => (slot(), any::<u64>()).prop_map(|(slot, edition)| Down::Ack { slot, edition }),
        1 => name().prop_map(Down::Refused),
    ]
}
