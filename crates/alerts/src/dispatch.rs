//! Which event goes to which receiver, and when it is tried again. The journal is the queue.

use std::collections::{BTreeSet, HashMap};
use std::time::Duration;

use flowpick_detect::{Detection, Timestamp, Webhook, WebhookFormat};

use crate::journal::{Episode, Journal};
use crate::{Event, counters};

const FIRST_PAUSE: Duration = Duration::from_millis(200);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
const PERSEVERANCE: Duration = Duration::from_secs(3600);
/// A proxy may answer 404 while what is behind it restarts. This many tries take 20 to 40 s.
const MOST_REFUSALS: u32 = 13;
/// After this many bad answers to one event, the events of other flows may pass it.
const TRIES_IN_TURN: u32 = 3;
/// Each event that is passed is tried on its own timer. This bounds the requests to a receiver that fails them all.
const MOST_PASSED: usize = 16;
/// Episodes of one monitor that are over and still wait for their receiver.
const MOST_WAITING: usize = 2 * crate::watch::MOST_OPEN;
/// Alertmanager forgets its alerts when it restarts, and lets them expire.
const REMINDER: Duration = Duration::from_secs(30);
const COMPLAINT_LIFE: Duration = Duration::from_secs(600);

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Receiver {
    pub webhook: Webhook,
    pub format: WebhookFormat,
}

/// One request. The receiver gets no other until its outcome is known.
#[derive(Debug, Clone)]
pub struct Delivery {
    pub receiver: Receiver,
    pub cargo: Cargo,
}

#[derive(Debug, Clone)]
pub enum Cargo {
    /// With the time at which its episode began.
    Event(Box<Event>, f64),
    /// The `raised` events of the episodes that go on.
    Reminder(Vec<Event>),
}

/// Why a request failed.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Fault {
    Status(u16),
    /// No answer came. The text holds no part of the URL.
    Unreachable(String),
}

/// The bad answers to one event.
#[derive(Debug, Default)]
struct Setback {
    event: String,
    tries: u32,
    refusals: u32,
    /// Set once others may pass it.
    next_try: Option<Timestamp>,
}

#[derive(Debug, Default)]
struct Line {
    monitors: BTreeSet<String>,
    /// The monitor whose event was sent last. They take turns.
    served: String,
    busy: bool,
    failures: u32,
    /// By episode.
    setbacks: HashMap<String, Setback>,
    next_try: Timestamp,
    next_reminder: Timestamp,
    complaint: Option<(Timestamp, String)>,
}

#[derive(Debug, Default)]
pub(crate) struct Dispatch {
    lines: HashMap<Receiver, Line>,
}

impl Dispatch {
    /// A monitor that is gone keeps its receiver until its last events are out.
    pub(crate) fn route(&mut self, detection: &Detection, journal: &Journal) {
        let is_gone = |name: &String| !detection.monitors.iter().any(|monitor| monitor.name == *name);
        let lingering: BTreeSet<&String> = journal.busy_monitors().filter(|name| is_gone(name)).collect();
        self.lines.values_mut().for_each(|line| line.monitors.retain(|name| lingering.contains(name)));
        for monitor in &detection.monitors {
            let Some(webhook) = monitor.alerting.webhook.clone() else { continue };
            let line = self.lines.entry(Receiver { webhook, format: monitor.alerting.format }).or_default();
            line.monitors.insert(monitor.name.clone());
        }
        for Line { monitors, setbacks, .. } in self.lines.values_mut() {
            setbacks.retain(|episode, setback| {
                let due = journal.get(episode).and_then(Episode::due);
                due.is_some_and(|due| due.event.id == setback.event && monitors.contains(&due.event.monitor))
            });
        }
        self.lines.retain(|_, line| line.busy || !line.monitors.is_empty());
    }

    /// Closes the books on episodes that are over and have no receiver, or too long a queue before theirs.
    /// Returns what to log, for each monitor whose receiver was owed an event. While the stored monitors are
    /// `unreadable`, one that does not exist may come back.
    pub(crate) fn sweep(
        &self,
        now: Timestamp,
        journal: &mut Journal,
        exists: impl Fn(&str) -> bool,
        unreadable: bool,
    ) -> Vec<String> {
        let mut notices = Vec::new();
        for monitor in journal.busy_monitors().filter(|name| !unreadable || exists(name)).cloned().collect::<Vec<_>>() {
            let routed = self.lines.values().any(|line| line.monitors.contains(&monitor));
            let over: Vec<_> = journal.due(&monitor).map(|(_, episode)| episode).filter(|it| !it.is_open()).collect();
            let excess = over.len().saturating_sub(if routed { MOST_WAITING } else { 0 });
            // The end of an episode without a receiver is swept at once, so one that has waited had a receiver.
            let owed = over.iter().filter(|it| !routed && (it.first().done || !exists(&monitor) && it.news.1 < now));
            let owed = owed.flat_map(|episode| &episode.entries).filter(|entry| !entry.done).count();
            if owed > 0 {
                counters::GIVEN_UP.add(owed as u64);
                notices.push(format!("monitor {monitor:?} no longer has a webhook; events given up: {owed}"));
            }
            let entries = over[..excess].iter().flat_map(|episode| &episode.entries).filter(|entry| !entry.done);
            for event in entries.map(|entry| entry.event.clone()).collect::<Vec<_>>() {
                counters::QUEUE_FULL.add(routed.into());
                journal.mark_done(now, event);
            }
        }
        notices
    }

    /// `is_safe` says whether an episode's events would outlive this process.
    pub(crate) fn next(
        &mut self,
        now: Timestamp,
        journal: &Journal,
        is_safe: impl Fn(&Episode) -> bool,
    ) -> Option<Delivery> {
        self.lines.iter_mut().filter(|(_, line)| !line.busy && now >= line.next_try).find_map(|(receiver, line)| {
            let remind = receiver.format == WebhookFormat::Alertmanager && now >= line.next_reminder;
            let cargo = match remind.then(|| line.reminder(now, journal)).flatten() {
                Some(reminder) => reminder,
                None => {
                    let waiting = line.monitors.iter().filter(|name| **name > line.served);
                    let turns = waiting.chain(line.monitors.iter().take_while(|name| **name <= line.served));
                    let episode = turns.filter_map(|name| line.first(now, journal, name)).find(|it| is_safe(it))?;
                    line.served.clone_from(&episode.first().event.monitor);
                    Cargo::Event(Box::new(episode.due()?.event.clone()), episode.first().event.time)
                }
            };
            line.busy = true;
            Some(Delivery { receiver: receiver.clone(), cargo })
        })
    }

    /// `jitter` is between 0 and 1. Returns what to log, if the receiver's state has changed.
    pub(crate) fn finish(
        &mut self,
        now: Timestamp,
        delivery: Delivery,
        outcome: Result<(), Fault>,
        jitter: f64,
        journal: &mut Journal,
    ) -> Option<String> {
        let line = self.lines.get_mut(&delivery.receiver)?;
        let webhook = &delivery.receiver.webhook;
        line.busy = false;
        let Err(fault) = outcome else {
            counters::DELIVERED.inc();
            line.failures = 0;
            if let Cargo::Event(event, _) = delivery.cargo {
                line.setbacks.remove(&event.episode);
                journal.mark_done(now, *event);
            }
            return line
                .complaint
                .take_if(|_| line.setbacks.is_empty())
                .map(|_| format!("the webhook {webhook} works again"));
        };

        counters::FAILED.inc();
        let refusals = line.back_off(now, &delivery.cargo, &fault, jitter);
        let complaint = match &fault {
            Fault::Status(status @ 300..400) => {
                format!("the webhook {webhook} answers {status}, and redirects are not followed")
            }
            Fault::Status(status) => format!("the webhook {webhook} answers {status}"),
            Fault::Unreachable(cause) => format!("cannot reach the webhook {webhook}: {cause}"),
        };
        let is_news = line.complaint.replace((now, complaint.clone())).is_none_or(|(_, known)| known != complaint);

        if let Cargo::Event(event, _) = delivery.cargo
            && let Some(episode) = journal.get(&event.episode)
        {
            // What still goes on is news whenever the receiver returns, and holds up nothing while it is away.
            let pressing = episode.is_open() && matches!(fault, Fault::Unreachable(_));
            if refusals >= MOST_REFUSALS || now - episode.news.1 > PERSEVERANCE && !pressing {
                line.setbacks.remove(&event.episode);
                counters::GIVEN_UP.inc();
                let notice = format!("{complaint}; the event {} is given up", event.id);
                journal.mark_done(now, *event);
                return Some(notice);
            }
        }
        is_news.then_some(complaint)
    }

    pub(crate) fn is_busy(&self) -> bool {
        self.lines.values().any(|line| line.busy)
    }

    pub(crate) fn waiting(&self, journal: &Journal) -> usize {
        self.lines.values().map(|line| line.waiting(journal)).sum()
    }

    pub(crate) fn problems(&self, now: Timestamp, journal: &Journal) -> impl Iterator<Item = String> {
        self.lines.values().filter_map(move |line| {
            let (_, complaint) = line.complaint.as_ref().filter(|(when, _)| now - *when < COMPLAINT_LIFE)?;
            Some(format!("{complaint}; events waiting for it: {}", line.waiting(journal)))
        })
    }
}

impl Line {
    /// A monitor's most pressing episode that may be tried now. The episodes of one flow never pass each other.
    fn first<'a>(&self, now: Timestamp, journal: &'a Journal, monitor: &str) -> Option<&'a Episode> {
        let mut passed = Vec::new();
        journal.due(monitor).map(|(_, episode)| episode).find(|episode| {
            let event = &episode.first().event;
            if self.setbacks.get(&event.episode).and_then(|setback| setback.next_try).is_some_and(|due| now < due) {
                passed.push(&event.flow.key);
            }
            !passed.contains(&&event.flow.key)
        })
    }

    /// Pauses the line, or only the event if others may pass it. Returns how often in a row that has been refused.
    fn back_off(&mut self, now: Timestamp, cargo: &Cargo, fault: &Fault, jitter: f64) -> u32 {
        let after = |failures: u32| {
            now + FIRST_PAUSE.saturating_mul(1 << failures.min(16)).min(LONGEST_PAUSE).mul_f64(1.0 - jitter / 2.0)
        };
        let mut refusals = 0;
        match (cargo, fault) {
            (Cargo::Event(event, _), Fault::Status(status)) => {
                let has_room = self.setbacks.values().filter(|it| it.next_try.is_some()).count() < MOST_PASSED;
                let new = || Setback { event: event.id.clone(), ..Setback::default() };
                let setback = self.setbacks.entry(event.episode.clone()).or_insert_with(new);
                let refused = *status < 500 && !matches!(status, 408 | 425 | 429);
                refusals = if refused { setback.refusals + 1 } else { 0 };
                (setback.tries, setback.refusals) = (setback.tries.saturating_add(1), refusals);
                if setback.next_try.is_some() || setback.tries >= TRIES_IN_TURN && has_room {
                    setback.next_try = Some(after(setback.tries - 1));
                    return refusals;
                }
            }
            _ => self.setbacks.values_mut().for_each(|setback| setback.refusals = 0),
        }
        (self.next_try, self.failures) = (after(self.failures), self.failures.saturating_add(1));
        refusals
    }

    fn reminder(&mut self, now: Timestamp, journal: &Journal) -> Option<Cargo> {
        self.next_reminder = now + REMINDER;
        let delivered = self.monitors.iter().flat_map(|name| journal.open(name)).filter(|entry| entry.done);
        let events: Vec<Event> = delivered.map(|entry| entry.event.clone()).collect();
        (!events.is_empty()).then_some(Cargo::Reminder(events))
    }

    fn waiting(&self, journal: &Journal) -> usize {
        let episodes = self.monitors.iter().flat_map(|name| journal.due(name));
        episodes.flat_map(|(_, episode)| &episode.entries).filter(|entry| !entry.done).count()
    }
}
