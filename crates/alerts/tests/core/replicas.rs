//! Leaders that die, freeze and are cut off.

use std::collections::BTreeSet;
use std::time::Duration;

use flowpick_alerts::{Fault, KEPT_EPISODES};
use flowpick_detect::Alerting;

use crate::bench::Bench;

fn ids(bench: &Bench, replica: usize) -> BTreeSet<&String> {
    bench.replicas[replica].history.iter().map(|event| &event.id).collect()
}

#[test]
fn a_flood_that_came_and_went_while_nobody_led_is_reported() {
    let mut bench = Bench::new(2);
    bench.replicas[0].frozen = true;
    bench.hold(2000, 1.0);
    bench.hold(0, 2.5);
    assert_eq!(bench.told(), "");
    bench.replicas[1].term = Some(2);
    bench.run(3.0);
    assert_eq!(bench.told(), "raised cleared");
}

#[test]
fn a_successor_delivers_what_was_waiting_and_nothing_else() {
    let mut bench = Bench::new(1);
    bench.hold(2000, 1.0);
    bench.add_replica();
    bench.answer = |_| Some(Err(Fault::Status(503)));
    bench.flows.push(("a", 2, 2000));
    bench.run(1.0);
    (bench.replicas[0].frozen, bench.replicas[1].term) = (true, Some(2));
    bench.answer = |_| Some(Ok(()));
    bench.run(5.0);
    assert_eq!(bench.told(), "raised raised");
    assert_eq!(bench.received, bench.replicas[0].history);
    assert_eq!(ids(&bench, 0), ids(&bench, 1));
}

#[test]
fn a_frozen_leader_that_still_believes_in_its_term_repeats_nothing() {
    let mut bench = Bench::new(2);
    bench.answer = |_| Some(Err(Fault::Status(503)));
    bench.hold(2000, 1.0);
    (bench.replicas[0].frozen, bench.replicas[1].term) = (true, Some(2));
    bench.answer = |_| Some(Ok(()));
    bench.flows.push(("a", 2, 2000));
    bench.run(100.0);
    bench.replicas[0].frozen = false;
    bench.run(5.0);
    bench.hold(0, 5.0);
    assert_eq!(bench.told(), "raised raised cleared cleared");
    assert_eq!(ids(&bench, 0), ids(&bench, 1));
}

#[test]
fn the_repeat_after_a_partition_has_the_same_id() {
    let mut bench = Bench::new(2);
    bench.replicas[0].cut_off = true;
    bench.hold(2000, 3.5);
    bench.replicas[1].term = Some(2);
    bench.run(1.0);
    bench.replicas[0].cut_off = false;
    bench.hold(0, 5.0);
    assert_eq!(bench.told(), "raised raised cleared");
    assert_eq!(bench.received[0].id, bench.received[1].id);
}

#[test]
fn without_etcd_one_standby_steps_in_for_a_dead_leader() {
    let mut bench = Bench::new(3);
    bench.etcd_away = true;
    bench.hold(2000, 5.0);
    bench.replicas[0].frozen = true;
    bench.hold(0, 5.0);
    bench.hold(2000, 5.0);
    assert_eq!(bench.told(), "raised cleared raised");
    assert_eq!(ids(&bench, 1), ids(&bench, 2));
}

#[test]
fn a_leader_that_lost_its_disk_learns_everything_before_it_decides() {
    let mut bench = Bench::new(2);
    bench.flows = (0..800).map(|number| ("a", number, 2000)).collect();
    bench.run(15.0);
    bench.replicas[0].history.clear();
    bench.restart(0);
    bench.run(5.0);
    assert_eq!((bench.received.len(), ids(&bench, 0).len()), (800, 800));
}

#[test]
fn a_replica_that_was_away_learns_a_quiet_monitors_events_however_noisy_another_was() {
    let mut bench = Bench::new(2);
    bench.detection.monitors[1].alerting = Alerting { clear_after: Duration::ZERO, ..Alerting::default() };
    bench.hold(2000, 1.0);
    bench.replicas[1].frozen = true;
    bench.hold(0, 5.0);
    for round in 0..KEPT_EPISODES as u32 / 50 + 10 {
        bench.flows = (0..50).map(|index| ("b", round * 50 + index, 1000)).collect();
        bench.run(1.0);
    }
    bench.replicas[1].frozen = false;
    bench.run(5.0);
    assert_eq!(bench.told(), "raised cleared");
    assert!(ids(&bench, 1).contains(&bench.received[1].id));
}
