//! Groups, and the ways of choosing a bucket.

use flowpick_model::Select;

use crate::*;

pub(crate) fn group(id: u32, kind: GroupKind, buckets: &[(u16, &[Action])]) -> Group {
    Group {
        id,
        kind,
        buckets: buckets.iter().map(|(weight, actions)| Bucket::new(*weight, actions.to_vec())).collect(),
    }
}

pub(crate) fn add_group(id: u32, kind: GroupKind, buckets: &[(u16, &[Action])]) -> Body {
    Body::GroupMod(GroupMod::Add(group(id, kind, buckets)))
}

/// Which of 40,000 packets take the first of two buckets.
fn taken(select: Select, seed: u64, weights: [u16; 2], flows: u32) -> Vec<u32> {
    let mut bench = Bench::of(Profile { select: Some(select), seed, ..Profile::default() });
    bench.accept(add_group(1, GroupKind::Select, &[(weights[0], &to(2)), (weights[1], &[])]));
    bench.add(Rule::new(0, 0).apply([Action::Group(1)]));
    (0..40_000).filter(|index| bench.exits(&packet(index % flows)) == [2]).collect()
}

#[test]
fn unequal_weights_choose_at_random_and_the_seed_repeats_the_choice() {
    let first = taken(Select::ByWeights, 1, [1, 15], 1);
    // The mean is 2,500, and the standard deviation 48.
    assert!((2300..2700).contains(&first.len()), "{}", first.len());
    assert_eq!(first, taken(Select::ByWeights, 1, [1, 15], 1));
    assert_ne!(first, taken(Select::ByWeights, 2, [1, 15], 1));
}

#[test]
fn equal_weights_take_turns_unless_the_switch_is_always_random() {
    let even: Vec<_> = (0..40_000).step_by(2).collect();
    assert_eq!(taken(Select::ByWeights, 1, [1, 1], 1), even);
    assert_eq!(taken(Select::RoundRobin, 1, [1, 1], 1), even);
    assert_ne!(taken(Select::WeightedRandom, 1, [1, 1], 1), even);
}

#[test]
fn a_switch_that_hashes_takes_each_flow_whole_or_not_at_all() {
    let taken = taken(Select::PerFlow, 1, [1, 3], 400);
    let flows = taken.iter().filter(|index| **index < 400).count();
    assert!((60..140).contains(&flows), "{flows}");
    assert!(taken.iter().all(|index| taken[..flows].contains(&(index % 400))));
    assert_eq!(taken.len(), flows * 100);
}

#[test]
fn a_chain_of_groups_multiplies_their_rates_and_counts_in_each_bucket() {
    let mut bench = Bench::new();
    bench.accept(add_group(1, GroupKind::Select, &[(1, &[Action::controller(64)]), (1, &[]), (1, &[])]));
    bench.accept(add_group(2, GroupKind::Select, &[(1, &[Action::Group(1)]), (1, &[])]));
    bench.add(Rule::new(0, 0).cookie(5).apply([Action::Group(2)]));
    (0..60).for_each(|_| drop(bench.exits(&packet(1))));

    let samples = bench.outputs();
    assert_eq!(samples.len(), 10);
    assert!(matches!(samples[0], Body::PacketIn(PacketIn { cookie: u64::MAX, .. })));
    let Reply::GroupStats(stats) = bench.ask(Request::GroupStats(1)) else { panic!() };
    assert_eq!((stats[0].references, stats[0].counters.packets), (1, 30));
    assert_eq!(stats[0].buckets, [Counters { packets: 10, bytes: 10_000 }; 3]);
}

#[test]
fn each_bucket_is_an_action_set_with_its_own_copy_of_the_packet() {
    let mut bench = Bench::new();
    bench.accept(add_group(1, GroupKind::Indirect, &[(0, &to(3))]));
    let (tagging, chaining) = ([Action::output(2), Action::PushVlan(0x8100)], [Action::Group(1), Action::output(5)]);
    bench.accept(add_group(2, GroupKind::All, &[(0, &tagging), (0, &chaining)]));
    bench.add(Rule::new(0, 0).apply([Action::Group(2), Action::output(4)]));

    let left = bench.switch.handle_packet(bench.now, 1, &packet(1)).iter().map(|it| (it.port, it.headers.vlan));
    assert_eq!(left.collect::<Vec<_>>(), [(2, Some(0)), (3, None), (4, None)]);
}

#[test]
fn deleting_a_group_deletes_the_rules_that_use_it() {
    let mut bench = Bench::new();
    bench.accept(add_group(1, GroupKind::All, &[]));
    bench.add(Rule { flags: Rule::SEND_FLOW_REMOVED, ..Rule::new(0, 1).apply([Action::Group(1)]) });
    bench.add(Rule::new(0, 0));
    let outputs = bench.send(Body::GroupMod(GroupMod::Delete(Group::ALL)));
    assert!(matches!(outputs[..], [Body::FlowRemoved(FlowRemoved { reason: FlowRemoved::GROUP_DELETE, .. })]));
    assert_eq!((bench.switch.rule_count(), bench.switch.groups()), (1, vec![]));
}

#[test]
fn groups_that_double_a_packet_forty_times_are_cut_short() {
    let mut bench = Bench::new();
    bench.accept(add_group(0, GroupKind::All, &[(0, &to(2))]));
    for id in 1..=40 {
        bench.accept(add_group(id, GroupKind::All, &[(0, &[Action::Group(id - 1)][..]); 2]));
    }
    bench.add(Rule::new(0, 0).apply([Action::Group(40)]));
    assert!(bench.exits(&packet(1)).len() <= 256);
    assert!(bench.switch.shed() > 0);
}
