//! Summaries and books, held to their stated bounds against exact counts.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::time::Duration;

use flowpick_detect::{Book, FlowKey, KeySpec, Lane, LaneReport, Slot, Summary, Tally, Totals, Unit, Window, bounds};
use proptest::prelude::*;

fn key(number: u32) -> FlowKey {
    let address = Ipv4Addr::from_bits(0xc612_0000 + number);
    FlowKey::new(address.into(), Ipv4Addr::new(198, 19, 255, 1).into(), FlowKey::UDP, 1, 2)
}

/// A few flows that come often, among many that seldom do.
fn stream() -> impl Strategy<Value = Vec<(u32, u32)>> {
    prop::collection::vec((prop_oneof![0..5u32, 0..400u32], 1..1500u32), 0..2000)
}

fn summarise(capacity: usize, packets: &[(u32, u32)]) -> Summary {
    let mut summary = Summary::new(capacity);
    packets.iter().for_each(|(flow, size)| summary.add(key(*flow), Tally::count(f64::from(*size))));
    summary
}

fn assert_holds(summary: &Summary, capacity: usize, packets: &[(u32, u32)]) {
    let mut exact = BTreeMap::<u32, f64>::new();
    packets.iter().for_each(|(flow, size)| *exact.entry(*flow).or_default() += f64::from(*size));
    let allowed = exact.values().sum::<f64>() / (capacity + 1) as f64;
    for (flow, truth) in exact {
        let (low, high) = bounds(&summary.get(&key(flow)), &summary.totals);
        assert!(low <= truth && truth <= high, "flow {flow}: {truth} is outside {low}..{high}");
        assert!(high - low <= allowed, "flow {flow}: {low}..{high} is wider than {allowed}");
    }
}

proptest! {
    #[test]
    fn no_flow_loses_more_than_the_volume_over_the_capacity(packets in stream(), capacity in 1..40usize) {
        let summary = summarise(capacity, &packets);
        prop_assert!(summary.flows.len() <= 2 * capacity);
        assert_holds(&summary, capacity, &packets);
    }

    #[test]
    fn the_bound_survives_merging(packets in stream(), capacity in 1..40usize, part in 50..700usize) {
        let parts: Vec<Summary> = packets.chunks(part).map(|part| summarise(capacity, part)).collect();
        assert_holds(&Summary::sum(parts.iter()), capacity, &packets);
    }

    #[test]
    fn every_multiple_of_a_window_is_a_boundary(steps in 1..5000u64, step in 1..6u64, multiple in 1..1000u64) {
        let book = Book::new(lane(), Window::Sliding(Slot::LENGTH * (steps * step) as u32));
        let edge = Slot(steps * step * multiple);
        prop_assert_eq!(book.next_boundary(edge, step), edge);
        let next = book.next_boundary(edge + 1, step);
        prop_assert!(next > edge && next <= edge + steps.div_ceil(50) * step);
    }
}

fn lane() -> Lane {
    Lane { key: KeySpec::default(), unit: Unit::Bytes }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(8))]

    /// A flood that has left the window must leave no error behind, which is where one table for the whole window fails.
    #[test]
    fn a_window_errs_by_its_own_volume_only(flood in 5000..9000u32, later in 4500..6000u32, large in 1..100_000u32) {
        let mut book = Book::new(lane(), Window::Sliding(Duration::from_secs(100)));
        let mut inside = Vec::new();
        for slot in (0..2000).step_by(40) {
            let (flows, size) = if slot < 1000 { (flood, 1_000_000) } else { (later, 10) };
            let packets: Vec<(u32, u32)> = (0..flows).map(|flow| (flow, if flow == 7 { large } else { size + flow % 9 })).collect();
            let flows = packets.iter().map(|(flow, size)| (key(*flow), Tally::count(f64::from(*size)))).collect();
            book.enter(Slot(slot), 5, &LaneReport { lane: lane(), totals: Totals::default(), flows });
            if slot >= 1000 {
                inside.extend(packets);
            }
        }
        book.expire(Slot(1000));
        let window = book.since(Slot(1000));
        prop_assert!(window.floor > 0.0, "nothing was evicted");
        assert_holds(&window, 2048, &inside);
    }
}
