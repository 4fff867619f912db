//! A running `flowpick run`, `agent` or `aggregator`, seen through its HTTP API.

use std::fmt::Debug;
use std::process::Command;
use std::sync::atomic::{AtomicU16, Ordering};
use std::time::SystemTime;

use flowpick_detect::{State, SwitchStatus, Tree, View};
use flowpick_lab::{Flow, Lab, Process, Signal, wait_until};
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::{find, flowpick};

/// Twice the time by which Open vSwitch's counters lag.
const SETTLING_SECONDS: f64 = 1.0;

/// Another port each time, from below the range that the kernel hands out.
pub(crate) fn unused_port() -> u16 {
    static NEXT: AtomicU16 = AtomicU16::new(9000);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

/// The present, as views give times.
pub fn unix_now() -> f64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64()
}

#[derive(Debug)]
pub struct Daemon<'lab> {
    pub process: Process,
    pub port: u16,
    lab: &'lab Lab,
    name: String,
    command: Command,
}

impl<'lab> Daemon<'lab> {
    /// `flowpick run` with these words, once its switches are programmed.
    pub fn run(lab: &'lab Lab, words: &str) -> Self {
        Self::start(lab, "run", flowpick(lab, &format!("run {words}"))).ready()
    }

    /// Starts a command with an HTTP port and a state folder of its own.
    pub fn start(lab: &'lab Lab, name: &str, mut command: Command) -> Self {
        let port = unused_port();
        command.args(["--listen", &format!("127.0.0.1:{port}")]);
        command.env("XDG_STATE_HOME", lab.folder().join(format!("state-{port}")));
        let process = lab.spawn(name, &mut command).expect("flowpick starts");
        Self { process, port, lab, name: name.to_owned(), command }
    }

    #[must_use]
    pub fn ready(mut self) -> Self {
        self.wait_until_ready();
        self
    }

    pub fn wait_until_ready(&mut self) {
        let ready = |_: &Process| matches!(self.lab.get(self.port, "/readyz"), Ok((200, _)));
        self.process.wait_until(&format!("{} to be ready", self.name), ready).unwrap_or_else(|error| panic!("{error}"));
    }

    pub fn kill(&mut self) {
        self.process.check_running().unwrap_or_else(|error| panic!("{error}"));
        self.process.stop(Signal::SIGKILL).expect("flowpick dies");
    }

    /// Stops it with SIGTERM, which must be a success.
    pub fn terminate(&mut self) {
        assert_eq!(self.process.stop(Signal::SIGTERM).expect("flowpick stops").code(), Some(0));
    }

    /// Starts it again as it was started before.
    pub fn revive(&mut self) {
        self.process = self.lab.spawn(&self.name, &mut self.command).expect("flowpick starts");
    }

    pub fn get<T: DeserializeOwned>(&self, path: &str) -> Option<T> {
        let (status, body) = self.lab.get(self.port, path).ok()?;
        (status == 200).then(|| serde_json::from_str(&body).unwrap_or_else(|error| panic!("{path}: {error}: {body}")))
    }

    /// The status and the body of the answer to a request such as `PUT /api/v1/monitors/victims`.
    #[track_caller]
    pub fn send(&self, request: &str, json: &str) -> (u16, Value) {
        let (method, path) = request.split_once(' ').expect("a method and a path");
        let (status, body) = self.lab.request(self.port, method, path, json).expect("the API answers");
        (status, body.parse().unwrap_or(Value::String(body)))
    }

    /// Waits for a problem in the process's own status that has all of `words`.
    #[track_caller]
    pub fn wait_for_own_problem(&self, words: &[&str]) {
        let named = |status: &Value| {
            status["problems"].as_array().into_iter().flatten().any(|problem| has_all(&problem.to_string(), words))
        };
        self.wait_for("/api/v1/status", &format!("a problem with {words:?}"), named);
    }

    /// The first answer at `path` for which `holds`. A timeout shows the last answer.
    #[track_caller]
    pub fn wait_for<T: DeserializeOwned + Debug>(&self, path: &str, what: &str, holds: impl Fn(&T) -> bool) -> T {
        let mut last = None;
        let waited = wait_until(what, || {
            last = self.get(path);
            last.as_ref().is_some_and(&holds)
        });
        match (waited, last) {
            (Ok(()), Some(answer)) => answer,
            (waited, last) => panic!("{}: {waited:?}; the last answer was {:.3000}", self.name, format!("{last:?}")),
        }
    }

    #[track_caller]
    pub fn view_when(&self, monitor: &str, what: &str, holds: impl Fn(&View) -> bool) -> View {
        self.wait_for(&format!("/api/v1/monitors/{monitor}/flows?top=100"), what, holds)
    }

    /// A view that has caught up with all traffic until now.
    #[track_caller]
    pub fn settled(&self, monitor: &str) -> View {
        let now = unix_now();
        self.view_when(monitor, "the view to catch up", |view| view.end >= now + SETTLING_SECONDS)
    }

    #[track_caller]
    pub fn wait_until_counted(&self, flows: &[Flow]) {
        let counted = |view: &View| flows.iter().all(|flow| find(view, flow).is_some_and(|found| found.counted));
        self.view_when("heavy", "the flows to get count rules", counted);
    }

    #[track_caller]
    pub fn tree_when(&self, what: &str, holds: impl Fn(&Tree) -> bool) -> Tree {
        self.wait_for("/api/v1/switches", what, holds)
    }

    #[track_caller]
    pub fn wait_for_switches(&self, count: usize) -> Tree {
        let up = |tree: &Tree| tree.switches.iter().filter(|switch| switch.state == State::Up).count();
        self.tree_when(&format!("{count} switches to be up"), |tree| up(tree) == count)
    }

    #[track_caller]
    pub fn switch_when(&self, name: &str, what: &str, holds: impl Fn(&SwitchStatus) -> bool) -> SwitchStatus {
        let pick = |tree: &Tree| tree.switches.iter().find(|switch| switch.name == name && holds(switch)).cloned();
        pick(&self.tree_when(what, |tree| pick(tree).is_some())).expect("the switch was just seen")
    }

    /// Waits for a problem of this switch that has all of `words`.
    #[track_caller]
    pub fn wait_for_problem(&self, name: &str, words: &[&str]) -> SwitchStatus {
        let named = |switch: &SwitchStatus| switch.problems.iter().any(|problem| has_all(problem, words));
        let switch = self.switch_when(name, &format!("a problem with {words:?}"), named);
        println!("{name}: {:?}", switch.problems);
        switch
    }

    /// Waits for a line of the log that has all of `words`.
    #[track_caller]
    pub fn wait_for_log(&self, words: &[&str]) {
        let line = || self.process.log().lines().find(|line| has_all(line, words)).map(str::to_owned);
        let found = flowpick_lab::wait_for(&format!("{} to log {words:?}", self.name), line);
        println!("{}", found.unwrap_or_else(|error| panic!("{error}")));
    }

    pub fn is_leader(&self) -> bool {
        self.get::<Value>("/api/v1/status").is_some_and(|status| status["leader"] == true)
    }
}

fn has_all(text: &str, words: &[&str]) -> bool {
    words.iter().all(|word| text.to_lowercase().contains(&word.to_lowercase()))
}
