//! What the crates count, what `/metrics` serves and what the manual lists must be the same.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use flowpick_tests::{read, repository};

/// `served` is the metrics of every role, under traffic.
pub(crate) fn check(served: &str) {
    let declared = declared(&repository().join("crates"));
    assert!(declared.len() > 50, "the declarations are no longer understood: {declared:?}");
    let unserved: Vec<_> = declared.iter().filter(|start| !served.lines().any(|it| it.starts_with(*start))).collect();
    assert!(unserved.is_empty(), "add the crate's counters to http/routes/metrics.rs: {unserved:?}");
    let twins: Vec<_> =
        declared.iter().filter(|one| declared.iter().filter(|other| other == one).count() > 1).collect();
    assert!(twins.is_empty(), "one of each pair would be lost: {twins:?}");

    let manual = read("docs/telemetry.md");
    let listed: BTreeSet<&str> = manual.split(['`', '{']).collect();
    let names = served.lines().filter_map(|line| line.strip_prefix("# TYPE flowpick_")?.split(' ').next());
    let drops = served.lines().filter(|line| line.starts_with("flowpick_dropped_total"));
    let labels = drops.flat_map(|line| line.split('"').skip(1).step_by(2));
    let unlisted: BTreeSet<_> = names.chain(labels).filter(|word| !listed.contains(word)).collect();
    assert!(unlisted.is_empty(), "add these to docs/telemetry.md: {unlisted:?}");
}

/// How the line starts of each series that a `counters!` at or under `path` declares.
fn declared(path: &Path) -> Vec<String> {
    if let Ok(entries) = fs::read_dir(path) {
        return entries.flatten().flat_map(|entry| declared(&entry.path())).collect();
    }
    let text = if path.extension().is_some_and(|it| it == "rs") { read(path) } else { String::new() };
    let bodies = text.split("\nflowpick_counters::counters! {").skip(1).filter_map(|rest| rest.split("\n}").next());
    bodies.flat_map(|body| body.split(");")).filter_map(series).collect()
}

/// From `NAME = kind("text", "text", label = "text"`.
fn series(declaration: &str) -> Option<String> {
    let (kind, arguments) = declaration.split_once(" = ")?.1.split_once('(')?;
    let parts: Vec<&str> = arguments.split('"').map(|part| part.trim_matches([',', '=', ' ', '\n'])).collect();
    if kind == "dropped" {
        return Some(format!(r#"flowpick_dropped_total{{what="{}",reason="{}"}} "#, parts[1], parts[3]));
    }
    let labels: Vec<_> = parts[4..].chunks_exact(2).map(|pair| format!(r#"{}="{}""#, pair[0], pair[1])).collect();
    let labels = if labels.is_empty() { String::new() } else { format!("{{{}}}", labels.join(",")) };
    Some(format!("flowpick_{}{}{labels} ", parts[1], if kind == "counter" { "_total" } else { "" }))
}
