use std::sync::Arc;

use flowpick_detect::{Detection, LaneReport, Slot, Timestamp};
use flowpick_link::{Action, Down, Event, LinkId, Plan, PlanId, Report, Source, Up, Uplink, Watch};

/// The parent's clock is five minutes ahead of the child's.
const AHEAD: u64 = 300_000;

fn at(millis: u64) -> Timestamp {
    Timestamp::from_millis(1_000_000 + millis)
}

fn join(uplink: &mut Uplink, link: u64, millis: u64) {
    uplink.handle(at(millis), Event::Opened(LinkId(link)));
    tell(uplink, link, millis, Down::Welcome { echo: at(millis), time: at(millis + AHEAD), bookmark: None });
}

fn tell(uplink: &mut Uplink, link: u64, millis: u64, message: Down) {
    uplink.handle(at(millis), Event::Received(LinkId(link), message));
}

fn joined() -> Uplink {
    let mut uplink = Uplink::new(Source::Switch(1), "s1".into(), 7);
    join(&mut uplink, 1, 0);
    uplink
}

fn report(uplink: &mut Uplink, slot: u64) {
    uplink.report(at(0), Report { slot: Slot(slot), edition: 1, ..Report::default() });
}

/// The reports that have left, as link and slot.
fn sent(uplink: &mut Uplink) -> Vec<(u64, u64)> {
    let reports = std::iter::from_fn(|| uplink.poll_output()).filter_map(|action| match action {
        Action::Send(link, Up::Report(report)) => Some((link.0, report.slot.0)),
        _ => None,
    });
    reports.collect()
}

#[test]
fn a_report_is_repeated_until_it_is_acknowledged_and_goes_to_a_late_replica_too() {
    let mut uplink = joined();
    report(&mut uplink, 10);
    report(&mut uplink, 11);
    assert_eq!(sent(&mut uplink), [(1, 10), (1, 11)]);
    tell(&mut uplink, 1, 5, Down::Ack { slot: Slot(10), edition: 1 });
    uplink.handle_timeout(at(1000));
    assert_eq!(sent(&mut uplink), [(1, 11)]);
    join(&mut uplink, 2, 1100);
    assert_eq!(sent(&mut uplink), [(2, 10), (2, 11)]);
}

#[test]
fn a_slow_parent_costs_bounded_memory_and_what_is_shed_is_counted() {
    let mut uplink = joined();
    (0..2000).for_each(|slot| report(&mut uplink, slot));
    assert_eq!(sent(&mut uplink).len(), 64);
    assert_eq!(uplink.shed(), 2000 - 601);
    uplink.handle_timeout(at(3500));
    assert_eq!(uplink.poll_output(), Some(Action::Close(LinkId(1))));
}

#[test]
fn a_busy_agent_keeps_fewer_acknowledged_reports_and_all_that_wait() {
    let mut uplink = joined();
    let (lane, flows) = (Detection::default().lanes()[0], vec![Default::default(); 10_000]);
    let lanes = vec![LaneReport { lane, totals: Default::default(), flows }];
    for slot in (0..20).map(Slot) {
        uplink.report(at(0), Report { slot, edition: 1, lanes: lanes.clone(), ..Report::default() });
        if slot < Slot(10) {
            tell(&mut uplink, 1, 0, Down::Ack { slot, edition: 1 });
        }
    }
    sent(&mut uplink);
    join(&mut uplink, 2, 100);
    assert_eq!(sent(&mut uplink), (5..20).map(|slot| (2, slot)).collect::<Vec<_>>());
    assert_eq!(uplink.shed(), 0);
}

#[test]
fn a_plan_of_an_older_term_is_refused() {
    let mut uplink = joined();
    for (term, revision) in [(2, 1), (1, 900)] {
        let detection = Arc::new(Detection::default());
        let plan = Plan { id: PlanId { term, revision }, detection, ..Plan::default() };
        tell(&mut uplink, 1, 0, Down::Plan(Arc::new(plan)));
    }
    assert_eq!(uplink.plan().unwrap().id, PlanId { term: 2, revision: 1 });
}

#[test]
fn when_the_parents_clock_jumps_the_childs_does_not_and_waiting_reports_are_renumbered() {
    let mut uplink = joined();
    report(&mut uplink, 13_000);
    report(&mut uplink, 13_001);
    tell(&mut uplink, 1, 0, Down::Ack { slot: Slot(13_000), edition: 1 });
    sent(&mut uplink);
    tell(&mut uplink, 1, 500, Down::Clock { echo: at(500), time: at(500 + AHEAD - 120_000) });
    assert_eq!(uplink.clock().unwrap().to_network(at(500)), at(500 + AHEAD));
    assert_eq!(sent(&mut uplink), [(1, 13_001 - 1200)]);
}

#[test]
fn in_a_large_network_reports_go_in_batches_unless_a_webhook_waits_or_no_more_come() {
    let plan = |revision, watches| {
        Down::Plan(Arc::new(Plan { id: PlanId { term: 1, revision }, no_sightings: true, watches, ..Plan::default() }))
    };
    let mut uplink = joined();
    tell(&mut uplink, 1, 0, plan(1, Vec::new()));
    (10..14).for_each(|slot| report(&mut uplink, slot));
    assert_eq!(sent(&mut uplink), []);
    (14..16).for_each(|slot| report(&mut uplink, slot));
    assert_eq!(sent(&mut uplink), [(1, 10), (1, 11), (1, 12), (1, 13), (1, 14)]);
    uplink.handle_timeout(at(600));
    assert_eq!(sent(&mut uplink), [(1, 15)]);

    report(&mut uplink, 16);
    uplink.flush(at(600));
    assert_eq!(sent(&mut uplink), [(1, 16)]);

    tell(&mut uplink, 1, 600, plan(2, vec![Watch { lane: 0, flows: Vec::new(), surge: 1 }]));
    report(&mut uplink, 17);
    assert_eq!(sent(&mut uplink), [(1, 17)]);
}
