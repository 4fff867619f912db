//! Follows one monitor's flows, and says which episodes should begin and end.
//!
//! Standbys do this too, so that one which takes over knows what happened while nobody decided.

use std::collections::BTreeSet;
use std::time::Duration;

use flowpick_detect::{Detection, FlowView, KeyFields, Monitor, Timestamp};
use foldhash::{HashMap, HashMapExt, HashSet};

use crate::evidence::Evidence;
use crate::journal::Journal;
use crate::{Change, Event, Reason, counters};

/// Each monitor has these limits to itself.
pub(crate) const MOST_OPEN: usize = 5000;
pub(crate) const RAISES_A_SECOND: f64 = 200.0;
const BURST: f64 = 200.0;
/// A deciding replica that was alive this long after a flow was large has made up its own mind about it.
const BENEFIT: Duration = Duration::from_secs(1);
/// Views forget a silent switch after ten minutes. An alert waits this long for the switch at which its flow enters.
const LONGEST_ABSENCE: Duration = Duration::from_secs(3600);

/// How an open episode is going.
#[derive(Debug)]
pub(crate) struct Course {
    pub(crate) latest: FlowView,
    /// The threshold and the window that go with `latest`.
    pub(crate) against: (u64, f64),
    /// Data is missing, so the episode cannot end.
    pub(crate) uncertain: bool,
    low_since: Option<f64>,
    enters: Vec<String>,
    last_present: Timestamp,
}

#[derive(Debug)]
pub(crate) struct Watch {
    pub(crate) monitor: Monitor,
    pub(crate) definition: String,
    pub(crate) courses: HashMap<String, Course>,
    /// Large flows for which the limits leave no room.
    pub(crate) held_back: usize,
    /// Flows without an episode: as they were first seen large, and when they last were.
    unclaimed: HashMap<KeyFields, (Event, Timestamp)>,
    allowance: (f64, Timestamp),
}

impl Watch {
    pub(crate) fn new(now: Timestamp, monitor: Monitor) -> Self {
        let (definition, courses, unclaimed) = (definition(&monitor), HashMap::new(), HashMap::new());
        Self { monitor, definition, courses, held_back: 0, unclaimed, allowance: (BURST, now) }
    }

    /// The `cleared` events that are due. `up` names the switches that are up.
    pub(crate) fn follow(
        &mut self,
        now: Timestamp,
        seen: &Evidence,
        journal: &Journal,
        up: &BTreeSet<String>,
    ) -> Vec<Event> {
        let time = seen.outlook.view.end;
        let mut before = std::mem::take(&mut self.courses);
        let (mut ends, against) = (Vec::new(), (seen.outlook.view.threshold, seen.window()));
        for raised in journal.open(&self.monitor.name).map(|entry| &entry.event) {
            let latest = seen.flow(&raised.flow.key);
            let (low_since, mut enters, mut last_present) = match before.remove(&raised.episode) {
                Some(course) => (course.low_since, course.enters, course.last_present),
                None => (None, raised.flow.enters.clone(), now),
            };
            if latest.large && !latest.enters.is_empty() {
                enters.clone_from(&latest.enters);
            }
            if enters.iter().all(|switch| up.contains(switch)) {
                last_present = now;
            }
            let awaited = last_present < now && now - last_present < LONGEST_ABSENCE;
            let uncertain = !seen.is_whole() || up.is_empty() || awaited;
            let low_since = (!uncertain && seen.is_low(&latest.key)).then(|| low_since.unwrap_or(time).min(time));
            if low_since.is_some_and(|since| time - since + 1e-3 >= seen.patience()) {
                let event = self.event(seen, FlowView { large: false, ..latest.clone() });
                ends.push(event.ending(raised, Reason::Subsided));
            }
            self.courses
                .insert(raised.episode.clone(), Course { latest, against, uncertain, low_since, enters, last_present });
        }
        ends
    }

    /// Notes the large flows that have no episode. `supervised` is when another replica was last known to decide.
    pub(crate) fn notice(
        &mut self,
        now: Timestamp,
        seen: &Evidence,
        detection: &Detection,
        supervised: Timestamp,
    ) -> usize {
        let open: HashSet<&KeyFields> = self.courses.values().map(|course| &course.latest.key).collect();
        self.unclaimed.retain(|key, (_, last)| {
            !open.contains(key) && *last + BENEFIT > supervised && detection.may_alert(&self.monitor, key)
        });
        let mut beyond = 0;
        for flow in seen.large().filter(|flow| !open.contains(&flow.key)) {
            if let Some((first, last)) = self.unclaimed.get_mut(&flow.key) {
                // While the decider passes a flow over, there is no news in how it was long ago.
                if seen.outlook.view.end - first.time > 10.0 {
                    (first.time, first.flow) = (seen.outlook.view.end, flow.clone());
                }
                *last = now;
            } else if !detection.may_alert(&self.monitor, &flow.key) {
                continue;
            } else if self.unclaimed.len() < MOST_OPEN {
                self.unclaimed.insert(flow.key.clone(), (self.event(seen, flow.clone()), now));
            } else {
                beyond += 1;
            }
        }
        beyond
    }

    /// The `raised` events that the limits allow, without ids. A flow that is left out gets its turn if it stays large.
    pub(crate) fn claim(&mut self, now: Timestamp, open: usize, beyond: usize) -> Vec<Event> {
        let allowance = (self.allowance.0 + (now - self.allowance.1).as_secs_f64() * RAISES_A_SECOND).min(BURST);
        let mut events: Vec<Event> = self.unclaimed.drain().map(|(_, (event, _))| event).collect();
        events.sort_by_key(|event| std::cmp::Reverse(event.flow.estimate));
        let room = events.len().min(MOST_OPEN.saturating_sub(open)).min(allowance as usize);
        let held_back = events.len() - room + beyond;
        counters::OVER_LIMIT.add(held_back.saturating_sub(self.held_back) as u64);
        (self.held_back, self.allowance) = (held_back, (allowance - room as f64, now));
        events.truncate(room);
        events
    }

    fn event(&self, seen: &Evidence, flow: FlowView) -> Event {
        let view = &seen.outlook.view;
        Event {
            id: String::new(),
            event: Change::Raised,
            monitor: self.monitor.name.clone(),
            time: view.end,
            flow,
            episode: String::new(),
            unit: view.unit,
            threshold: view.threshold,
            window: seen.window(),
            reason: None,
            definition: self.definition.clone(),
        }
    }
}

/// Stored with each event. If a release computed it otherwise, an upgrade would end every open episode.
pub(crate) fn definition(monitor: &Monitor) -> String {
    let Monitor { key, unit, window, filter, .. } = monitor;
    let text = format!("{key} {unit} {} {filter}", window.slots().unwrap_or(0));
    format!("{:08x}", crc32fast::hash(text.as_bytes()))
}
