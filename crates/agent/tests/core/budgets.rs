//! How many count rules there are, and how fast they change.

use flowpick_detect::{Algorithm, Detection, SampleRate, Timestamp};
use flowpick_model::Profile;
use flowpick_openflow::Body;

use crate::bench::{Bench, MILLISECOND, at_rate, is_count_rule};

#[test]
fn the_best_suspects_get_the_rules_that_the_budget_allows() {
    let mut bench = Bench::up(Detection { rules: 3, ..at_rate(1) });
    bench.suspect([9, 4, 7, 1, 2]);
    bench.wait(100);
    bench.traffic(0..10, 10);
    bench.wait(1000);
    assert_eq!((0..10).filter(|number| bench.tally(*number).counted > 0.0).collect::<Vec<_>>(), [4, 7, 9]);
    assert_eq!(bench.agent.status().rules, 3);
}

#[test]
fn no_second_has_more_changes_than_allowed_and_the_plan_is_reached_in_the_end() {
    let mut bench = Bench::up(Detection { rules: 30, rule_changes: 20, ..at_rate(1) });
    for round in 0..20 {
        bench.suspect(round * 10..round * 10 + 30);
        for _ in 0..170 {
            bench.wait(1);
            assert!(bench.count_rules().len() <= 30);
        }
    }
    bench.wait(4000);
    let is_change = |body: &Body| matches!(body, Body::FlowMod(change) if is_count_rule(&change.rule));
    let times: Vec<Timestamp> =
        bench.to_switch.iter().filter(|(_, body)| is_change(body)).map(|(time, _)| *time).collect();
    assert!(times.windows(21).all(|run| run[20] - run[0] >= 1000 * MILLISECOND));
    assert_eq!(bench.agent.status().rule_changes, times.len() as u64);
    bench.traffic(190..220, 1);
    bench.wait(1000);
    assert!((190..220).all(|number| bench.tally(number).counted == bench.sent(number)));
}

#[test]
fn a_full_table_means_fewer_rules_and_a_problem_that_says_so() {
    let mut bench = Bench::new(at_rate(1), Profile { table_size: 40, ..Profile::default() }).started();
    bench.suspect(0..100);
    bench.traffic(0..100, 100);
    bench.wait(25_000);
    let held = bench.count_rules().len();
    assert!((30..40).contains(&held) && bench.agent.status().rules == held as u32);
    assert!(bench.has_problem(&format!("table is full, so it counts with {held} rules")), "{:?}", bench.agent.status());
    assert!((0..100).all(|number| bench.tally(number).volume() == bench.sent(number)));
    assert!(bench.tally(0).counted > 0.0);
    assert!(bench.agent.status().rule_changes < 200, "it keeps trying");
}

#[test]
fn thousands_of_counters_come_in_several_parts_and_none_is_lost() {
    let detection = Detection { rate: SampleRate::OneIn(1), ..Detection::defaults_for(Algorithm::Hold) };
    let mut bench = Bench::up(detection);
    bench.suspect(0..5000);
    bench.wait(100);
    bench.traffic(0..5000, 2);
    bench.wait(6000);
    assert_eq!(bench.totals().volume, bench.truth.values().sum::<u64>() as f64);
    assert_eq!(bench.agent.status().samples, 0);
}

#[test]
fn a_switch_without_byte_counters_only_samples() {
    let mut bench = Bench::new(at_rate(1), Profile { byte_counters: false, ..Profile::default() }).started();
    bench.suspect([1]);
    bench.wait(1000);
    bench.traffic([1], 100);
    bench.wait(1000);
    assert_eq!(bench.tally(1).sampled, bench.sent(1));
    assert!(bench.has_problem("only samples"));
}
