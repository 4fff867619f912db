//! A configuration file that changes under a running process.

use std::fs;

use flowpick_lab::Signal;
use flowpick_tests::{OneBridge, Score, lab, large_flows, rules};

use super::*;

const VICTIMS: &str = "[[monitor]]\nname = 'victims'\nkey = 'dst/24'\n";

#[test]
fn a_changed_file_is_taken_up_and_a_wrong_one_is_refused_whole() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    let file = lab.folder().join("flowpick.toml");
    fs::write(&file, "rate = 4096\n").unwrap();
    let mut run = Daemon::run(&lab, &format!("--ovs-bridge s1 --config {}", file.display()));
    create(&run, &json!({"name": "mine"}));
    let sender = net.keep_sending(&large_flows(2));

    fs::write(&file, format!("\u{feff}rate = 4096\n{VICTIMS}").replace('\n', "\r\n")).unwrap();
    assert_eq!(wait_for_monitors(&run, &["victims", "mine"])[0]["source"], "file");
    run.view_when("victims", "the new monitor's flow", |view| view.flows.iter().any(|flow| flow.large));
    ask(&run, 409, "DELETE", "victims", &json!(null));

    let before = run.get::<Value>("/api/v1/monitors");
    for (wrong, words) in [
        ("[[monitor]]\nname = 'good'\n[[monitor]]\nname = 'bad'\nwindow = '250ms'", "flowpick.toml:6: window"),
        ("webhook = \"http://127.0.0.1:9/hush", "flowpick.toml:2: not valid TOML"),
        ("log = 'loud'", "flowpick.toml:2: log"),
        ("[[monitor]]\nname = 'mine'", "no place for the API's monitor"),
    ] {
        fs::write(&file, format!("threshold = '9%'\n{wrong}")).unwrap();
        run.process.signal(Signal::SIGHUP).unwrap();
        run.wait_for_own_problem(&["refused", words]);
        assert_eq!(run.get::<Value>("/api/v1/monitors"), before);
    }
    fs::remove_file(&file).unwrap();
    run.wait_for_own_problem(&["refused", "cannot read"]);
    assert!(!run.process.log().contains("hush"));

    fs::write(&file, "rate = 4096\nhistory-age = '1d'\n").unwrap();
    wait_for_monitors(&run, &["mine"]);
    run.wait_for_own_problem(&["only at a restart: history-age"]);
    let truth = sender.stop().unwrap();
    Score::of("across the reloads", &run.settled("heavy"), &truth, 2).assert_within(2.0, 2.0);
}

#[test]
fn without_a_file_a_hangup_takes_the_rules_out() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    let before = rules(&net.ovs, "s1");
    let mut run = Daemon::run(&lab, "--ovs-bridge s1");
    let status = fs::read_to_string("/proc/self/status").unwrap();
    let ignored = status.lines().find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    // Under `nohup`, the process inherits that the signal is ignored.
    let signal = if ignored.unwrap() & 1 == 1 { Signal::SIGTERM } else { Signal::SIGHUP };

    assert_eq!(run.process.stop(signal).unwrap().code(), Some(0));
    assert_eq!(rules(&net.ovs, "s1"), before);
}
