//! Receivers and disks that fail.

use flowpick_alerts::{Cargo, Fault};
use flowpick_detect::WebhookFormat;

use crate::bench::Bench;

#[test]
fn a_receiver_that_returns_gets_everything_in_order_even_after_a_restart() {
    let mut bench = Bench::new(1);
    bench.answer = |_| Some(Err(Fault::Unreachable("connection refused".to_owned())));
    for volume in [2000, 0, 2000] {
        bench.hold(volume, 100.0);
    }
    assert!((60..120).contains(&bench.attempts.len()), "{} attempts", bench.attempts.len());
    assert_eq!(
        bench.replicas[0].core.problems(bench.now),
        ["cannot reach the webhook http://a.invalid/…: connection refused; events waiting for it: 3"]
    );
    bench.restart(0);
    bench.answer = |_| Some(Ok(()));
    bench.run(5.0);
    bench.restart(0);
    bench.run(5.0);
    assert_eq!(bench.told(), "raised cleared raised");
    assert_eq!(bench.received, bench.replicas[0].history);
}

#[test]
fn an_event_that_is_refused_is_given_up_for_the_next() {
    let mut bench = Bench::new(1);
    bench.answer = |delivery| match &delivery.cargo {
        Cargo::Event(event, _) if event.reason.is_none() => Some(Err(Fault::Status(400))),
        _ => Some(Ok(())),
    };
    bench.hold(2000, 1.0);
    bench.hold(0, 15.0);
    assert_eq!(bench.told(), "");
    bench.run(30.0);
    assert_eq!(bench.told(), "cleared");
}

#[test]
fn a_receiver_that_hangs_delays_no_other_and_its_queue_is_bounded() {
    let mut bench = Bench::new(1);
    bench.detection.monitors[0].alerting.clear_after = Default::default();
    bench.replicas[0].disk_hangs = true;
    bench.answer = |delivery| delivery.receiver.webhook.expose().contains("b.invalid").then_some(Ok(()));
    for number in 0..600 {
        bench.flows = (0..20).map(|index| ("a", number * 20 + index, 1000)).chain([("b", 1, 1000)]).collect();
        bench.run(0.1);
    }
    bench.flows.truncate(0);
    bench.run(0.2);
    assert_eq!((&*bench.told(), bench.attempts.len()), ("raised", 2));

    let hanging = bench.attempts.iter().find(|delivery| (bench.answer)(delivery).is_none()).unwrap().clone();
    bench.replicas[0].core.handle_outcome(bench.now, hanging, Err(Fault::Status(504)), 0.0);
    assert!(bench.replicas[0].core.problems(bench.now)[0].ends_with("events waiting for it: 20000"));
}

#[test]
fn a_disk_that_hangs_holds_an_alert_back_for_a_second() {
    let mut bench = Bench::new(1);
    bench.replicas[0].disk_hangs = true;
    bench.hold(2000, 1.0);
    assert_eq!(bench.told(), "");
    bench.run(0.1);
    assert_eq!(bench.told(), "raised");
}

#[test]
fn a_webhook_that_is_added_hears_only_of_what_goes_on() {
    let mut bench = Bench::new(1);
    let webhook = bench.detection.monitors[0].alerting.webhook.take();
    for volume in [2000, 0, 2000] {
        bench.hold(volume, 3.0);
    }
    bench.detection.monitors[0].alerting.webhook = webhook;
    bench.run(1.0);
    assert_eq!(bench.received, bench.replicas[0].history[2..]);
    assert_eq!(bench.told(), "raised");
}

#[test]
fn alertmanager_is_reminded_while_an_alert_is_open() {
    let mut bench = Bench::new(1);
    bench.detection.monitors[0].alerting.format = WebhookFormat::Alertmanager;
    bench.hold(2000, 100.0);
    bench.hold(0, 100.0);
    let reminders = bench.attempts.iter().filter(|it| matches!(&it.cargo, Cargo::Reminder(open) if open.len() == 1));
    assert_eq!((reminders.count(), bench.attempts.len()), (3, 5));
}

#[test]
fn events_that_lose_their_receiver_at_a_restart_are_given_up_aloud() {
    let mut bench = Bench::new(1);
    bench.detection.monitors[1].alerting.webhook = None;
    bench.flows = vec![("a", 1, 2000), ("b", 1, 2000)];
    bench.run(1.0);
    bench.answer = |_| Some(Err(Fault::Status(503)));
    bench.detection.monitors.clear();
    bench.run(1.0);
    bench.restart(0);
    bench.run(1.0);
    assert_eq!(bench.notices[1..], ["monitor \"a\" no longer has a webhook; events given up: 1"]);
}

#[test]
fn an_event_that_always_fails_holds_up_only_its_own_flow() {
    let mut bench = Bench::new(1);
    bench.answer = |delivery| match &delivery.cargo {
        Cargo::Event(event, _) if event.flow.estimate == 6666 => Some(Err(Fault::Status(500))),
        _ => Some(Ok(())),
    };
    for volume in [6666, 0, 2000] {
        bench.hold(volume, 10.0);
    }
    bench.flows.push(("a", 2, 3000));
    bench.run(0.1);
    assert_eq!(bench.received.iter().map(|event| event.flow.estimate).collect::<Vec<_>>(), [3000]);
    assert!(bench.attempts.len() < 15 && bench.replicas[0].core.problems(bench.now)[0].contains("answers 500"));
    bench.answer = |_| Some(Ok(()));
    bench.run(5.0);
    assert_eq!(bench.received[1..], bench.replicas[0].history[..3]);
}

#[test]
fn monitors_that_share_a_receiver_take_turns() {
    let mut bench = Bench::new(1);
    bench.detection.monitors[1].alerting.webhook = bench.detection.monitors[0].alerting.webhook.clone();
    bench.answer = |_| Some(Err(Fault::Unreachable("connection refused".to_owned())));
    bench.flows = (0..100).map(|number| ("a", number, 5000)).collect();
    bench.run(1.0);
    bench.flows.push(("b", 1, 5000));
    bench.run(1.0);
    bench.answer = |_| Some(Ok(()));
    bench.run(5.0);
    assert!(bench.received.len() == 101 && bench.received[..2].iter().any(|event| event.monitor == "b"));
}
