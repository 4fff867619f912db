//! One replica's alerts, as a state machine without I/O. Every `now` is the process's own clock.

mod answers;
mod storage;

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use flowpick_detect::{Detection, Outlook, ReplicaStatus, Timestamp};

pub use self::answers::OpenAlert;
use self::storage::Storage;
pub use self::storage::Unstored;
use crate::council::{Council, Letter};
use crate::dispatch::{Delivery, Dispatch, Fault};
use crate::event::later;
use crate::evidence::Evidence;
use crate::ids::Ids;
use crate::journal::{Entry, Episode, Journal};
use crate::watch::Watch;
use crate::{Change, Event, Reason, counters};

/// An event waits this long, at most, for the other replicas to have it.
const REPLICATION: Duration = Duration::from_millis(250);
/// An end that lies further ahead than this many seconds is from before the clock was set back.
const SKEW: f64 = 60.0;

/// What the replica knows of itself and of the network.
#[derive(Debug, Clone)]
pub struct Situation {
    pub detection: Arc<Detection>,
    /// The stored monitors cannot be read, so one that `detection` lacks need not have been deleted.
    pub monitors_unreadable: bool,
    /// Set while it leads.
    pub term: Option<u64>,
    pub etcd_away: bool,
    /// The root's other replicas.
    pub peers: Vec<ReplicaStatus>,
    pub switches_up: BTreeSet<String>,
}

#[derive(Debug)]
pub enum Output {
    Deliver(Delivery),
    /// This replica has raised or cleared an alert, for a monitor that has a webhook or not.
    Decided {
        event: Box<Event>,
        paged: bool,
    },
    /// Something that an operator should read.
    Notice(String),
}

#[derive(Debug)]
pub struct Alerter {
    journal: Journal,
    council: Council,
    ids: Ids,
    dispatch: Dispatch,
    storage: Storage,
    situation: Option<Situation>,
    watches: HashMap<String, Watch>,
    /// Where the latest view ended, which is network time.
    time: Option<f64>,
    /// The journal's version when the open episodes were last held against the settings.
    reviewed: Option<u64>,
    retired: bool,
    output: VecDeque<Output>,
}

impl Alerter {
    /// `instance` is random, and new for each process.
    pub fn new(instance: u64) -> Self {
        Self {
            journal: Journal::default(),
            council: Council::new(instance),
            ids: Ids::new(instance),
            dispatch: Dispatch::default(),
            storage: Storage::default(),
            situation: None,
            watches: HashMap::new(),
            time: None,
            reviewed: None,
            retired: false,
            output: VecDeque::new(),
        }
    }

    /// Call this several times a second, since a longer pause is taken for a stall. With `None`, nothing is decided.
    pub fn set_situation(&mut self, now: Timestamp, situation: Option<Situation>) {
        let was_unreadable = self.monitors_unreadable();
        let before = std::mem::replace(&mut self.situation, situation).map(|before| before.detection);
        let unreadable = self.monitors_unreadable();
        self.reviewed.take_if(|_| unreadable != was_unreadable);
        let Some(detection) = self.situation.as_ref().map(|situation| situation.detection.clone()) else { return };
        if before.is_none_or(|before| before != detection) {
            let mut known = std::mem::take(&mut self.watches);
            for monitor in detection.monitors.iter().cloned() {
                let watch = known.remove(&monitor.name).filter(|watch| watch.monitor.measures_as(&monitor));
                let mut watch = watch.unwrap_or_else(|| Watch::new(now, monitor.clone()));
                watch.monitor = monitor;
                self.watches.insert(watch.monitor.name.clone(), watch);
            }
            self.reviewed = None;
        }
        self.dispatch.route(&detection, &self.journal);
        self.journal.tidy(|name| self.watches.contains_key(name));
        if self.decides(now) {
            self.review(now, &detection);
            let notices =
                self.dispatch.sweep(now, &mut self.journal, |name| self.watches.contains_key(name), unreadable);
            self.output.extend(notices.into_iter().map(Output::Notice));
        }
        counters::WAITING.set(self.dispatch.waiting(&self.journal) as u64);
    }

    pub fn handle_outlook(&mut self, now: Timestamp, outlook: &Outlook) {
        let Some(detection) = self.situation.as_ref().map(|situation| situation.detection.clone()) else { return };
        let (name, decides) = (&outlook.monitor.name, self.decides(now));
        self.time = Some(outlook.view.end);
        if decides && self.reviewed.is_none() {
            self.review(now, &detection);
        }
        let Some((watch, situation)) = self.watches.get_mut(name).zip(self.situation.as_ref()) else { return };
        if !watch.monitor.measures_as(&outlook.monitor) {
            return;
        }
        let seen = Evidence::new(outlook);
        let ends = watch.follow(now, &seen, &self.journal, &situation.switches_up);
        let beyond = watch.notice(now, &seen, &detection, self.council.supervised.0);
        if !decides {
            watch.held_back = 0;
            return;
        }
        let beginnings = watch.claim(now, watch.courses.len() - ends.len(), beyond);
        ends.into_iter().for_each(|cleared| self.decide(now, cleared));
        // A receiver that goes by the flow must get the end of its last episode before the start of its next.
        let last_end = Some(self.journal.last_end(name)).filter(|end| *end < outlook.view.end + SKEW).unwrap_or(0.0);
        for raised in beginnings {
            let raised = self.ids.name(Event { time: later(raised.time, last_end), ..raised }, &self.journal);
            self.decide(now, raised);
        }
    }

    /// `jitter` is random, between 0 and 1.
    pub fn handle_outcome(&mut self, now: Timestamp, delivery: Delivery, outcome: Result<(), Fault>, jitter: f64) {
        self.output.extend(self.dispatch.finish(now, delivery, outcome, jitter, &mut self.journal).map(Output::Notice));
    }

    /// What to send to another replica. `to` is the `from` of its last letter.
    pub fn write_letter(&mut self, now: Timestamp, to: Option<u64>) -> Letter {
        let salt = self.decides(now).then(|| self.ids.salt());
        self.council.write(to, &self.journal, salt)
    }

    /// Returns whether the letter was taken.
    pub fn handle_letter(&mut self, now: Timestamp, letter: Letter) -> bool {
        self.council.read(now, letter, &mut self.journal)
    }

    /// The replica at `address` has failed, or has told all that it knew when the call `began`.
    pub fn handle_call(&mut self, address: &str, began: Timestamp, fault: Option<String>) {
        self.council.note_call(address, began, fault);
    }

    /// Decides and sends nothing more.
    pub fn retire(&mut self) {
        self.retired = true;
    }

    pub fn poll_output(&mut self, now: Timestamp) -> Option<Output> {
        self.output.pop_front().or_else(|| {
            self.decides(now).then_some(())?;
            let is_safe = |episode: &Episode| {
                let (version, since) = episode.news;
                self.storage.has(now, episode) && (self.council.all_have(now, version) || now - since >= REPLICATION)
            };
            self.dispatch.next(now, &self.journal, is_safe).map(Output::Deliver)
        })
    }

    fn monitors_unreadable(&self) -> bool {
        self.situation.as_ref().is_some_and(|situation| situation.monitors_unreadable)
    }

    fn decides(&mut self, now: Timestamp) -> bool {
        let able = self.storage.is_restored() && !self.retired;
        let decides = self.council.decides(now, self.situation.as_ref().filter(|_| able));
        self.ids.follow(self.council.supervised, &self.journal);
        if decides {
            self.ids.renew(now, &self.journal);
        }
        decides
    }

    fn decide(&mut self, now: Timestamp, event: Event) {
        if event.event == Change::Raised { &counters::RAISED } else { &counters::CLEARED }.inc();
        let paged = self.watches.get(&event.monitor).is_some_and(|watch| watch.monitor.alerting.webhook.is_some());
        self.output.push_back(Output::Decided { event: Box::new(event.clone()), paged });
        self.journal.merge(now, vec![Entry { event, done: false }]);
    }

    /// Ends the episodes that the settings no longer allow.
    fn review(&mut self, now: Timestamp, detection: &Detection) {
        if self.reviewed == Some(self.journal.version()) {
            return;
        }
        let time = self.time.unwrap_or(now.as_secs_f64());
        let open = self.journal.busy_monitors().flat_map(|name| self.journal.open(name)).map(|entry| &entry.event);
        let ends = open.filter_map(|raised| {
            let watch = self.watches.get(&raised.monitor);
            let reason = match watch {
                None if self.monitors_unreadable() => return None,
                None => Reason::MonitorDeleted,
                Some(watch) if watch.definition != raised.definition => Reason::MonitorChanged,
                Some(watch) if !watch.monitor.alerting.enabled => Reason::AlertsOff,
                Some(watch) if !detection.may_alert(&watch.monitor, &raised.flow.key) => Reason::NeverAlert,
                Some(_) => return None,
            };
            let course = watch.and_then(|watch| watch.courses.get(&raised.episode));
            let flow = course.map_or(&raised.flow, |course| &course.latest).clone();
            let (threshold, window) = course.map_or((raised.threshold, raised.window), |course| course.against);
            Some(Event { time, flow, threshold, window, ..raised.clone() }.ending(raised, reason))
        });
        ends.collect::<Vec<_>>().into_iter().for_each(|cleared| self.decide(now, cleared));
        self.reviewed = Some(self.journal.version());
    }
}
