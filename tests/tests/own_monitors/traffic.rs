//! What several monitors say about the same traffic.

use flowpick_detect::{KeySpec, Unit};
use flowpick_lab::{Flow, Tally, Traffic};
use flowpick_tests::{OneBridge, Score, deliver, lab, large_flows, seconds};

use super::*;

#[test]
fn monitors_come_and_go_and_the_others_lose_nothing() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    let run = Daemon::run(&lab, "--ovs-bridge s1 --rate 4096");
    create(&run, &json!({"name": "before", "key": "dst/24"}));
    create(&run, &json!({"name": "stays", "key": "src", "by": "packets", "window": "all"}));
    wait_until_measured(&run, "stays");
    let sender = net.keep_sending(&large_flows(3));
    run.wait_until_counted(&large_flows(3));

    delete(&run, "before");
    for key in ["dst", "dport", "src,dst"] {
        run.send("PUT /api/v1/monitors/passing", &json!({"key": key}).to_string());
        let is_new = |view: &View| view.flows.first().is_some_and(|flow| flow.counted);
        run.settled("passing");
        run.view_when("passing", "the new key's flows to be counted", is_new);
    }
    delete(&run, "passing");
    run.settled("heavy");

    let truth = sender.stop().unwrap();
    for (monitor, key) in [("heavy", KeySpec::default()), ("stays", "src".parse().unwrap())] {
        let view = run.settled(monitor);
        Score::by_key(monitor, &view, &truth, 3, &key).assert_within(2.0, 2.0);
        assert!(view.complete && view.gaps.is_empty(), "{view:?}");
    }
    assert_eq!(run.wait_for_switches(1).switches[0].malformed, 0);
}

#[test]
fn filters_choose_the_traffic_and_thresholds_the_large_flows() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    let run = Daemon::run(&lab, "--ovs-bridge s1 --rate 2048 --key dst --window 60s");
    // Flow n goes from port 40,000 + n to port 5001 of 198.19.0.0 + n.
    let flows = [(1, 4000), (2, 2000), (257, 1200), (258, 300)].map(|(n, packets)| (Flow::numbered(n), packets));
    let cases = [
        ("share", json!({"threshold": "20%"}), 7500, vec!["198.19.0.1", "198.19.0.2"]),
        ("volume", json!({"threshold": "3MB"}), 7500, vec!["198.19.0.1"]),
        ("rate", json!({"threshold": "100kbps"}), 7500, vec!["198.19.0.1", "198.19.0.2", "198.19.1.1"]),
        ("prefix", json!({"threshold": "50%", "dst": "198.19.1.0/24"}), 1500, vec!["198.19.1.1"]),
        (
            "port",
            json!({"threshold": "5%", "filter": "udp and port 40002, 40258"}),
            2300,
            vec!["198.19.0.2", "198.19.1.2"],
        ),
        ("protocol", json!({"proto": "tcp"}), 0, vec![]),
    ];
    for (name, body, ..) in &cases {
        ask(&run, 201, "PUT", name, body);
    }
    wait_until_measured(&run, "protocol");

    let mut traffic = Traffic::default();
    for (flow, packets) in flows {
        traffic.add(&net.a, &net.z, flow, packets, seconds(0)..seconds(4));
    }
    deliver(traffic, &net.z);

    run.settled("heavy");
    for (name, _, packets, expected) in cases {
        let view = run.view_when(name, "a view", |_| true);
        let large: Vec<_> =
            view.flows.iter().filter(|flow| flow.large).filter_map(|flow| flow.key.dst.as_deref()).collect();
        assert_eq!(large, expected, "{view:?}");
        assert!(view.total.abs_diff(packets * 1000) <= packets * 30, "{view:?}");
    }
}

/// Eight large flows, each to a prefix of its own and half of them late, among 1,000 small ones.
fn eight_prefixes(net: &OneBridge) -> Tally {
    let mut traffic = Traffic::default();
    for index in 0..8 {
        let flow = Flow::numbered((20 + index) << 8).size(1514 - 100 * index);
        traffic.add(&net.a, &net.z, flow, 3000, seconds((index % 2).into())..seconds(5));
    }
    for index in 0..1000 {
        traffic.add(&net.a, &net.z, Flow::numbered(((30 + index % 200) << 8) + index / 200), 8, seconds(0)..seconds(5));
    }
    deliver(traffic, &net.z)
}

#[test]
fn two_keys_are_each_as_accurate_as_alone_with_the_same_rules() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    let keys = [(KeySpec::default(), Unit::Bytes), ("dst/24".parse().unwrap(), Unit::Packets)];
    let score = |title: &str, view: &View, truth: &Tally, key: &KeySpec| {
        let score = Score::by_key(&format!("{key} {title}"), view, truth, 8, key);
        score.assert_within(2.0, 3.0);
        score.mean_error
    };

    let alone = keys.map(|(key, unit)| {
        let rate = if unit == Unit::Bytes { 6144 } else { 8 };
        let mut run = Daemon::run(&lab, &format!("--ovs-bridge s1 --key {key} --by {unit} --rate {rate} --rules 20"));
        let truth = eight_prefixes(&net);
        let error = score("alone", &run.settled("heavy"), &truth, &key);
        run.terminate();
        error
    });
    let run = Daemon::run(&lab, "--ovs-bridge s1 --rate 6144 --rules 40");
    create(&run, &json!({"name": "victims", "key": "dst/24", "by": "packets", "window": "all"}));
    wait_until_measured(&run, "victims");
    let truth = eight_prefixes(&net);

    for ((monitor, (key, _)), alone) in ["heavy", "victims"].into_iter().zip(keys).zip(alone) {
        // One run of eight flows is noisy. The replays in `flowpick-sim` hold the two much closer.
        assert!(score("together", &run.settled(monitor), &truth, &key) <= alone + 0.75);
    }
}
