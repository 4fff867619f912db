//! One aggregator, with its children played by the test.

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use flowpick_aggregator::{Aggregator, Lookout, Options, Output, Role};
use flowpick_detect::{
    Detection, FlowKey, GroupStatus, LaneReport, Monitor, Outlook, Slot, State, SwitchStatus, Tally, Timestamp, Totals,
    Tree, View, Window,
};
use flowpick_link::{Action, Down, Entry, Event, Hello, LinkId, PROTOCOL_VERSION, Report, Source, Status, Up};

const FIRST: Slot = Slot(17_000_000_000);

struct Bench {
    core: Aggregator,
    slot: Slot,
    /// What reports give as their quiet time.
    quiet: f64,
}

impl Bench {
    fn new(role: Role, slot: Slot) -> Self {
        let options = Options { group: "here".into(), address: String::new(), instance: 1, seed: 1, role };
        let mut core = Aggregator::new(options, slot.start());
        core.set_leadership(slot.start(), Some(1));
        Self { core, slot, quiet: 0.0 }
    }

    /// A root with the usual monitors and one of 100 s, and switches 1 and 2 on links 1 and 2.
    fn root(slot: Slot) -> Self {
        let mut detection = Detection::default();
        let window = Window::Sliding(Duration::from_secs(100));
        detection.monitors.push(Monitor { name: "long".into(), window, ..detection.monitors[1].clone() });
        let mut bench = Self::new(Role::Root(detection), slot);
        (1..=2).for_each(|switch| bench.hello(switch, switch, PROTOCOL_VERSION));
        bench
    }

    fn hello(&mut self, link: u64, switch: u64, version: u32) {
        self.greet(link, Source::Switch(switch), format!("s{link}"), version);
    }

    fn greet(&mut self, link: u64, source: Source, name: String, version: u32) {
        let now = self.slot.start();
        self.core.handle_child(now, Event::Opened(LinkId(link)));
        self.tell(link, Up::Hello(Hello { version, source, name, instance: link, sent: now, time: None }));
    }

    fn tell(&mut self, link: u64, message: Up) {
        self.core.handle_child(self.slot.start(), Event::Received(LinkId(link), message));
    }

    fn status(&mut self, link: u64, switch: SwitchStatus, entries: Vec<Entry>) {
        self.tree(link, Tree { switches: vec![switch], groups: Vec::new() }, entries);
    }

    fn tree(&mut self, link: u64, tree: Tree, entries: Vec<Entry>) {
        let (now, tree) = (self.slot.start(), Arc::new(tree));
        let status = Status { sent: now, time: now, plan: Default::default(), tree, entries: Arc::new(entries) };
        self.tell(link, Up::Status(status));
    }

    fn report(&mut self, link: u64, slot: Slot, edition: u64, flows: &[(u16, f64)]) {
        let address = Ipv4Addr::new(198, 18, 0, 1).into();
        let totals =
            Totals { volume: flows.iter().map(|(_, volume)| volume).sum(), quiet: self.quiet, ..Totals::default() };
        let flows = flows
            .iter()
            .map(|(port, volume)| (FlowKey::new(address, address, 6, *port, 1), Tally::sample(*volume, 1.0)));
        let lanes = vec![LaneReport { lane: Detection::default().lanes()[0], totals, flows: flows.collect() }];
        self.tell(link, Up::Report(Arc::new(Report { slot, edition, lanes, ..Report::default() })));
    }

    /// Lets `slots` pass, with each of `links` reporting `flows` in every one.
    fn run(&mut self, slots: u64, links: &[u64], flows: &[(u16, f64)]) {
        for _ in 0..slots {
            self.slot = self.slot + 1;
            links.iter().for_each(|link| self.report(*link, self.slot - 1, 1, flows));
            self.core.handle_timeout(self.slot.start());
        }
    }

    fn view(&self, monitor: &str) -> View {
        self.core.view(self.slot.start(), monitor, 20).expect("the monitor exists")
    }

    fn outlook(&mut self, monitor: &str) -> Arc<Outlook> {
        let (picture, mut lookout) = (self.core.picture(self.slot.start()).expect("a picture"), Lookout::default());
        while lookout.refresh(&picture) {}
        lookout.look(&picture).into_iter().find(|outlook| outlook.monitor.name == monitor).expect("the monitor exists")
    }

    fn outputs(&mut self) -> impl Iterator<Item = Output> {
        std::iter::from_fn(|| self.core.poll_output())
    }
}

#[test]
fn a_report_counts_once_and_only_a_higher_edition_replaces_it() {
    let mut bench = Bench::root(FIRST);
    bench.run(10, &[1, 2], &[]);
    for (edition, volume, total) in [(2, 100.0, 100), (2, 100.0, 100), (1, 500.0, 100), (3, 70.0, 70)] {
        bench.report(1, FIRST + 3, edition, &[(1, volume)]);
        assert_eq!(bench.view("heavy").total, total);
    }
    bench.run(400, &[1, 2], &[]);
    bench.report(1, FIRST + 3, 9, &[(1, 70.0)]);
    assert_eq!(bench.view("heavy").total, 70, "a sealed slot takes no more");
}

#[test]
fn each_window_holds_its_own_stretch_of_time() {
    let mut bench = Bench::root(FIRST);
    bench.run(1500, &[1, 2], &[(1, 1000.0)]);
    let totals = |bench: &Bench| ["elephants", "long", "heavy"].map(|monitor| bench.view(monitor).total / 2000);
    assert_eq!(totals(&bench), [50, 1000, 1500]);
    bench.run(60, &[1, 2], &[]);
    assert_eq!(totals(&bench), [0, 940, 1500]);
    assert!(bench.view("elephants").flows.is_empty());
}

#[test]
fn a_flow_that_is_small_at_each_switch_is_bulky_in_sum() {
    let mut bench = Bench::root(FIRST);
    bench.run(50, &[1, 2], &[(1, 110_000.0), (2, 50_000.0)]);
    let flows: Vec<_> = bench.view("bulky").flows.iter().map(|flow| (flow.estimate, flow.large)).collect();
    assert_eq!(flows, [(11_000_000, true), (5_000_000, false)]);
}

#[test]
fn a_silent_switch_is_named_and_widens_the_bounds() {
    let mut bench = Bench::root(FIRST);
    bench.run(50, &[1, 2], &[(1, 1000.0)]);
    bench.run(50, &[1], &[(1, 1000.0)]);
    let view = bench.view("elephants");
    assert_eq!((view.complete, view.missing, view.flows[0].estimate), (false, vec!["s2".to_owned()], 50_000));
    assert!(view.flows[0].high >= 100_000);
    assert_eq!(bench.core.tree().switches[1].state, State::Down);

    bench.hello(2, 2, PROTOCOL_VERSION);
    bench.run(400, &[1, 2], &[(1, 1000.0)]);
    let view = bench.view("heavy");
    assert_eq!((view.complete, view.gaps, view.flows[0].estimate), (true, vec!["s2".to_owned()], 950_000));
    assert!(view.flows[0].high >= 1_000_000);
}

#[test]
fn a_snapshot_opens_after_a_year() {
    let mut before = Bench::root(FIRST);
    before.run(500, &[1, 2], &[(1, 1000.0)]);
    let mut after = Bench::root(FIRST + 315_360_000);
    after.core.restore(after.slot.start(), before.core.snapshot(before.slot.start()));
    after.run(100, &[1, 2], &[(1, 1000.0)]);
    assert_eq!(["heavy", "elephants"].map(|monitor| after.view(monitor).total), [1_200_000, 100_000]);
    assert!(after.view("elephants").complete);
}

#[test]
fn a_second_agent_and_another_version_are_told_why_and_count_for_nothing() {
    for (switch, version, why) in [(1, PROTOCOL_VERSION, "datapath id 0000000000000001"), (3, 99, "version 99")] {
        let mut bench = Bench::root(FIRST);
        bench.hello(3, switch, version);
        let refused = |output| matches!(output, Output::Child(Action::Send(LinkId(3), Down::Refused(reason))) if reason.contains(why));
        assert!(bench.outputs().any(refused));
        bench.run(10, &[1, 2, 3], &[(1, 1.0)]);
        assert_eq!(bench.view("heavy").total, 20);
        assert_eq!(bench.core.tree().switches[2].state, State::Refused);
    }
}

#[test]
fn a_middle_tier_sends_up_as_many_flows_for_forty_switches_as_for_four() {
    let sizes = [4, 40].map(|switches| {
        let mut bench = Bench::new(Role::Middle { parent: "root".into() }, FIRST);
        let now = FIRST.start();
        bench.core.handle_parent(now, Event::Opened(LinkId(0)));
        bench
            .core
            .handle_parent(now, Event::Received(LinkId(0), Down::Welcome { echo: now, time: now, bookmark: None }));
        for switch in 1..=switches {
            bench.hello(switch, switch, PROTOCOL_VERSION);
            let flows: Vec<(u16, f64)> = (0..200).map(|port| (switch as u16 * 200 + port, 10.0)).collect();
            bench.report(switch, FIRST, 1, &flows);
        }
        bench.core.handle_timeout(Timestamp(now.0 + 1));
        let report = bench.outputs().find_map(|output| match output {
            Output::Parent(Action::Send(_, Up::Report(report))) => Some(report),
            _ => None,
        });
        let lane = &report.unwrap().lanes[0];
        assert_eq!(lane.totals.volume, switches as f64 * 2000.0);
        lane.flows.len()
    });
    assert_eq!(sizes, [128, 128]);
}

#[test]
fn the_root_of_a_large_network_picks_from_reports_and_rests_between_plans() {
    let mut bench = Bench::root(FIRST);
    (3..=1000).for_each(|switch| bench.hello(switch, switch, PROTOCOL_VERSION));
    bench.run(1, &[], &[]);
    let mut suspects = Vec::new();
    for port in 1..=6 {
        bench.outputs().for_each(drop);
        bench.run(1, &[1], &[(port, 1000.0)]);
        let plan = bench.outputs().find_map(|output| match output {
            Output::Child(Action::Send(_, Down::Plan(plan))) => Some(plan),
            _ => None,
        });
        suspects.push(plan.filter(|plan| plan.no_sightings).map(|plan| plan.suspects.len()));
    }
    assert_eq!(suspects, [Some(1), None, None, Some(4), None, None]);
}

#[test]
fn the_root_of_a_large_network_picks_a_flow_that_only_an_amended_report_has() {
    let mut bench = Bench::root(FIRST);
    (3..=1000).for_each(|switch| bench.hello(switch, switch, PROTOCOL_VERSION));
    bench.run(1, &[], &[]);
    bench.report(1, FIRST, 1, &[(1, 1000.0)]);
    bench.report(1, FIRST, 2, &[(1, 1000.0), (2, 1000.0)]);
    bench.run(5, &[], &[]);
    let suspects = bench.outputs().filter_map(|output| match output {
        Output::Child(Action::Send(_, Down::Plan(plan))) => Some(plan.suspects.len()),
        _ => None,
    });
    assert_eq!(suspects.max(), Some(2));
}

#[test]
fn an_outlook_lists_every_target_of_a_wide_attack() {
    let mut bench = Bench::root(FIRST);
    bench.run(10, &[1, 2], &(0..4096).map(|port| (port, 1e6)).collect::<Vec<_>>());
    let bulky = bench.outlook("bulky");
    assert_eq!(bulky.view.flows.iter().filter(|flow| flow.large).count(), 4096);
}

#[test]
fn an_outlook_gives_each_flow_its_own_tally() {
    let mut bench = Bench::root(FIRST);
    bench.run(10, &[1, 2], &[(1, 10.0), (2, 20.0)]);
    bench.run(5, &[1], &[(1, 1000.0)]);
    let outlook = bench.outlook("bulky");
    let flows = outlook.view.flows.iter().zip(&outlook.tallies).map(|(flow, tally)| (flow.estimate, tally.sampled));
    assert_eq!(flows.collect::<Vec<_>>(), [(5200, 5200.0), (400, 400.0)]);
}

#[test]
fn an_outlook_says_how_long_a_switch_has_been_quiet_until_it_speaks() {
    let mut bench = Bench::root(FIRST);
    for quiet in [1.5, 0.0] {
        bench.quiet = quiet;
        bench.run(5, &[1, 2], &[]);
        assert_eq!(bench.outlook("long").quiet, quiet);
    }
}

#[test]
fn the_largest_flows_of_a_switch_without_rules_are_known_to_enter_there() {
    let mut bench = Bench::root(FIRST);
    let sflow = SwitchStatus { sampler: "sflow".into(), ..SwitchStatus::default() };
    bench.status(2, sflow, Vec::new());
    for slot in 0..30 {
        let small = (0..250).map(|port| (100 + slot * 250 + port, 10.0));
        bench.run(1, &[2], &small.chain((1..=20).map(|port| (port, 15.0))).collect::<Vec<_>>());
    }
    assert!(bench.view("heavy").flows.iter().all(|flow| !flow.counted && flow.enters == ["s2"]));
    bench.run(200, &[2], &[]);
    assert!(bench.view("heavy").flows.iter().all(|flow| flow.enters.is_empty()));
}

#[test]
fn an_entry_without_a_rule_lasts_from_one_status_of_a_child_to_the_next() {
    let mut bench = Bench::root(FIRST);
    let address = Ipv4Addr::new(198, 18, 0, 1).into();
    let (lane, key) = (Detection::default().lanes()[0], FlowKey::new(address, address, 6, 1, 1));
    bench.status(1, SwitchStatus::default(), vec![Entry { lane, key, switches: vec!["edge7".into()] }]);
    bench.run(12, &[1, 2], &[(1, 10.0)]);
    assert_eq!(bench.view("heavy").flows[0].enters, ["edge7"]);
}

fn up(group: &str) -> GroupStatus {
    GroupStatus { name: group.into(), parent: None, state: State::Up, replicas: Vec::new(), problems: Vec::new() }
}

#[test]
fn a_group_that_moves_under_a_sibling_leaves_a_gap() {
    let mut bench = Bench::new(Role::Root(Detection::default()), FIRST);
    bench.greet(1, Source::Group("rack".into()), "rack".into(), PROTOCOL_VERSION);
    bench.greet(2, Source::Group("site".into()), "site".into(), PROTOCOL_VERSION);
    bench.run(800, &[1, 2], &[(1, 10.0)]);
    bench.core.handle_child(bench.slot.start(), Event::Closed(LinkId(1)));
    bench.tree(2, Tree { switches: Vec::new(), groups: vec![up("site"), up("rack")] }, Vec::new());
    bench.run(20, &[2], &[(1, 20.0)]);
    assert_eq!(bench.view("elephants").missing, ["rack"]);

    bench.run(60, &[2], &[(1, 20.0)]);
    assert!(bench.view("elephants").complete);
    assert_eq!(bench.view("heavy").gaps, ["rack"]);
}

#[test]
fn a_group_that_moves_under_a_new_tier_is_neither_missed_nor_counted_twice() {
    let mut bench = Bench::new(Role::Root(Detection::default()), FIRST);
    bench.greet(1, Source::Group("rack".into()), "rack".into(), PROTOCOL_VERSION);
    bench.run(20, &[1], &[(1, 10.0)]);
    bench.core.handle_child(bench.slot.start(), Event::Closed(LinkId(1)));

    bench.greet(2, Source::Group("site".into()), "site".into(), PROTOCOL_VERSION);
    bench.tree(2, Tree { switches: Vec::new(), groups: vec![up("site"), up("rack")] }, Vec::new());
    (5..20).for_each(|slot| bench.report(2, FIRST + slot, 1, &[(1, 10.0)]));
    bench.run(20, &[2], &[(1, 10.0)]);

    let view = bench.view("heavy");
    assert_eq!((view.flows[0].estimate, view.complete), (400, true));
    assert_eq!(bench.core.tree().groups.iter().filter(|group| group.name == "rack").count(), 1);
}
