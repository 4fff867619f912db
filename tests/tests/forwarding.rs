//! flowpick leaves a bridge's packets, rules and database as it found them.

use flowpick_lab::{Count, Flow, Signal, or_skip, wait_until};
use flowpick_tests::{
    Daemon, OneBridge, count_rules, database, deliver, flowpick, lab, large_flows, rules, run_to_end, seconds,
    small_flows,
};

/// A pipeline of two tables that also uses a register, and the highest priority but one.
const OWN_RULES: [&str; 5] = [
    "cookie=0x1,table=0,priority=65534,ipv6,actions=output:z",
    "cookie=0x2,table=0,priority=10,in_port=a,actions=load:7->NXM_NX_REG0[],goto_table:1",
    "cookie=0x3,table=1,priority=10,reg0=7,udp,udp_src=40001,actions=output:z",
    "cookie=0x4,table=1,priority=5,reg0=7,actions=output:z",
    "cookie=0x5,table=1,priority=0,actions=drop",
];

/// Sends four large flows and 1,000 small ones through [`OWN_RULES`], and asserts that frames and rules are unchanged.
///
/// Returns for each of those rules what it should have counted, and what it did.
fn own_counters(settings: &str) -> Option<Vec<(Count, Count)>> {
    let lab = lab()?;
    let net = OneBridge::new(&lab)?;
    or_skip(net.ovs.set_rules("s1", &OWN_RULES))?;
    let own = rules(&net.ovs, "s1");
    let run = Daemon::run(&lab, &format!("--ovs-bridge s1 --rate 4096 {settings}"));
    let flows =
        [Flow::numbered(1), Flow::numbered(2).ipv6(), Flow::numbered(3).tagged(0xe007), Flow::numbered(4).fragmented()];
    let counters = || {
        run.settled("heavy");
        [1, 2, 3, 4, 5].map(|cookie| counter(&net, cookie))
    };
    net.send(&flows, 1);
    run.wait_until_counted(&flows);
    let before = counters();

    let mut traffic = net.traffic(&flows, 3);
    for flow in small_flows(1000) {
        traffic.add(&net.a, &net.z, flow, 10, seconds(0)..seconds(3));
    }
    let sent = deliver(traffic, &net.z);

    let all = rules(&net.ovs, "s1");
    assert!(own.iter().all(|rule| all.contains(rule)));
    let (first, ipv6) = (sent.flows[&flows[0].key()], sent.flows[&flows[1].key()]);
    let ipv4 = less(sent.total, ipv6);
    let growth = counters().into_iter().zip(before).map(|(after, before)| less(after, before));
    Some([ipv6, ipv4, first, less(ipv4, first), Count::default()].into_iter().zip(growth).collect())
}

fn counter(net: &OneBridge, cookie: u8) -> Count {
    let reply = net.ovs.ofctl(&format!("dump-aggregate s1 cookie={cookie}/-1")).expect("ovs-ofctl answers");
    let field = |name| reply.split(' ').find_map(|word| word.strip_prefix(name)?.parse().ok()).expect("a counter");
    Count { packets: field("packet_count="), bytes: field("byte_count=") }
}

fn less(all: Count, part: Count) -> Count {
    Count { packets: all.packets - part.packets, bytes: all.bytes - part.bytes }
}

#[test]
fn packets_leave_as_they_came_and_the_bridges_own_counters_stay_exact() {
    // The large flows hold all four rules, so packets are counted and sampled and no rule changes.
    for (expected, counted) in own_counters("--rules 4").into_iter().flatten() {
        assert_eq!(counted, expected);
    }
}

#[test]
fn while_count_rules_come_and_go_the_bridges_own_counters_gain_nothing_and_miss_next_to_nothing() {
    // The userspace datapath loses count of the odd packet when rules change, whoever changes them.
    for (expected, counted) in own_counters("").into_iter().flatten() {
        println!("{} of {} packets", counted.packets, expected.packets);
        assert!((expected.packets - expected.packets / 200..=expected.packets).contains(&counted.packets));
    }
}

#[test]
fn after_sigterm_or_sigint_the_flow_table_and_the_database_are_as_before() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    net.ovs.set_rules("s1", &OWN_RULES).unwrap();
    let state = || (rules(&net.ovs, "s1"), database(&net.ovs));
    let before = state();
    let sender = net.keep_sending(&large_flows(4));

    for signal in [Signal::SIGTERM, Signal::SIGINT] {
        let mut run = Daemon::run(&lab, "--ovs-bridge s1 --rate 16384");
        run.wait_until_counted(&large_flows(4));
        let during = state();
        assert!(during.0 != before.0 && during.1 != before.1);

        assert_eq!(run.process.stop(signal).unwrap().code(), Some(0));

        assert_eq!(state(), before);
        assert_eq!(run.process.output(), "");
    }
    let sent = sender.stop().unwrap();
    assert_eq!(net.z.wait_for(sent.total.packets), sent);
}

#[test]
fn detach_removes_all_that_a_killed_flowpick_left() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    net.ovs.set_rules("s1", &OWN_RULES).unwrap();
    let state = || (rules(&net.ovs, "s1"), database(&net.ovs));
    let before = state();
    let sender = net.keep_sending(&large_flows(4));
    let mut run = Daemon::run(&lab, "--ovs-bridge s1 --rate 16384 --first-table 100 --register 3");
    wait_until("four count rules", || count_rules(&net.ovs, "s1").len() == 4).unwrap();
    run.kill();
    assert_ne!(state(), before);

    // The second time there is nothing to do, which is no failure.
    for _ in 0..2 {
        run_to_end(&lab, &mut flowpick(&lab, "detach --ovs-bridge s1")).success();
        assert_eq!(state(), before);
    }
    let sent = sender.stop().unwrap();
    assert_eq!(net.z.wait_for(sent.total.packets), sent);
}

#[test]
fn the_rules_that_check_config_prints_are_taken_by_a_real_bridge() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    let file = lab.folder().join("flowpick.toml");
    std::fs::write(&file, "rate = 16384\nbulk = '10mb'\n").unwrap();

    let printed = run_to_end(&lab, flowpick(&lab, "check-config").arg(&file)).success();

    let listed: Vec<&str> = printed.lines().filter(|line| line.contains("actions=")).collect();
    net.ovs.set_rules("s1", &listed).unwrap();
    let previewed = rules(&net.ovs, "s1").len();
    net.ovs.ofctl("del-flows s1").unwrap();
    let _run = Daemon::run(&lab, &format!("--ovs-bridge s1 --config {}", file.display()));
    assert_eq!(rules(&net.ovs, "s1").len(), previewed);
}
