//! What the monitors say about traffic on one real bridge.

use std::fs;

use flowpick_detect::{FlowKey, KeySpec, View};
use flowpick_lab::{Flow, Traffic};
use flowpick_tests::{
    Daemon, OneBridge, Score, count_rules, deliver, find, flowpick, lab, large_flows, run_to_end, seconds, small_flows,
    twelve_large_flows, unix_now,
};
use serde_json::{Value, json};

#[test]
fn an_elephant_that_stops_leaves_the_list_one_window_later() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    let run = Daemon::run(&lab, "--ovs-bridge s1 --rate 16384 --window 3s");
    let (stays, stops) = (Flow::numbered(1), Flow::numbered(2));
    let _background = net.keep_sending(&[stays]);

    net.traffic(&[stops], 2).play().unwrap().finish().unwrap();
    let stopped = unix_now();

    let is_large = |view: &View, flow| find(view, flow).is_some_and(|listed| listed.large);
    run.view_when("elephants", "the flow to be an elephant", |view| is_large(view, &stops));
    let view = run.view_when("elephants", "the flow to leave", |view| !is_large(view, &stops));
    let after = view.end - stopped;
    println!("left the list {after:.1} s after its last packet");
    // Counters lag by up to half a second, and are read every half second.
    assert!((2.5..=4.1).contains(&after));
    assert!(is_large(&view, &stays));
    assert!(is_large(&run.settled("heavy"), &stops));
}

#[test]
fn a_new_large_flow_is_in_a_view_that_ends_within_a_second_of_its_start() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    let run = Daemon::run(&lab, "--ovs-bridge s1");
    let _background = net.keep_sending(&large_flows(4));
    run.wait_until_counted(&large_flows(4));

    let (flow, start) = (Flow::numbered(50), unix_now());
    let _sender = net.keep_sending(&[flow]);

    let view =
        run.view_when("elephants", "the flow to be large", |view| find(view, &flow).is_some_and(|new| new.large));
    println!(
        "large in the view that ends {:.2} s after its start, seen after {:.2} s",
        view.end - start,
        unix_now() - start
    );
    assert!(view.end - start <= 1.0);
}

#[test]
fn the_bounds_hold_while_traffic_is_flowing() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    let run = Daemon::run(&lab, "--ovs-bridge s1 --rate 16384");
    let flows = large_flows(12);
    let bytes = || net.z.inspect(|tally| flows.iter().map(|flow| Some(tally.flows.get(&flow.key())?.bytes)).collect());

    let sender = twelve_large_flows(&[&net.a], &net.z, |flow| flow).play().unwrap();
    let mut moments: Vec<(f64, Vec<Option<u64>>)> = Vec::new();
    let mut views: Vec<View> = Vec::new();
    while !sender.is_finished() {
        moments.push((unix_now(), bytes()));
        views.extend(run.get("/api/v1/monitors/heavy/flows").filter(|view: &View| view.complete));
        std::thread::sleep(seconds(1) / 50);
    }
    views.dedup_by_key(|view| view.end);

    // The truth at a view's end lies between the moments on either side of it.
    let (mut checked, mut missed) = (0, 0);
    for view in &views {
        let around = moments.array_windows().find(|[(before, _), (after, _)]| (*before..*after).contains(&view.end));
        let Some([(_, before), (_, after)]) = around else { continue };
        for ((flow, least), most) in flows.iter().zip(before).zip(after) {
            if let (Some(listed), Some(least), Some(most)) = (find(view, flow), least, most) {
                checked += 1;
                missed += u32::from(listed.high < *least || listed.low > *most);
            }
        }
    }
    println!("{missed} of {checked} bounds missed, in {} views", views.len());
    assert!(checked >= 100 && missed * 100 <= checked);
}

#[test]
fn a_flow_a_tenth_over_the_bulk_is_bulky_and_one_at_half_of_it_is_not() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    let run = Daemon::run(&lab, "--ovs-bridge s1 --rate 16384 --bulk 5MB --window 30s");
    let (over, half) = (Flow::numbered(1).size(1000), Flow::numbered(2).size(1000));

    let mut traffic = Traffic::default();
    traffic.add(&net.a, &net.z, over, 5500, seconds(0)..seconds(4));
    traffic.add(&net.a, &net.z, half, 2500, seconds(0)..seconds(4));
    deliver(traffic, &net.z);

    let view = run.settled("bulky");
    assert_eq!(view.threshold, 5_000_000);
    assert_eq!([over, half].map(|flow| find(&view, &flow).unwrap().large), [true, false], "{view:?}");
}

#[test]
fn samples_and_count_rules_give_ipv6_tagged_and_fragmented_traffic_the_same_keys() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    let flows = [
        Flow::numbered(1).ipv6(),
        Flow::numbered(2).tagged(0x0007),
        Flow::numbered(3).ipv6().tagged(0xa007),
        Flow::numbered(4).fragmented(),
        Flow::numbered(5).fragmented().tagged(0x0007),
    ];

    // Without rules the keys can only come from samples. With them, few samples are left to explain so small an error.
    for (algorithm, most_error) in [("samples", 20.0), ("pick", 2.0)] {
        let mut run = Daemon::run(&lab, &format!("--ovs-bridge s1 --rate 16384 --algorithm {algorithm}"));
        let truth = net.send(&flows, 4);
        let view = run.settled("heavy");
        assert_eq!(view.flows.len(), flows.len(), "{view:?}");
        assert!(view.flows.iter().all(|flow| flow.counted == (algorithm == "pick")));
        Score::of(algorithm, &view, &truth, flows.len()).assert_within(most_error, most_error);
        run.terminate();
    }
}

#[test]
fn later_ipv6_fragments_are_a_flow_of_protocol_44_in_samples_and_in_count_rules() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    let run = Daemon::run(&lab, "--ovs-bridge s1 --rate 4096");
    let flow = Flow::numbered(1).ipv6().fragmented();

    let half = net.send(&[flow], 4).total.bytes / 2;

    // Open vSwitch does not look behind the fragment header of a later fragment.
    let view = run.settled("heavy");
    assert_eq!(view.flows.len(), 2, "{view:?}");
    for proto in [FlowKey::UDP, 44] {
        let key = KeySpec::default().fields(&FlowKey { proto, ..flow.key() });
        let listed = view.flows.iter().find(|listed| listed.key == key).unwrap();
        assert!(listed.counted && listed.estimate.abs_diff(half) < half / 20, "{listed:?} against {half}");
    }
}

#[test]
fn a_monitor_from_a_windows_file_accounts_each_packet_beside_the_standard_ones() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    let file = lab.folder().join("flowpick.toml");
    let lines = ["\u{feff}threshold = '0.5 %'", "bulk = '10 MB'", "[[monitor]]", "name = 'victims'", "key = 'dst/24'"];
    fs::write(&file, lines.join("\r\n") + "\r\nby = 'packets'\r\nwindow = 'all'\r\nthreshold = '4000'\r\n").unwrap();
    let run = Daemon::run(&lab, &format!("--ovs-bridge s1 --config {}", file.display()));

    let truth = net.send(&large_flows(4), 5);

    Score::of("five-tuples", &run.settled("heavy"), &truth, 4).assert_within(2.0, 2.0);
    let victims = run.settled("victims");
    assert_eq!(serde_json::to_value(&victims.flows[0].key).unwrap(), json!({"dst": "198.19.0.0/24"}));
    Score::by_key("prefixes", &victims, &truth, 1, &"dst/24".parse().unwrap()).assert_within(2.0, 2.0);
}

#[test]
fn the_rule_budget_goes_to_the_largest_flows() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    let run = Daemon::run(&lab, "--ovs-bridge s1 --rate 4096 --rules 3");

    let mut traffic = net.traffic(&large_flows(3), 60);
    for flow in small_flows(500) {
        traffic.add(&net.a, &net.z, flow, 300, seconds(0)..seconds(60));
    }
    let _sender = traffic.play().unwrap();

    run.wait_until_counted(&large_flows(3));
    run.settled("heavy");
    assert_eq!(count_rules(&net.ovs, "s1").len(), 3);
}

#[test]
fn the_api_and_top_give_the_documented_objects() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    let run = Daemon::run(&lab, "--ovs-bridge s1 --rate 16384");
    net.send(&large_flows(1), 1);
    run.settled("heavy");

    let get = |path: &str| run.get::<Value>(path).unwrap();
    let view = get("/api/v1/monitors/heavy/flows?top=5");
    assert_eq!([&view["type"], &view["monitor"], &view["unit"]], ["flows", "heavy", "bytes"]);
    assert!(view["start"].as_f64().unwrap() < view["end"].as_f64().unwrap());
    let key = json!({"src": "198.18.0.1", "dst": "198.19.0.1", "proto": 17, "sport": 40001, "dport": 5001});
    let flow = &view["flows"][0];
    assert_eq!([&flow["key"], &flow["large"], &flow["counted"]], [&key, &json!(true), &json!(true)]);
    assert!(["low", "estimate", "high"].map(|field| flow[field].as_u64().unwrap()).is_sorted());
    let switch = &get("/api/v1/switches")["switches"][0];
    assert_eq!([&switch["name"], &switch["state"], &switch["rules"]], [&json!("s1"), &json!("up"), &json!(1)]);
    let status = get("/api/v1/status");
    assert_eq!([&status["group"], &status["leader"]], [&json!("root"), &json!(true)]);
    assert_eq!(get("/api/v1/monitors")["monitors"].as_array().unwrap().len(), 3);
    assert_eq!(lab.get(run.port, "/healthz").unwrap().0, 200);
    assert_eq!(lab.get(run.port, "/api/v1/monitors/absent/flows").unwrap().0, 404);

    let top = |flags: &str| {
        let words = format!("top --listen 127.0.0.1:{} --monitor heavy --once {flags}", run.port);
        run_to_end(&lab, &mut flowpick(&lab, &words)).success()
    };
    assert_eq!(serde_json::from_str::<Value>(&top("--json")).unwrap()["flows"][0]["key"], key);
    let table = top("");
    assert!(table.contains("198.18.0.1:40001") && table.contains(" MB"), "{table}");
}
