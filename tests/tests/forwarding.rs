//! flowpick leaves a bridge's packets, rules and database as it found them.

use flowpick_lab::{Flow, Signal, wait_until};
use flowpick_tests::{
    Daemon, OneBridge, count_rules, database, flowpick, lab, large_flows, rules, run_to_end, seconds, small_flows,
};

/// A pipeline of two tables that also uses a register, and the highest priority but one.
const OWN_RULES: [&str; 5] = [
    "cookie=0x1,table=0,priority=65534,ipv6,actions=output:z",
    "cookie=0x2,table=0,priority=10,in_port=a,actions=load:7->NXM_NX_REG0[],goto_table:1",
    "cookie=0x3,table=1,priority=10,reg0=7,udp,udp_src=40001,actions=output:z",
    "cookie=0x4,table=1,priority=5,reg0=7,actions=output:z",
    "cookie=0x5,table=1,priority=0,actions=drop",
];

#[test]
fn packets_leave_as_they_came_and_the_bridges_own_counters_stay_exact() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    net.ovs.set_rules("s1", &OWN_RULES).unwrap();
    let own = rules(&net.ovs, "s1");
    let run = Daemon::run(&lab, "--ovs-bridge s1 --rate 4096");
    let flows =
        [Flow::numbered(1), Flow::numbered(2).ipv6(), Flow::numbered(3).tagged(0xe007), Flow::numbered(4).fragmented()];

    let mut traffic = net.traffic(&flows, 3);
    for flow in small_flows(1000) {
        traffic.add(&net.a, &net.z, flow, 10, seconds(0)..seconds(3));
    }
    let sent = flowpick_tests::deliver(traffic, &net.z);

    run.wait_until_counted(&flows);
    let all = rules(&net.ovs, "s1");
    assert!(own.iter().all(|rule| all.contains(rule)));
    let (total, first, ipv6) = (sent.total, sent.flows[&flows[0].key()], sent.flows[&flows[1].key()]);
    let expected = [
        (ipv6.packets, ipv6.bytes),
        (total.packets - ipv6.packets, total.bytes - ipv6.bytes),
        (first.packets, first.bytes),
        (total.packets - ipv6.packets - first.packets, total.bytes - ipv6.bytes - first.bytes),
        (0, 0),
    ];
    run.settled("heavy");
    for (cookie, (packets, bytes)) in (1..).zip(expected) {
        let counters = net.ovs.ofctl(&format!("dump-aggregate s1 cookie={cookie}/-1")).unwrap();
        assert!(counters.contains(&format!("packet_count={packets} byte_count={bytes} ")), "{cookie}: {counters}");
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
