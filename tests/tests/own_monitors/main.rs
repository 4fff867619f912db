//! An operator's own monitors, from the API and from the file, on a real bridge.
#![allow(clippy::unwrap_used)]

mod api;
mod cluster;
mod reload;
mod traffic;

use flowpick_detect::View;
use flowpick_tests::Daemon;
use serde_json::{Value, json};

const STANDARD: [&str; 3] = ["heavy", "elephants", "bulky"];

/// Asserts the status, and returns the body.
#[track_caller]
fn ask(root: &Daemon, status: u16, method: &str, name: &str, body: &Value) -> Value {
    let path = format!("/api/v1/monitors/{name}");
    let body = if body.is_null() { String::new() } else { body.to_string() };
    let answer = root.send(&format!("{method} {}", path.trim_end_matches('/')), &body);
    assert_eq!(answer.0, status, "{method} {name} {body}: {}", answer.1);
    answer.1
}

#[track_caller]
fn create(root: &Daemon, body: &Value) -> Value {
    ask(root, 201, "POST", "", body)
}

#[track_caller]
fn delete(root: &Daemon, name: &str) {
    ask(root, 204, "DELETE", name, &json!(null));
}

/// Waits until these are the monitors beside the standard ones, and returns them.
#[track_caller]
fn wait_for_monitors(root: &Daemon, names: &[&str]) -> Vec<Value> {
    let listed = |answer: &Value| answer["monitors"].as_array().cloned().unwrap_or_default();
    let are_all =
        |answer: &Value| listed(answer).iter().map(|monitor| &monitor["name"]).eq(STANDARD.iter().chain(names));
    listed(&root.wait_for("/api/v1/monitors", &format!("the monitors {names:?}"), are_all)).split_off(STANDARD.len())
}

/// Waits until the switch has taken the monitor up.
#[track_caller]
fn wait_until_measured(root: &Daemon, monitor: &str) -> View {
    root.settled(monitor);
    root.view_when(monitor, "the monitor to begin", |view| view.end > view.start)
}
