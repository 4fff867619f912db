//! When an alert is raised, and when it clears.

use flowpick_alerts::Reason;
use flowpick_detect::{Detection, Threshold, Unit, parse_prefix};

use crate::bench::Bench;

#[test]
fn a_flow_near_the_threshold_does_not_flap() {
    let mut bench = Bench::new(1);
    bench.hold(999, 5.0);
    assert_eq!(bench.told(), "");
    for (volume, seconds) in [(1000, 0.1), (800, 10.0), (1100, 1.0), (0, 1.9), (900, 0.1), (799, 1.9)] {
        bench.hold(volume, seconds);
    }
    assert_eq!(bench.told(), "raised");
    bench.hold(799, 0.3);
    bench.hold(1000, 1.0);
    assert_eq!(bench.told(), "raised cleared raised");
    let [first, cleared, second] = &bench.received[..] else { unreachable!() };
    assert_eq!((&cleared.episode, cleared.reason), (&first.episode, Some(Reason::Subsided)));
    assert_ne!(first.id, second.id);
}

#[test]
fn missing_data_raises_a_volume_and_clears_nothing() {
    let lacks: [fn(&mut Bench, bool); 3] = [
        |bench, lacking| bench.complete = !lacking,
        |bench, lacking| bench.switch_up = !lacking,
        |bench, lacking| bench.covered = if lacking { 1.0 } else { 2.0 },
    ];
    for lack in lacks {
        let mut bench = Bench::new(1);
        lack(&mut bench, true);
        bench.hold(1000, 1.0);
        bench.hold(0, 60.0);
        assert_eq!(bench.told(), "raised");
        assert!(bench.replicas[0].core.open()[0].uncertain);
        lack(&mut bench, false);
        bench.run(2.2);
        assert_eq!(bench.told(), "raised cleared");
    }
}

#[test]
fn lost_samples_and_overdue_counters_clear_nothing() {
    let mut bench = Bench::new(1);
    bench.hold(2000, 1.0);
    for (volume, unseen) in [(500, 1500), (0, 2000)] {
        bench.unseen = unseen;
        bench.hold(volume, 10.0);
    }
    bench.unseen = 0;
    for _ in 0..30 {
        bench.lag += 0.5;
        bench.hold(0, 0.5);
    }
    assert_eq!(bench.told(), "raised");

    // A switch that is always slow, and a sampler that always misses some, only put it off.
    (bench.lag, bench.unseen, bench.rest) = (3.0, 5000, 50_000);
    bench.hold(2000, 1.0);
    bench.hold(500, 5.0);
    assert_eq!(bench.told(), "raised");
    bench.run(0.1);
    assert_eq!(bench.told(), "raised cleared");
}

#[test]
fn a_share_needs_enough_traffic_and_enough_data() {
    let mut bench = Bench::new(1);
    bench.detection.monitors[0].threshold = Threshold::Share(0.1);
    bench.hold(5, 1.0);
    (bench.rest, bench.covered) = (8500, 1.0);
    bench.hold(1500, 1.0);
    (bench.complete, bench.covered) = (false, 2.0);
    bench.hold(1500, 1.0);
    assert_eq!(bench.told(), "");
    bench.hold(2500, 1.0);
    assert_eq!(bench.told(), "raised");
    (bench.complete, bench.rest) = (true, 0);
    bench.hold(5, 2.2);
    assert_eq!(bench.told(), "raised cleared");
}

#[test]
fn a_change_of_settings_ends_episodes_and_says_why() {
    type Change = fn(&mut Detection);
    let cases: [(Change, &str, Option<Reason>); 5] = [
        (|it| drop(it.monitors.remove(0)), "raised cleared", Some(Reason::MonitorDeleted)),
        (|it| it.monitors[0].unit = Unit::Bytes, "raised cleared raised", Some(Reason::MonitorChanged)),
        (|it| it.monitors[0].alerting.enabled = false, "raised cleared", Some(Reason::AlertsOff)),
        (
            |it| it.alerting.never = parse_prefix("198.19.0.0/16").into_iter().collect(),
            "raised cleared",
            Some(Reason::NeverAlert),
        ),
        (|it| it.monitors[0].threshold = Threshold::Volume(1500), "raised", None),
    ];
    for (change, told, reason) in cases {
        let mut bench = Bench::new(1);
        bench.hold(2000, 1.0);
        change(&mut bench.detection);
        bench.run(5.0);
        assert_eq!((&*bench.told(), bench.received.get(1).and_then(|event| event.reason)), (told, reason));
    }
}

#[test]
fn a_noisy_monitor_is_limited_and_starves_no_other() {
    let mut bench = Bench::new(1);
    bench.flows = (0..5500).map(|number| ("a", number, 5000)).chain([("b", 1, 1000)]).collect();
    let count = |bench: &Bench, name| bench.received.iter().filter(|event| event.monitor == name).count();
    bench.run(0.1);
    assert_eq!((count(&bench, "a"), count(&bench, "b")), (200, 1));
    bench.run(25.0);
    assert_eq!(count(&bench, "a"), 5000);
    assert!(bench.replicas[0].core.problems(bench.now)[0].starts_with("monitor \"a\" has 500 large flows"));
}

#[test]
fn an_end_by_the_settings_gives_the_window_of_its_own_volume() {
    let mut bench = Bench::new(1);
    bench.covered = 0.5;
    bench.hold(1000, 0.5);
    bench.covered = 2.0;
    bench.hold(4000, 0.5);
    bench.detection.monitors[0].alerting.enabled = false;
    bench.run(0.5);
    let told: Vec<_> = bench.received.iter().map(|event| (event.flow.estimate, event.window)).collect();
    assert_eq!(told, [(1000, 0.5), (4000, 2.0)]);
}

#[test]
fn the_history_gets_the_end_of_every_episode_of_a_wide_attack() {
    let mut bench = Bench::new(1);
    bench.detection.monitors.iter_mut().for_each(|monitor| monitor.alerting.webhook = None);
    bench.flows = (0..3000).flat_map(|number| [("a", number, 5000), ("b", number, 5000)]).collect();
    bench.run(15.0);
    bench.replicas[0].disk_hangs = true;
    bench.hold(0, 3.0);
    bench.replicas[0].disk_hangs = false;
    bench.run(0.1);
    assert_eq!(bench.replicas[0].history.iter().filter(|event| event.reason.is_some()).count(), 6000);
}

#[test]
fn an_episode_that_an_earlier_release_stored_goes_on() {
    let mut bench = Bench::new(1);
    bench.replicas[0].history.push(serde_json::from_str(include_str!("../data/raised.json")).unwrap());
    bench.restart(0);
    bench.hold(2000, 1.0);
    bench.hold(0, 3.0);
    let ids: Vec<_> = bench.received.iter().map(|event| (&*event.id, event.reason)).collect();
    assert_eq!(ids, [("5b1f0c6e9a7d3e42-raised", None), ("5b1f0c6e9a7d3e42-cleared", Some(Reason::Subsided))]);
}

#[test]
fn an_alert_waits_for_the_next_word_of_a_switch_that_has_gone_quiet() {
    let mut bench = Bench::new(1);
    bench.hold(2000, 1.0);
    for _ in 0..60 {
        bench.quiet += 0.5;
        bench.hold(0, 0.5);
    }
    assert_eq!(bench.told(), "raised");
    bench.quiet = 0.0;
    bench.run(0.1);
    assert_eq!(bench.told(), "raised cleared");
}

#[test]
fn a_volume_needs_a_few_samples_or_a_counter() {
    let cases = [
        (8192.0, 0, 8192, ""),
        (8192.0, 0, 3 * 8192, ""),
        (8192.0, 10, 8202, ""),
        (8192.0, 0, 4 * 8192, "raised"),
        (8192.0, 1000, 9192, "raised"),
        (200.0, 800, 1000, "raised"),
        (50.0, 0, 1000, "raised"),
    ];
    for (weight, counted, volume, told) in cases {
        let mut bench = Bench::new(1);
        (bench.weight, bench.counted) = (weight, counted);
        bench.hold(volume, 0.1);
        assert_eq!(bench.told(), told, "{volume} at 1 in {weight}");
    }
}

#[test]
fn a_dip_that_sampling_explains_clears_nothing() {
    let mut bench = Bench::new(1);
    bench.weight = 50.0;
    bench.hold(1000, 1.0);
    // A flow at 85% has 17 samples, give or take 4.
    bench.hold(10 * 50, 10.0);
    assert_eq!(bench.told(), "raised");
    bench.hold(6 * 50, 2.2);
    assert_eq!(bench.told(), "raised cleared");
}

#[test]
fn a_flood_that_has_ended_clears_among_any_number_of_samples_that_each_outweigh_the_threshold() {
    for (others, unlisted) in [(10, 0), (6000, 8192)] {
        let mut bench = Bench::new(1);
        bench.weight = 8192.0;
        bench.hold(10 * 8192, 1.0);
        (bench.flows, bench.unlisted) = ((2..2 + others).map(|number| ("a", number, 8192)).collect(), unlisted);
        bench.run(2.2);
        assert_eq!(bench.told(), "raised cleared");
    }
}

#[test]
fn a_monitor_that_cannot_be_read_is_not_deleted() {
    for comes_back in [true, false] {
        let mut bench = Bench::new(1);
        bench.hold(2000, 1.0);
        let monitor = bench.detection.monitors.remove(0);
        bench.monitors_unreadable = true;
        bench.restart(0);
        bench.run(5.0);
        assert!(bench.replicas[0].core.open()[0].uncertain);
        bench.detection.monitors.extend(comes_back.then_some(monitor));
        bench.monitors_unreadable = false;
        bench.hold(0, 3.0);
        let reasons: Vec<_> = bench.replicas[0].history.iter().map(|event| event.reason).collect();
        assert_eq!(reasons, [None, Some(if comes_back { Reason::Subsided } else { Reason::MonitorDeleted })]);
    }
}
