//! Changing rules, and the passing of time.

use proptest::prelude::*;

use crate::*;

#[test]
fn a_rule_takes_ten_milliseconds_and_a_barrier_waits_for_it() {
    let mut bench = Bench { switch: Switch::new(Profile::default()), now: Timestamp::from_millis(5) };
    bench.add(Rule::new(0, 0).apply(to(2)));
    bench.accept(Body::BarrierRequest);
    assert_eq!(bench.switch.next_timeout(), Some(Timestamp::from_millis(15)));
    assert_eq!(bench.wait(9), []);
    assert_eq!(bench.exits(&packet(1)), [0; 0]);

    // A packet brings the clock forward by itself.
    bench.now = Timestamp::from_millis(15);
    assert_eq!(bench.exits(&packet(1)), [2]);
    assert_eq!(bench.outputs(), [Body::BarrierReply]);
    assert_eq!(bench.switch.next_timeout(), None);
}

#[test]
fn adding_a_rule_again_keeps_its_counters_unless_told_otherwise() {
    let mut bench = Bench::new();
    bench.add(Rule::new(0, 5).apply(to(2)));
    bench.exits(&packet(1));
    bench.add(Rule::new(0, 5).apply(to(3)));
    assert_eq!(bench.exits(&packet(1)), [3]);
    assert_eq!(bench.switch.flows()[0].counters, Counters { packets: 2, bytes: 2000 });

    bench.add(Rule { flags: Rule::RESET_COUNTS, ..Rule::new(0, 5) });
    assert_eq!(bench.switch.flows()[0].counters, Counters::default());
    assert_eq!(bench.switch.rule_count(), 1);
}

#[test]
fn commands_reach_the_rules_that_their_match_and_cookie_select() {
    let network = Rule::new(0, 1).matching(from_prefix(0, 24)).cookie(0x11);
    let loose = |command, cookie_mask| FlowMod { cookie_mask, ..FlowMod::new(command, network.clone().apply(to(4))) };
    let cases = [
        (loose(FlowCommand::Delete, 0), vec![0x21]),
        (loose(FlowCommand::Delete, 0xf0), vec![0x21, 0x22]),
        (FlowMod { out_port: 3, ..loose(FlowCommand::Delete, 0) }, vec![0x11, 0x21, 0x22]),
        (FlowMod::delete_strict(&network), vec![0x12, 0x21, 0x22]),
        (FlowMod::delete_strict(&network.clone().cookie(0x99)), vec![0x11, 0x12, 0x21, 0x22]),
        (FlowMod::delete_by_cookie(0x01, 0x0f), vec![0x12, 0x22]),
        (loose(FlowCommand::Modify, 0), vec![0x21]),
        (loose(FlowCommand::ModifyStrict, 0), vec![0x12, 0x21, 0x22]),
    ];
    for (change, untouched) in cases {
        let mut bench = Bench::new();
        let rules = [
            network.clone(),
            Rule::new(0, 2).matching(from_host(1)).cookie(0x12).apply(to(3)),
            Rule::new(0, 1).matching(from_prefix(0, 16)).cookie(0x21),
            Rule::new(0, 2).matching(from_host(2)).cookie(0x22),
        ];
        rules.iter().for_each(|rule| bench.add(rule.clone()));
        bench.accept(Body::FlowMod(change.clone()));

        let held: Vec<_> = bench.switch.flows().into_iter().map(|stats| stats.rule).collect();
        let same: Vec<_> = held.iter().filter(|rule| rules.contains(rule)).map(|rule| rule.cookie).collect();
        assert_eq!(same, untouched, "{change:?}");
        let modifies = matches!(change.command, FlowCommand::Modify | FlowCommand::ModifyStrict);
        assert_eq!(held.len(), if modifies { 4 } else { untouched.len() });
    }
}

#[test]
fn packets_put_off_an_idle_timeout_but_not_a_hard_one() {
    let removal = |outputs: Vec<Body>| match &outputs[..] {
        [Body::FlowRemoved(it)] => (it.reason, it.duration.as_millis(), it.counters.packets),
        other => panic!("{other:?}"),
    };
    let mut bench = Bench::new();
    let rule = Rule { idle_timeout: 2, hard_timeout: 5, flags: Rule::SEND_FLOW_REMOVED, ..Rule::new(0, 0) };
    bench.add(rule.clone());
    bench.wait(1500);
    bench.exits(&packet(1));
    assert_eq!(bench.wait(1999), []);
    assert_eq!(removal(bench.wait(60_000)), (FlowRemoved::IDLE_TIMEOUT, 3500, 1));

    bench.add(rule.clone());
    for _ in 0..4 {
        assert_eq!(bench.wait(1000), []);
        bench.exits(&packet(1));
    }
    assert_eq!(removal(bench.wait(1000)), (FlowRemoved::HARD_TIMEOUT, 5000, 4));

    bench.add(rule.clone());
    assert_eq!(removal(bench.send(Body::FlowMod(FlowMod::delete_strict(&rule)))), (FlowRemoved::DELETE, 0, 0));
    assert_eq!(bench.switch.next_timeout(), None);
}

#[test]
fn adding_a_rule_again_renews_its_lease() {
    let mut bench = Bench::new();
    for _ in 0..3 {
        bench.add(Rule { hard_timeout: 3, ..Rule::new(0, 0) });
        bench.wait(2000);
        assert_eq!(bench.switch.rule_count(), 1);
    }
    assert_eq!(bench.wait(1000), []);
    assert_eq!(bench.switch.rule_count(), 0);
}

#[test]
fn statistics_past_64_kilobytes_come_in_parts() {
    let mut bench = Bench::new();
    (0..2000).for_each(|host| bench.add(Rule::new(0, 1).matching(from_host(host))));
    let parts = bench.send(Body::MultipartRequest(Request::Flows(FlowFilter::default())));
    let shape = parts.iter().map(|part| match part {
        Body::MultipartReply { more, reply: Reply::Flows(flows) } => (*more, flows.len()),
        other => panic!("{other:?}"),
    });
    // Each rule takes 72 bytes.
    assert_eq!(shape.collect::<Vec<_>>(), [(true, 909), (true, 909), (false, 182)]);
}

proptest! {
    #![proptest_config(ProptestConfig { failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn lookup_agrees_with_a_search_of_every_rule(changes in prop::collection::vec((0..16u32, 27..=32u8, 0..4u16, any::<bool>()), 1..80)) {
        let (mut bench, mut held) = (Bench::new(), Vec::new());
        for (host, length, rank, keep) in changes {
            // Rules that overlap never share a priority, which would leave the winner undefined.
            let (host, priority) = (host >> (32 - length) << (32 - length), rank * 100 + u16::from(length));
            let port = u32::from(priority) % 7 + 2;
            let matches = if length == 27 { Match::any() } else { from_prefix(host, length) };
            let rule = Rule::new(0, priority).matching(matches).apply(to(port));
            held.retain(|entry| *entry != (priority, host, length, port));
            held.extend(keep.then_some((priority, host, length, port)));
            bench.accept(if keep { add(rule) } else { Body::FlowMod(FlowMod::delete_strict(&rule)) });

            for source in 0..17 {
                let best = held.iter().filter(|(_, host, length, _)| (source ^ host) >> (32 - length) == 0).max();
                prop_assert_eq!(bench.exits(&packet(source)), Vec::from_iter(best.map(|entry| entry.3)));
            }
        }
    }
}
