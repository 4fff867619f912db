use flowpick_tests::{Daemon, OneBridge, flowpick, lab, run_to_end};
use serde_json::Value;

fn objects(log: &str) -> Vec<Value> {
    log.lines().map(|line| line.parse().unwrap_or_else(|error| panic!("{error}: {line}"))).collect()
}

#[test]
fn json_logs_are_one_object_a_line_to_the_last_error() {
    let Some(lab) = lab() else { return };
    let Some(_net) = OneBridge::new(&lab) else { return };
    let mut run = Daemon::run(&lab, "--ovs-bridge s1 --log-format json");
    run.terminate();
    let lines = objects(&run.process.log());
    assert!(
        lines.iter().all(|line| ["timestamp", "level", "target", "message"].iter().all(|key| line[key].is_string()))
    );
    assert!(lines.iter().any(|line| line["message"].to_string().contains("is programmed")), "{lines:?}");

    for (words, code) in [("--ovs-bridge s9 --log off", 1), ("--ovs-bridge s1 --window soon", 2)] {
        let outcome = run_to_end(&lab, &mut flowpick(&lab, &format!("run {words} --log-format json")));
        let last = objects(&outcome.log).pop().unwrap_or_default();
        assert!(outcome.code == Some(code) && last["level"] == "ERROR" && last["help"].is_string(), "{outcome:?}");
    }
}

#[test]
fn foreign_text_neither_starts_a_line_nor_steers_the_terminal() {
    let Some(lab) = lab() else { return };
    // The warning about a mistyped variable repeats its name as it is.
    let mut command = flowpick(&lab, "run --ovs-bridge s9");
    let log = run_to_end(&lab, command.env("FLOWPICK_SAMPLE_BUDGET\n\u{1b}", "1")).log;
    assert!(log.contains(r"FLOWPICK_SAMPLE_BUDGET\n\u{1b} is not a setting") && !log.contains('\u{1b}'), "{log}");
}
