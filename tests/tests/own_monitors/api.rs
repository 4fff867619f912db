//! Making, changing and deleting monitors in `flowpick run`.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use flowpick_tests::{OneBridge, Receiver, lab, large_flows};

use super::*;

#[test]
fn monitors_are_made_changed_and_deleted_and_outlive_a_kill() {
    let Some(lab) = lab() else { return };
    let Some(_net) = OneBridge::new(&lab) else { return };
    let mut run = Daemon::run(&lab, "--ovs-bridge s1");

    let made = create(&run, &json!({"name": "victims", "key": "dst/24", "window": "2s", "threshold": "20kpps"}));
    assert_eq!([&made["unit"], &made["threshold"]], [&json!("packets"), &json!({"volume": 40_000})]);
    let changed = ask(&run, 200, "PATCH", "victims", &json!({"window": 5, "proto": "udp", "dport": [53, 123]}));
    assert_eq!(changed["threshold"], json!({"volume": 100_000}), "a rate follows the window");
    assert_eq!(changed["filter"], json!({"proto": ["udp"], "dport": ["53", "123"]}));
    assert_eq!(ask(&run, 200, "PUT", "victims", &changed), changed, "an answer can be sent back");
    let taken_back = ask(&run, 200, "PATCH", "victims", &json!({"threshold": null, "dport": null}));
    assert_eq!(
        [&taken_back["threshold"], &taken_back["filter"]],
        [&json!({"share": 0.005}), &json!({"proto": ["udp"]})]
    );
    ask(&run, 201, "PUT", "%C3%A9%2F1", &json!({"key": "src", "window": "all", "threshold": "2%"}));
    create(&run, &json!({"name": "passing"}));
    delete(&run, "passing");

    let before = wait_for_monitors(&run, &["victims", "é/1"]);
    for (status, method, name, body, words) in [
        (409, "POST", "", json!({"name": "victims"}), "has its name"),
        (409, "PATCH", "heavy", json!({"threshold": "1%"}), "flags and settings"),
        (409, "DELETE", "heavy", json!(null), "flags and settings"),
        (404, "DELETE", "passing", json!(null), "no monitor"),
        (400, "POST", "", json!([]), "not a JSON object"),
        (400, "POST", "", json!({"key": "dst"}), "no name"),
        (400, "POST", "", json!({"name": "a", "treshold": "1%"}), "did you mean"),
        (400, "POST", "", json!({"name": "a", "rules": 5}), "for all monitors"),
        (400, "POST", "", json!({"name": "a", "webhook_file": "hook"}), "reads no files"),
        (400, "PATCH", "victims", json!({"name": "other"}), "rename"),
        (400, "PATCH", "victims", json!({"window": "1s", "dst": "198.19.0.0/33"}), "not an address"),
        (400, "PATCH", "victims", json!({"window": "all", "threshold": "1kpps"}), "needs a window"),
    ] {
        let answer = ask(&run, status, method, name, &body);
        assert!(answer.to_string().contains(words), "{body}: {answer}");
    }

    run.kill();
    run.revive();
    run.wait_until_ready();
    assert_eq!(wait_for_monitors(&run, &["victims", "é/1"]), before);

    (1..=5).for_each(|bits| drop(create(&run, &json!({"name": format!("m{bits}"), "key": format!("dst/{bits}")}))));
    assert!(ask(&run, 409, "POST", "", &json!({"name": "ninth", "key": "dst/9"})).to_string().contains("at most 8"));
    wait_until_measured(&run, "m5");
}

#[test]
fn a_webhook_is_called_and_never_shown() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    let (receiver, folder) = (Receiver::start(), lab.folder().join("data"));
    let mut run = Daemon::run(&lab, &format!("--ovs-bridge s1 --log debug --data-dir {}", folder.display()));

    let webhook = format!("{}/hush?token=hush", receiver.url().replace("://", "://me:hush@"));
    let made = create(&run, &json!({"name": "victims", "key": "dst/24", "threshold": "100pps", "webhook": webhook}));
    assert_eq!(made["webhook"], receiver.url().replace("/hook", "/…"));
    ask(&run, 200, "PUT", "victims", &made);
    let _sender = net.keep_sending(&large_flows(1));
    assert!(receiver.wait_for(1)[0].head.contains("/hook/hush?token=hush"));

    let paths = ["monitors", "monitors/victims", "status", "switches", "events", "alerts"];
    let mut shown: Vec<String> = paths.map(|path| run.send(&format!("GET /api/v1/{path}"), "").1.to_string()).into();
    shown.push(run.send("GET /metrics", "").1.to_string());
    shown.push(ask(&run, 400, "PATCH", "victims", &json!({"webhook": "http://[hush/hush"})).to_string());
    run.terminate();
    shown.push(run.process.log());
    assert_eq!(shown.iter().find(|text| text.contains("hush")), None);
    assert_eq!(fs::metadata(folder.join("monitors")).unwrap().permissions().mode() & 0o077, 0);
}

#[test]
fn a_damaged_file_of_monitors_is_reported_and_left_as_it_is() {
    let Some(lab) = lab() else { return };
    let Some(_net) = OneBridge::new(&lab) else { return };
    let file = lab.folder().join("monitors");
    fs::write(&file, "FLOWPMON").unwrap();

    let run = Daemon::run(&lab, &format!("--ovs-bridge s1 --data-dir {}", lab.folder().display()));

    run.wait_for_own_problem(&["cannot use the API's monitors", "damaged"]);
    ask(&run, 503, "POST", "", &json!({"name": "victims"}));
    assert_eq!(fs::read(&file).unwrap(), b"FLOWPMON");
    fs::remove_file(&file).unwrap();
    create(&run, &json!({"name": "victims"}));
    assert_eq!(run.get::<Value>("/api/v1/status").unwrap()["problems"], json!([]));
}
