//! The history of live traffic, through the API.

use flowpick_detect::Unit;
use flowpick_tests::{Daemon, OneBridge, lab, large_flows, unix_now};
use serde_json::Value;

fn numbers(list: &Value) -> impl Iterator<Item = f64> {
    list.as_array().expect("a list").iter().map(|number| number.as_f64().unwrap_or_default())
}

#[test]
fn each_monitors_history_adds_up_to_the_traffic_and_outlives_a_restart() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    let mut run = Daemon::run(&lab, "--ovs-bridge s1 --rate 4096 --window 2s --bulk 500kB");
    let truth = net.send(&large_flows(2), 8).ip_volume(Unit::Bytes) as f64;
    run.settled("heavy");
    run.terminate();
    let stopped = unix_now();
    run.revive();
    run.wait_until_ready();

    for monitor in ["heavy", "elephants", "bulky"] {
        let chart: Value = run.get(&format!("/api/v1/monitors/{monitor}/history?since=5m&until={stopped}")).unwrap();
        let flows = chart["flows"].as_array().unwrap();
        let sum = |field: &str| flows.iter().map(|flow| flow[field].as_f64().unwrap()).sum::<f64>();
        let total: f64 = numbers(&chart["total"]).zip(numbers(&chart["covered"])).map(|(rate, time)| rate * time).sum();
        println!("{monitor}: {truth} sent, {total} in all, {} to {} in flows", sum("low"), sum("high"));
        assert!([total, sum("estimate")].iter().all(|found| (found / truth - 1.0).abs() < 0.03), "{chart}");
        assert!((sum("low")..=sum("high")).contains(&truth));
        assert_eq!((flows.len(), &flows[0]["enters"][0], &chart["total"][0]), (2, &"s1".into(), &Value::Null));
    }

    let get = |path: &str| lab.get(run.port, &format!("/api/v1/{path}")).unwrap();
    let (_, csv) = get("monitors/heavy/history?address=198.18.0.1&proto=udp&format=csv");
    assert!(
        csv.starts_with("time,seconds,monitor,") && csv.contains(",other,") && !csv.contains("198.18.0.2"),
        "{csv}"
    );
    assert!(get("monitors/heavy/flows?format=csv").1.starts_with("start,end,monitor,"));
    assert!(get("events?format=csv").1.starts_with("time,event,monitor,"));
    for (path, status, words) in [
        ("events?from=2026-01-01&to=now&kind=raised&monitor=&limit=5", 200, "\"events\""),
        ("events?since=yesterday", 400, "since: \\\"yesterday"),
        ("events?since=1m&until=1h", 400, "later than"),
        ("events?address=198.18.0.0/33", 400, "address"),
        ("events?limit=0", 400, "limit"),
        ("events?cursor=x", 400, "cursor"),
        ("events?monitr=heavy", 400, "monitr"),
        ("monitors/heavy/history?since=7d&step=5s", 400, "step"),
        ("monitors/heavy/history?since=0", 200, "198.18.0.1"),
        ("monitors/mice/history", 404, "mice"),
    ] {
        let answer = get(path);
        assert!(answer.0 == status && answer.1.contains(words), "{path}: {answer:?}");
    }
}
