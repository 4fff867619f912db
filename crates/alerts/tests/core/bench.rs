//! Replicas, their disks and their receivers, in steps of 100 ms.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use flowpick_alerts::{Alerter, Cargo, Delivery, Event, Fault, Output, Situation};
use flowpick_detect::{
    Detection, FlowView, KeyFields, Monitor, Outlook, ReplicaStatus, State, Tally, Threshold, Timestamp, Unit, View,
    Window,
};

const STEP: Duration = Duration::from_millis(100);

pub(crate) struct Replica {
    pub core: Alerter,
    pub term: Option<u64>,
    pub frozen: bool,
    pub cut_off: bool,
    pub disk_hangs: bool,
    pub history: Vec<Event>,
    done: BTreeSet<String>,
}

pub(crate) struct Bench {
    pub now: Timestamp,
    pub replicas: Vec<Replica>,
    pub detection: Detection,
    /// Each flow's monitor, number and volume.
    pub flows: Vec<(&'static str, u32, u64)>,
    /// The volume of all other traffic.
    pub rest: u64,
    /// The volume of lost samples.
    pub unseen: u64,
    /// What one sample stands for, and how much of each flow is counted.
    pub weight: f64,
    pub counted: u64,
    pub unlisted: u64,
    pub lag: f64,
    pub quiet: f64,
    pub complete: bool,
    /// The seconds of the window for which there is data.
    pub covered: f64,
    pub switch_up: bool,
    pub etcd_away: bool,
    pub monitors_unreadable: bool,
    /// How a request is answered. `None` is never.
    pub answer: fn(&Delivery) -> Option<Result<(), Fault>>,
    pub attempts: Vec<Delivery>,
    pub received: Vec<Event>,
    pub notices: Vec<String>,
}

/// 1,000 packets in 2 s, with a receiver of its own.
pub(crate) fn monitor(name: &str) -> Monitor {
    let window = Window::Sliding(Duration::from_secs(2));
    let key = "dst".parse().expect("a key");
    let mut monitor = Monitor::new(name, key, Unit::Packets, window, Threshold::Volume(1000));
    monitor.alerting.webhook = format!("http://{name}.invalid/secret").parse().ok();
    monitor
}

impl Bench {
    /// The first replica leads.
    pub(crate) fn new(replicas: usize) -> Self {
        let mut bench = Self {
            now: Timestamp::from_millis(1_700_000_000_000),
            replicas: Vec::new(),
            detection: Detection { monitors: vec![monitor("a"), monitor("b")], ..Detection::default() },
            flows: Vec::new(),
            rest: 0,
            unseen: 0,
            weight: 1.0,
            counted: 0,
            unlisted: 0,
            lag: 0.0,
            quiet: 0.0,
            complete: true,
            covered: 2.0,
            switch_up: true,
            etcd_away: false,
            monitors_unreadable: false,
            answer: |_| Some(Ok(())),
            attempts: Vec::new(),
            received: Vec::new(),
            notices: Vec::new(),
        };
        (0..replicas).for_each(|_| bench.add_replica());
        bench.replicas[0].term = Some(1);
        bench.run(0.5);
        bench
    }

    pub(crate) fn add_replica(&mut self) {
        let (core, history, done) = (Alerter::new(0), Vec::new(), BTreeSet::new());
        self.replicas.push(Replica {
            core,
            term: None,
            frozen: false,
            cut_off: false,
            disk_hangs: false,
            history,
            done,
        });
        self.restart(self.replicas.len() - 1);
    }

    pub(crate) fn restart(&mut self, index: usize) {
        let replica = &mut self.replicas[index];
        let undelivered = replica.history.iter().filter(|event| !replica.done.contains(&event.id)).cloned().collect();
        replica.core = Alerter::new(self.now.0 + index as u64);
        replica.core.restore(self.now, replica.history.clone(), undelivered);
    }

    /// Runs with flow 1 of monitor `a` at this volume.
    pub(crate) fn hold(&mut self, volume: u64, seconds: f64) {
        self.flows = vec![("a", 1, volume)];
        self.run(seconds);
    }

    /// What the receivers have accepted, such as `raised cleared`.
    pub(crate) fn told(&self) -> String {
        self.received.iter().map(|event| event.event.to_string()).collect::<Vec<_>>().join(" ")
    }

    pub(crate) fn run(&mut self, seconds: f64) {
        for _ in 0..(seconds * 10.0).round() as u32 {
            self.now = self.now + STEP;
            let running: Vec<usize> = (0..self.replicas.len()).filter(|it| !self.replicas[*it].frozen).collect();
            for index in running {
                self.show(index);
                self.act(index);
                (0..self.replicas.len()).filter(|other| *other != index).for_each(|other| self.call(index, other));
                self.store(index);
                self.act(index);
            }
        }
    }

    fn show(&mut self, index: usize) {
        let others = (0..self.replicas.len()).filter(|other| *other != index);
        let situation = Situation {
            detection: Arc::new(self.detection.clone()),
            term: self.replicas[index].term,
            etcd_away: self.etcd_away,
            monitors_unreadable: self.monitors_unreadable,
            peers: others
                .map(|it| ReplicaStatus { address: it.to_string(), state: State::Up, leader: false })
                .collect(),
            switches_up: self.switch_up.then(|| "s1".to_owned()).into_iter().collect(),
        };
        self.replicas[index].core.set_situation(self.now, Some(situation));
        for monitor in &self.detection.monitors {
            let outlook = self.outlook(monitor);
            self.replicas[index].core.handle_outlook(self.now, &outlook);
        }
    }

    fn outlook(&self, monitor: &Monitor) -> Outlook {
        let flows = self.flows.iter().filter(|(name, _, volume)| *name == monitor.name && *volume > 0);
        let total = self.rest + self.unseen + flows.clone().map(|(_, _, volume)| volume).sum::<u64>();
        let threshold = monitor.threshold.volume(total as f64).ceil() as u64;
        let flow = |&(_, number, estimate): &(&str, u32, u64)| FlowView {
            key: KeyFields { dst: Some(format!("198.19.{}.{}", number / 256, number % 256)), ..KeyFields::default() },
            estimate,
            low: estimate,
            high: estimate + if self.complete { 0 } else { 10_000 },
            large: estimate >= threshold,
            counted: false,
            enters: Vec::new(),
        };
        let view = View {
            monitor: monitor.name.clone(),
            unit: monitor.unit,
            start: self.now.as_secs_f64() - self.covered,
            end: self.now.as_secs_f64(),
            total,
            threshold,
            complete: self.complete,
            missing: Vec::new(),
            gaps: Vec::new(),
            unseen: self.unseen,
            flows: flows.map(flow).collect(),
        };
        let tally = |flow: &FlowView| {
            let counted = flow.estimate.min(self.counted) as f64;
            let sampled = flow.estimate as f64 - counted;
            Tally { sampled, variance: sampled * (self.weight - 1.0), counted, slack: 0.0 }
        };
        let tallies = view.flows.iter().map(tally).collect();
        Outlook {
            tallies,
            monitor: monitor.clone(),
            view,
            lag: self.lag,
            quiet: self.quiet,
            full: self.covered >= 2.0,
            unlisted: self.unlisted,
        }
    }

    fn call(&mut self, caller: usize, called: usize) {
        let (now, address) = (self.now, called.to_string());
        let [caller, called] = self.replicas.get_disjoint_mut([caller, called]).expect("two replicas");
        if called.frozen || called.cut_off || caller.cut_off {
            return caller.core.handle_call(&address, now, Some("it does not answer".to_owned()));
        }
        let to = called.core.write_letter(now, None).from;
        let question = caller.core.write_letter(now, Some(to));
        let from = question.from;
        called.core.handle_letter(now, question);
        let answer = called.core.write_letter(now, Some(from));
        if !answer.more {
            caller.core.handle_call(&address, now, None);
        }
        caller.core.handle_letter(now, answer);
    }

    fn store(&mut self, index: usize) {
        let replica = &mut self.replicas[index];
        let Some(mut unstored) = (!replica.disk_hangs).then(|| replica.core.unstored()).flatten() else { return };
        let known: BTreeSet<&String> = replica.history.iter().map(|event| &event.id).collect();
        unstored.events.retain(|event| !known.contains(&event.id));
        replica.history.extend(unstored.events);
        replica.done.extend(unstored.done);
        replica.core.handle_stored(unstored.version, true);
    }

    fn act(&mut self, index: usize) {
        let replica = &mut self.replicas[index];
        while let Some(output) = replica.core.poll_output(self.now) {
            if let Output::Notice(notice) = &output {
                self.notices.push(notice.clone());
            }
            let Output::Deliver(delivery) = output else { continue };
            self.attempts.push(delivery.clone());
            let Some(outcome) = (self.answer)(&delivery) else { continue };
            if let (Cargo::Event(event, _), Ok(())) = (&delivery.cargo, &outcome) {
                assert!(
                    replica.disk_hangs || replica.history.iter().rev().any(|it| it.id == event.id),
                    "sent before stored"
                );
                self.received.push(Event::clone(event));
            }
            replica.core.handle_outcome(self.now, delivery, outcome, 0.5);
        }
    }
}
