//! Restarts, lost connections, and other people at flowpick's rules.

use flowpick_detect::State;
use flowpick_model::{Exit, Profile, Switch};
use flowpick_openflow::{Body, FlowMod, Rule};
use flowpick_pipeline::Cookie;

use crate::bench::{Bench, assert_near, at_rate};

/// Flow 1 has had a count rule for a while, and flow 2 has none.
fn counting() -> Bench {
    let mut bench = Bench::up(at_rate(1));
    bench.suspect([1]);
    bench.traffic(1..3, 1234);
    bench
}

fn carry_on(bench: &mut Bench) {
    bench.traffic(1..3, 1500);
    bench.wait(1000);
    assert_eq!(bench.agent.status().state, State::Up);
}

#[test]
fn what_a_rule_counted_while_its_agent_was_dead_is_reported_in_the_slots_of_the_gap() {
    let mut bench = counting();
    let rules = bench.count_rules();
    bench.alive = false;
    bench.traffic(1..3, 2000);
    bench.start();
    carry_on(&mut bench);
    assert_near(bench.tally(1).volume(), bench.sent(1), 1e-9);
    assert_eq!(bench.count_rules(), rules);
    assert!((20..25).contains(&bench.missing_slots()));
    let most = bench.reports.values().map(|report| report.lanes[0].totals.volume).fold(0.0, f64::max);
    assert!(most < bench.sent(1) / 5.0, "the gap's traffic is in one slot");
}

#[test]
fn what_a_rule_counted_in_a_gap_longer_than_a_parent_keeps_open_is_not_lost() {
    let mut bench = counting();
    bench.alive = false;
    bench.traffic(1..3, 50_000);
    bench.start();
    carry_on(&mut bench);
    assert_near(bench.tally(1).volume(), bench.sent(1), 1e-9);
}

#[test]
fn what_a_rule_counted_while_its_agent_stood_still_does_not_look_like_a_flood() {
    let mut bench = counting();
    bench.alive = false;
    bench.traffic(1..3, 4000);
    bench.alive = true;
    carry_on(&mut bench);
    assert_near(bench.tally(1).volume(), bench.sent(1), 1e-9);
    let counted = bench.reports.values().flat_map(|report| &report.lanes[0].flows).map(|(_, tally)| tally.counted);
    let between_polls = bench.sent(1) * 500.0 / (1234.0 + 4000.0 + 1500.0);
    assert_near(counted.fold(0.0, f64::max), between_polls, 0.1);
}

#[test]
fn an_agent_that_stops_in_good_order_hands_over_without_loss() {
    let mut bench = counting();
    bench.agent.stop(bench.now);
    bench.wait(1);
    assert_eq!(bench.tally(2).volume(), bench.sent(2));
    bench.start();
    carry_on(&mut bench);
    assert_near(bench.tally(1).volume(), bench.sent(1), 1e-9);
}

#[test]
fn an_hour_of_absence_is_not_pressed_into_the_last_seconds() {
    let mut bench = counting();
    bench.alive = false;
    bench.traffic([1], 1000);
    bench.wait(3_600_000);
    bench.start();
    bench.wait(2000);
    let recent = bench.reports.range(bench.now.slot() - 250..).map(|(_, report)| report.lanes[0].totals.volume);
    assert!(recent.sum::<f64>() < bench.sent(1) * 30.0 / 3600.0);
}

#[test]
fn without_a_bookmark_an_old_counter_is_not_taken_for_new_traffic() {
    let mut bench = counting();
    bench.reports.clear();
    bench.truth.clear();
    bench.start();
    bench.wait_until_up();
    carry_on(&mut bench);
    assert_eq!(bench.tally(1).counted, bench.sent(1));
}

#[test]
fn a_lost_connection_shows_as_missing_slots_and_loses_nothing_that_was_counted() {
    let mut bench = counting();
    bench.disconnect();
    bench.traffic(1..3, 2000);
    assert_eq!(bench.agent.status().state, State::Down);
    assert!(bench.missing_slots() >= 19);
    bench.connect();
    carry_on(&mut bench);
    assert_near(bench.tally(1).volume(), bench.sent(1), 1e-9);
    assert!(bench.tally(2).volume() + bench.totals().unknown >= bench.sent(2));
}

#[test]
fn a_switch_that_restarts_empty_gets_all_its_rules_back() {
    let mut bench = counting();
    let rules = bench.our_rules().len();
    bench.disconnect();
    bench.switch = Switch::new(Profile::default());
    bench.switch.forward(None, Exit::Port(8)).unwrap();
    bench.connect();
    carry_on(&mut bench);
    assert_eq!(bench.our_rules().len(), rules);
    let reported = bench.tally(1).volume();
    assert!(reported <= bench.sent(1) && reported + bench.tally(1).slack + bench.totals().unknown >= bench.sent(1));
}

#[test]
fn rules_that_someone_deletes_are_restored_and_the_lapse_is_owned_up_to() {
    for (cookie, mask) in [Cookie::OURS, (Cookie::Fixed.encode(), u64::MAX)] {
        let mut bench = counting();
        let rules = bench.our_rules().len();
        bench.meddle(Body::FlowMod(FlowMod::delete_by_cookie(cookie, mask)));
        bench.traffic(1..3, 1500);
        carry_on(&mut bench);
        assert_eq!(bench.our_rules().len(), rules);
        assert!(bench.missing_slots() > 0);
        assert!(bench.totals().volume + bench.totals().unknown >= bench.sent(1) + bench.sent(2));
    }
}

#[test]
fn a_count_rule_that_someone_deletes_comes_back_and_nothing_is_lost() {
    let mut bench = counting();
    bench.meddle(Body::FlowMod(FlowMod::delete_by_cookie(Cookie::COUNTERS.0, Cookie::COUNTERS.1)));
    carry_on(&mut bench);
    assert_eq!((bench.count_rules().len(), bench.tally(1).volume()), (1, bench.sent(1)));
}

#[test]
fn a_count_rule_that_someone_changes_is_replaced() {
    let mut bench = counting();
    let rule = bench.count_rules().remove(0);
    bench.switch.install(Rule { instructions: Vec::new(), ..rule.clone() }.goto(Switch::FORWARD_TABLE)).unwrap();
    carry_on(&mut bench);
    assert!(matches!(&bench.count_rules()[..], [only] if only.instructions == rule.instructions));
    assert_eq!(bench.tally(1).volume(), bench.sent(1));
}

#[test]
fn a_counter_that_is_reset_is_not_negative_traffic() {
    let mut bench = counting();
    let rule = bench.count_rules().remove(0);
    bench.switch.install(Rule { flags: rule.flags | Rule::RESET_COUNTS, ..rule }).unwrap();
    carry_on(&mut bench);
    let tally = bench.tally(1);
    assert!(tally.volume() <= bench.sent(1) && tally.volume() + 1.1 * tally.slack >= bench.sent(1), "{tally:?}");
}

#[test]
fn orphans_of_other_options_are_removed() {
    let mut bench = Bench::new(at_rate(1), Profile::default());
    for (table, cookie) in [(90, Cookie::Fixed), (91, Cookie::Count { lane: 3, id: 5 })] {
        bench.switch.install(Rule::new(table, 5).cookie(cookie.encode()).goto(Switch::FORWARD_TABLE)).unwrap();
    }
    let bench = bench.started();
    assert!(bench.our_rules().iter().all(|rule| ![90, 91].contains(&rule.table)));
}
