//! Counting once, on a standard switch. Ports 3 and 4 are trunks.

use flowpick_detect::{Dedup, FlowKey, Unit};
use flowpick_model::{Exit, Profile};
use flowpick_packet::Headers;
use flowpick_pipeline::{Accounting, Cookie};

use crate::model::{Model, packet};
use crate::session::{FIVE_TUPLE, Session, accounting, with_trunks};

fn frame(vlan: Option<u16>) -> Headers {
    Headers { vlan, ..packet(FlowKey::UDP, if vlan.is_some() { 104 } else { 100 }, 0) }
}

fn switch(exit: Exit, accounting: &Accounting) -> Model {
    let mut model = Model::empty(Profile::default());
    model.switch.forward(None, exit).unwrap();
    let layout = model.layout(&with_trunks(&["p3", "4"])).unwrap();
    model.install(&layout.compile(accounting).unwrap());
    model
}

fn every_packet(dedup: Dedup) -> Accounting {
    accounting(&[(FIVE_TUPLE, Unit::Bytes, 1)], dedup)
}

#[test]
fn each_mode_accounts_and_marks_what_it_should() {
    let stripping = Accounting { carries_marks: false, ..every_packet(Dedup::Vlan) };
    let preparing = Accounting { dedup: Dedup::Edge, expects_marks: true, ..stripping.clone() };
    let top_bit = Accounting { mark_bit: 2, ..every_packet(Dedup::Vlan) };
    // The port and tag of arrival, whether the packet is accounted, and the tag that it leaves with.
    let cases = [
        (every_packet(Dedup::None), 3, Some(0x2000), true, Some(0x2000)),
        (every_packet(Dedup::Edge), 1, None, true, None),
        (every_packet(Dedup::Edge), 3, None, false, None),
        (every_packet(Dedup::Vlan), 1, None, true, Some(0x2000)),
        (every_packet(Dedup::Vlan), 1, Some(0x4007), true, Some(0x6007)),
        (every_packet(Dedup::Vlan), 1, Some(0x2007), true, Some(0x2007)),
        (every_packet(Dedup::Vlan), 3, None, true, Some(0x2000)),
        (every_packet(Dedup::Vlan), 3, Some(0xe007), false, Some(0xe007)),
        (top_bit.clone(), 3, Some(0x2007), true, Some(0xa007)),
        (top_bit, 3, Some(0x8000), false, Some(0x8000)),
        (preparing.clone(), 1, Some(0x2007), true, Some(0x2007)),
        (preparing.clone(), 3, None, false, None),
        (preparing.clone(), 3, Some(0x4007), false, Some(0x4007)),
        (preparing.clone(), 3, Some(0x2000), false, None),
        (preparing, 3, Some(0x6007), false, Some(0x4007)),
        (stripping.clone(), 1, None, true, None),
        (stripping.clone(), 3, Some(0x2000), false, None),
        (stripping, 3, Some(0x6007), false, Some(0x4007)),
    ];
    for (accounting, port, arrives, accounted, leaves) in cases {
        let (departures, draws) = switch(Exit::Port(4), &accounting).pass(port, &frame(arrives));
        let expected = (vec![(4, frame(leaves))], usize::from(accounted));
        assert_eq!((departures, draws.len()), expected, "{accounting:?}, port {port}, {arrives:x?}");
    }
}

#[test]
fn a_counted_packet_is_marked_too_and_leaves_the_last_switch_clean_whatever_its_mode() {
    for (vlan, last_mode) in
        [(None, Dedup::Vlan), (Some(7), Dedup::Vlan), (Some(0x8000), Dedup::Edge), (None, Dedup::Edge)]
    {
        let mut first = switch(Exit::Port(4), &every_packet(Dedup::Vlan));
        let pipeline = first.layout(&with_trunks(&[])).unwrap().compile(&every_packet(Dedup::None)).unwrap();
        first.add(pipeline.count_rule(0, &frame(vlan).key.unwrap(), 1).unwrap());
        let mut last = switch(Exit::Unmarked(2), &Accounting { expects_marks: true, ..every_packet(last_mode) });

        let (on_trunk, _) = first.pass(1, &frame(vlan));
        assert_eq!(last.pass(3, &on_trunk[0].1), (vec![(2, frame(vlan))], vec![]));
        assert_eq!(first.counter(Cookie::Count { lane: 0, id: 1 }).bytes, u64::from(frame(vlan).length));
    }
}

#[test]
fn without_marks_a_visit_to_the_unmark_table_changes_no_priority() {
    for dedup in [Dedup::Edge, Dedup::None] {
        let (departures, _) = switch(Exit::Unmarked(2), &every_packet(dedup)).pass(3, &frame(Some(0xa00a)));
        assert_eq!(departures, [(2, frame(Some(0xa00a)))]);
    }
}

#[test]
fn an_output_to_an_edge_port_is_named_unless_it_visits_the_unmark_table() {
    let mut model = Model::empty(Profile::default());
    for (from, to) in [(1, Exit::Port(3)), (2, Exit::Unmarked(4)), (3, Exit::Unmarked(1)), (4, Exit::Port(2))] {
        model.switch.forward(Some(from), to).unwrap();
    }
    let layout = model.layout(&with_trunks(&["3", "4"])).unwrap();
    let problems: Vec<String> = layout.check_marks(&model.facts(), &[]).iter().map(ToString::to_string).collect();
    insta::assert_snapshot!(problems.join("\n"));
}
