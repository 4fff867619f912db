//! `flowpick eval`.

use serde_json::Value;

use crate::harness::{command, finish, flowpick, one_elephant};

#[test]
fn every_algorithm_is_scored_and_plotted() {
    let folder = tempfile::tempdir().unwrap();
    let plots = folder.path().join("new/plots");
    let mut eval = command("eval - --json --seed 1 --rate 1024 --threshold 5% --plots");
    let comparison: Value = finish(eval.arg(&plots), &one_elephant(20_000)).succeeded().stdout.parse().unwrap();

    let rows = comparison["algorithms"].as_array().unwrap();
    assert_eq!(rows.iter().map(|row| &row["algorithm"]).collect::<Vec<_>>(), ["pick", "paper", "hold", "samples"]);
    // One flow, in each of two windows.
    assert_eq!([&comparison["packets"], &comparison["large_flows"]], [20_000, 2]);
    assert!(rows.iter().all(|row| row["missed"] == 0.0 && row["error"].as_f64().unwrap() < 0.1), "{comparison}");
    for name in ["accuracy.svg", "cost.svg", "error-by-rules.svg"] {
        assert!(std::fs::read_to_string(plots.join(name)).unwrap().contains("<svg"), "{name}");
    }
}

#[test]
fn without_a_capture_traffic_is_generated() {
    let table = flowpick("eval --seconds 1 --seed 7 --rate 102400", b"").succeeded().stdout;
    let row = |name: &str| table.lines().any(|line| line.starts_with(name) && line.contains('%'));
    assert!(table.contains("seed 7") && ["pick", "paper", "hold", "samples"].into_iter().all(row), "{table}");
}

#[test]
fn no_large_flow_is_not_shown_as_no_error() {
    let outcome = flowpick("eval - --monitor bulky", &one_elephant(100)).succeeded();
    assert!(outcome.stderr.contains("no flow is truly large"), "{outcome:?}");
    let pick = outcome.stdout.lines().find(|line| line.starts_with("pick")).unwrap();
    assert_eq!(pick.split_whitespace().nth(1), Some("-"));
}
