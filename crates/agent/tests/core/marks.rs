//! Turning marks on and off. Port 1 leads on to another switch, and the trunk, port 3, leads to a host.

use std::sync::Arc;

use flowpick_detect::{Dedup, Detection};
use flowpick_model::{Exit, Profile, Switch};
use flowpick_openflow::{Action, Rule};
use flowpick_packet::Headers;

use crate::bench::{Bench, at_rate, flow};

/// The priority bit that the switch sets, and the one that it removes.
type Bits = (Option<u8>, Option<u8>);

fn detection(dedup: Dedup, mark_bit: u8) -> Detection {
    Detection { dedup, mark_bit, ..at_rate(1) }
}

fn up(dedup: Dedup, mark_bit: u8) -> Bench {
    let mut bench = Bench::new(detection(dedup, mark_bit), Profile::default());
    bench.options.switch.trunks = vec!["3".into(), "8".into()];
    bench.switch.forward(Some(3), Exit::Unmarked(2)).unwrap();
    bench.started()
}

fn turn(bench: &mut Bench, dedup: Dedup, mark_bit: u8) {
    bench.plan.detection = Arc::new(detection(dedup, mark_bit));
    bench.send_plan();
}

fn bits_after(bench: &mut Bench, milliseconds: u32) -> Bits {
    bench.wait(milliseconds);
    let mut changed = |port, tag: u16| {
        let frame = Headers { vlan: Some(tag), ..Headers::new(flow(1), 100) };
        let left = bench.switch.handle_packet(bench.now, port, &frame)[0].headers.vlan.unwrap();
        ((left ^ tag) >> 13).checked_ilog2().map(|bit| bit as u8)
    };
    (changed(1, 0x0007), changed(3, 0xe007))
}

#[test]
fn marks_are_removed_for_a_second_before_any_is_set_and_for_five_after_the_last() {
    for other in [Dedup::Edge, Dedup::None] {
        let mut bench = up(other, 0);
        assert_eq!(bits_after(&mut bench, 0), (None, None));
        turn(&mut bench, Dedup::Vlan, 2);
        assert_eq!(bits_after(&mut bench, 100), (None, Some(2)));
        assert_eq!(bits_after(&mut bench, 800), (None, Some(2)));
        assert_eq!(bits_after(&mut bench, 300), (Some(2), Some(2)));
        bench.wait(10_000);
        turn(&mut bench, other, 0);
        assert_eq!(bits_after(&mut bench, 100), (None, Some(2)));
        assert_eq!(bits_after(&mut bench, 4800), (None, Some(2)));
        assert_eq!(bits_after(&mut bench, 300), (None, None));
    }
}

#[test]
fn a_new_agent_goes_on_from_the_mode_that_it_finds_on_the_switch() {
    let cases = [
        (Dedup::Edge, Dedup::Vlan, (None, Some(1)), (Some(1), Some(1))),
        (Dedup::Vlan, Dedup::Vlan, (Some(1), Some(1)), (Some(1), Some(1))),
        (Dedup::Vlan, Dedup::Edge, (None, Some(1)), (None, None)),
    ];
    for (found, planned, at_first, in_the_end) in cases {
        let mut bench = up(found, 1);
        bench.plan.detection = Arc::new(detection(planned, 1));
        let mut bench = bench.started();
        assert_eq!((bits_after(&mut bench, 0), bits_after(&mut bench, 6000)), (at_first, in_the_end));
    }
}

#[test]
fn another_mark_bit_is_taken_up_only_when_the_old_marks_are_gone() {
    let mut bench = up(Dedup::Vlan, 0);
    turn(&mut bench, Dedup::Vlan, 1);
    assert_eq!(bits_after(&mut bench, 4900), (None, Some(0)));
    assert_eq!(bits_after(&mut bench, 600), (None, Some(1)));
    assert_eq!(bits_after(&mut bench, 1000), (Some(1), Some(1)));
}

#[test]
fn a_switch_that_no_longer_fits_removes_marks_for_as_long_as_others_set_them() {
    let mut bench = up(Dedup::Vlan, 0);
    bench.switch.install(Rule::new(0, 9).goto(Switch::FORWARD_TABLE - 1)).unwrap();
    bench.switch.install(Rule::new(Switch::FORWARD_TABLE - 1, 0).goto(Switch::FORWARD_TABLE)).unwrap();
    assert_eq!(bits_after(&mut bench, 20_000), (None, Some(0)));
    turn(&mut bench, Dedup::Edge, 0);
    assert_eq!(bits_after(&mut bench, 4000), (None, Some(0)));
    bench.wait(5000);
    assert_eq!(bench.our_rules(), []);
}

#[test]
fn an_unmark_table_that_the_owner_has_taken_is_withdrawn_too() {
    let mut bench = up(Dedup::Vlan, 0);
    for table in [0, Switch::UNMARK_TABLE] {
        bench.switch.install(Rule::new(table, 9).apply([Action::output(8)])).unwrap();
    }
    bench.wait(6000);
    assert_eq!(bench.our_rules(), []);
}
