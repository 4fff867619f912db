//! A flood raises one alert and clears it once, whatever fails meanwhile.

use std::collections::BTreeSet;
use std::fs;

use flowpick_detect::View;
use flowpick_lab::{Flow, Lab, Sender, Signal, Traffic, or_skip, wait_for};
use flowpick_tests::{
    Answer, Daemon, OneBridge, Receiver, Request, agent, flowpick, lab, leader, root, seconds, unix_now,
};
use serde_json::Value;

const EVENTS: &str = "/api/v1/events?monitor=victims";

/// The settings for the monitor `victims`, followed by `more` of the file.
fn victims(lab: &Lab, url: &str, more: &str) -> String {
    let path = lab.folder().join("alerts.toml");
    fs::write(&path, monitor("victims", url) + more).expect("the lab takes a file");
    format!("--rate 16 --by packets --config {}", path.display())
}

fn monitor(name: &str, url: &str) -> String {
    format!(
        "[[monitor]]\nname = '{name}'\nkey = 'dst/24'\nby = 'packets'\nwindow = '2s'\nthreshold = '1000'\n\
         webhook = '{url}'\n"
    )
}

/// 2,000 packets a second, spread over 200 addresses of 198.19.`network`.0/24.
fn flood(net: &OneBridge, network: u16) -> Sender {
    let mut traffic = Traffic::default();
    for host in 1..=200 {
        traffic.add(&net.a, &net.z, Flow::numbered(network * 256 + host).size(100), 900, seconds(0)..seconds(90));
    }
    traffic.play().expect("the traffic starts")
}

/// Such as `raised 198.19.1.0/24`.
fn told(requests: &[Request]) -> Vec<String> {
    let text = |value: &Value| value.as_str().expect("a string").to_owned();
    requests.iter().map(|it| text(&it.body["event"]) + " " + &text(&it.body["flow"]["key"]["dst"])).collect()
}

/// Waits until the history of `victims` is exactly what the receiver was sent.
#[track_caller]
fn assert_lists(daemon: &Daemon, sent: &[Request]) {
    let ids = |events: Vec<&Value>| {
        let mut ids: Vec<String> = events.iter().map(|event| event["id"].to_string()).collect();
        ids.sort();
        ids
    };
    let sent = ids(sent.iter().map(|request| &request.body).collect());
    let same = |answer: &Value| ids(answer["events"].as_array().expect("a list of events").iter().collect()) == sent;
    daemon.wait_for(EVENTS, &format!("the events {sent:?}"), same);
}

#[track_caller]
fn wait_for_open(daemon: &Daemon, count: usize) -> Value {
    let enough = |answer: &Value| answer["alerts"].as_array().expect("a list of alerts").len() == count;
    daemon.wait_for("/api/v1/alerts?monitor=victims", &format!("{count} open alerts"), enough)["alerts"].take()
}

/// Waits until `daemon` has seen this many more seconds, in which it would have acted.
#[track_caller]
fn watch_for(daemon: &Daemon, seconds: f64) -> View {
    let until = unix_now() + seconds;
    daemon.view_when("victims", "time to pass", |view| view.end >= until)
}

#[test]
fn a_flood_raises_once_and_clears_once_across_a_crash_and_a_failing_receiver() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    let (receiver, hanging) = (Receiver::start(), Receiver::start());
    hanging.answer_with(Answer::Nothing);
    let url = receiver.url().replace("//", "//me:p%40ss@") + "?token=hush";
    let settings = victims(&lab, &url, &monitor("others", &hanging.url()));
    let mut run = Daemon::run(&lab, &format!("--ovs-bridge s1 {settings}"));

    let first = flood(&net, 1);
    let raised = receiver.wait_for(1).remove(0);
    assert!(raised.head.starts_with("POST /hook?token=hush "), "{}", raised.head);
    assert_eq!(raised.header("authorization"), Some("Basic bWU6cEBzcw=="));
    assert_eq!(raised.header("idempotency-key"), raised.body["id"].as_str());
    assert!(raised.body["flow"]["estimate"].as_u64().unwrap() >= 1000);

    run.wait_for_log(&["raised victims: dst 198.19.1.0/24"]);

    receiver.answer_with(Answer::Status(503));
    let second = flood(&net, 2);
    let named =
        |status: &Value| ["503", "does not answer"].iter().all(|it| status["problems"].to_string().contains(it));
    let shown = run.wait_for("/api/v1/status", "both receivers' failures", named).to_string() + &run.process.log();
    assert!(["hush", "p%40ss", "/hook"].iter().all(|secret| !shown.contains(secret)), "{shown}");
    let refused = receiver.attempts().remove(1);

    run.kill();
    receiver.answer_with(Answer::Status(200));
    run.revive();
    assert_eq!(receiver.wait_for(2)[1].body["id"], refused.body["id"]);
    assert_lists(&run, &receiver.received());
    watch_for(&run, 5.0);
    wait_for_open(&run, 2);

    first.stop().unwrap();
    assert_eq!(receiver.wait_for(3)[2].body["episode"], raised.body["episode"]);
    second.stop().unwrap();
    receiver.wait_for(4);
    wait_for_open(&run, 0);
    assert_lists(&run, &receiver.received());
    run.terminate();
    assert_eq!(
        told(&receiver.received()),
        ["raised 198.19.1.0/24", "raised 198.19.2.0/24", "cleared 198.19.1.0/24", "cleared 198.19.2.0/24"]
    );
}

#[test]
fn failovers_neither_repeat_nor_lose_an_alert() {
    let Some(lab) = lab() else { return };
    let (Some(net), Some(mut etcd)) = (OneBridge::new(&lab), or_skip(lab.etcd())) else { return };
    let receiver = Receiver::start();
    let settings = victims(&lab, &receiver.url(), "");
    let mut roots = vec![root(&lab, &settings).ready()];
    let _agent = agent(&lab, "root", "s1", "").ready();
    let mut floods = vec![flood(&net, 1)];
    receiver.wait_for(1);

    // The standby starts in mid-flood, and the leader dies with one event undelivered and one not yet raised.
    roots.push(root(&lab, &settings).ready());
    receiver.answer_with(Answer::Status(503));
    floods.push(flood(&net, 2));
    wait_for_open(&roots[1], 2);
    roots[0].kill();
    receiver.answer_with(Answer::Status(200));
    floods.push(flood(&net, 3));
    receiver.wait_for(3);

    // The leader freezes, and wakes to a flood that its successor has already raised.
    roots[0].revive();
    wait_for_open(&roots[0], 3);
    assert_eq!(leader(&roots), 1);
    roots[1].process.signal(Signal::SIGSTOP).unwrap();
    floods.push(flood(&net, 4));
    receiver.wait_for(4);
    roots[1].process.signal(Signal::SIGCONT).unwrap();
    assert_eq!(leader(&roots), 0);
    watch_for(&roots[1], 1.0);
    roots.iter().for_each(|root| assert_lists(root, &receiver.received()));

    // Nobody can be elected.
    etcd.kill();
    roots[0].kill();
    floods.into_iter().for_each(|flood| drop(flood.stop().unwrap()));
    receiver.wait_for(8);
    wait_for_open(&roots[1], 0);
    assert_lists(&roots[1], &receiver.received());
    let mut told = told(&receiver.received());
    told[4..].sort();
    let expected =
        ["raised", "cleared"].map(|event| [1, 2, 3, 4].map(|network| format!("{event} 198.19.{network}.0/24")));
    assert_eq!(told, expected.concat());
}

#[test]
fn an_alert_fires_in_alertmanager_until_data_shows_that_the_flood_is_over() {
    let Some(lab) = lab() else { return };
    let (Some(net), Some(_etcd)) = (OneBridge::new(&lab), or_skip(lab.etcd())) else { return };
    let Some(_alertmanager) = or_skip(lab.alertmanager(9093)) else { return };
    let firing = || {
        let (_, body) = lab.get(9093, "/api/v2/alerts").ok()?;
        serde_json::from_str::<Vec<Value>>(&body).ok()
    };
    let settings = victims(&lab, "http://127.0.0.1:9093", "webhook-format = 'alertmanager'\n");
    let root = root(&lab, &format!("{settings} --never-alert 198.19.8.0/23")).ready();
    let mut agent = agent(&lab, "root", "s1", "").ready();
    let spared = flood(&net, 9);
    root.view_when("victims", "the spared flood to be large", |view| view.flows.iter().any(|flow| flow.large));
    let sender = flood(&net, 1);
    let alerts = wait_for("the alert to fire", || firing().filter(|alerts| !alerts.is_empty())).unwrap();
    assert_eq!(
        alerts[0]["labels"],
        serde_json::json!({"alertname": "FlowpickLargeFlow", "monitor": "victims", "dst": "198.19.1.0/24"})
    );

    agent.kill();
    drop((sender, spared));
    let view = watch_for(&root, 6.0);
    assert!(view.flows.is_empty() && !view.complete, "{view:?}");
    assert_eq!(wait_for_open(&root, 1)[0]["uncertain"], true);
    assert_eq!(firing().unwrap().len(), 1);

    agent.revive();
    wait_for("the alert to end", || firing().filter(Vec::is_empty)).unwrap();
    let events: Value = root.get(EVENTS).unwrap();
    assert_eq!((events["events"].as_array().unwrap().len(), &events["events"][0]["reason"]), (2, &"subsided".into()));
}

#[test]
fn every_event_that_was_sent_before_a_kill_is_in_the_history() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    let receiver = Receiver::start();
    let settings = format!("--key dst --by packets --rate 1 --bulk 5 --webhook {}", receiver.url());
    let mut run = Daemon::run(&lab, &format!("--ovs-bridge s1 {settings}"));
    // Ten hosts in every slot get an alert, so there are always new events when the process dies.
    let mut traffic = Traffic::default();
    for host in 0..3000 {
        let start = seconds(host.into()) / 100;
        traffic.add(&net.a, &net.z, Flow::numbered(host + 1).size(100), 5, start..start + seconds(1) / 100);
    }
    let _sender = traffic.play().unwrap();

    for _ in 0..3 {
        receiver.wait_for(receiver.received().len() + 25);
        run.kill();
        let sent: BTreeSet<String> = receiver.attempts().iter().map(|request| request.body["id"].to_string()).collect();
        run.revive();
        let listed: Value = run.wait_for("/api/v1/events?limit=10000", "the history", |_| true);
        let listed = listed["events"].as_array().unwrap().iter().map(|event| event["id"].to_string()).collect();
        assert_eq!(sent.difference(&listed).next(), None);
    }
}

#[test]
fn neither_a_full_disk_nor_a_damaged_history_holds_an_alert_back() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    let (receiver, disk) = (Receiver::start(), lab.folder().join("disk"));
    fs::create_dir(&disk).unwrap();
    let settings = victims(&lab, &receiver.url(), "");
    let inner = flowpick(&lab, &format!("run --ovs-bridge s1 --data-dir {} {settings}", disk.display()));
    // The small disk is the process's own, and goes with it.
    let script = r#"mount -t tmpfs -o size=2m tmpfs "$0" && head -c 2097152 /dev/zero >"$0/filler" && exec "$@""#;
    let mut command = lab.command("unshare");
    command.args(["--mount", "sh", "-c", script]).arg(&disk).arg(inner.get_program()).args(inner.get_args());
    let run = Daemon::start(&lab, "run", command).ready();
    let on_disk = |name: &str| format!("/proc/{}/root{}/{name}", run.process.id(), disk.display());
    let wait_for_problem = |words: &str, present: bool| {
        run.wait_for("/api/v1/status", words, |it: &Value| it["problems"].to_string().contains(words) == present)
    };

    let sender = flood(&net, 1);
    assert_lists(&run, &receiver.wait_for(1));
    wait_for_problem("the disk is full", true);
    fs::remove_file(on_disk("filler")).unwrap();
    wait_for_problem("cannot write the history", false);

    fs::write(on_disk("history.sqlite"), [b'x'; 100_000]).unwrap();
    drop(sender);
    assert_lists(&run, &receiver.wait_for(2));
    assert_eq!(told(&receiver.received()), ["raised 198.19.1.0/24", "cleared 198.19.1.0/24"]);
    wait_for_problem("damaged", true);
}
