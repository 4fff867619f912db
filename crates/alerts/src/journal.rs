//! The episodes that a replica knows of.
//!
//! An episode only ever gains events and marks of delivery, so replicas may merge theirs in any order and any number of
//! times. Each change gets a version, by which the history and the other replicas follow.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::time::Duration;

use flowpick_detect::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{Change, Event};

/// Episodes that are over and delivered, kept for replicas that start later.
pub const KEPT_EPISODES: usize = 5000;
/// A monitor that has more of them than this loses its own first, so that it does not push out a quiet one's.
pub(crate) const FAIR_SHARE: usize = KEPT_EPISODES / 5;
/// When a wide attack ends, more than are kept end at once. The history and the other replicas get this long to follow.
const RESPITE: Duration = Duration::from_secs(30);
const MOST_FINISHED: usize = 20 * KEPT_EPISODES;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Entry {
    pub(crate) event: Event,
    /// It was delivered or given up, or had nowhere to go.
    pub(crate) done: bool,
}

/// The order in which events are delivered: by time, then by episode.
pub(crate) type Turn = (u64, String);

impl Entry {
    fn turn(&self) -> Turn {
        ((self.event.time * 1e3).round() as u64, self.event.episode.clone())
    }
}

#[derive(Debug)]
pub(crate) struct Episode {
    /// One or two, with `raised` first.
    pub(crate) entries: Vec<Entry>,
    pub(crate) version: u64,
    /// The version in which it last gained an event, and when.
    pub(crate) news: (u64, Timestamp),
}

impl Episode {
    pub(crate) fn first(&self) -> &Entry {
        &self.entries[0]
    }

    fn last(&self) -> &Entry {
        &self.entries[self.entries.len() - 1]
    }

    pub(crate) fn is_open(&self) -> bool {
        self.last().event.event == Change::Raised
    }

    /// The event to deliver next.
    pub(crate) fn due(&self) -> Option<&Entry> {
        self.entries.iter().find(|entry| !entry.done)
    }
}

#[derive(Debug, Default)]
struct Index {
    open: BTreeSet<String>,
    due: BTreeSet<Turn>,
    finished: BTreeSet<Turn>,
    last_end: f64,
}

#[derive(Debug, Default)]
pub(crate) struct Journal {
    episodes: HashMap<String, Episode>,
    version: u64,
    changes: BTreeMap<u64, String>,
    monitors: HashMap<String, Index>,
    finished: BTreeSet<Turn>,
}

impl Journal {
    pub(crate) fn version(&self) -> u64 {
        self.version
    }

    pub(crate) fn get(&self, episode: &str) -> Option<&Episode> {
        self.episodes.get(episode)
    }

    /// The episodes that changed after `version`, in the order of their last changes.
    pub(crate) fn since(&self, version: u64) -> impl Iterator<Item = &Episode> {
        self.changes.range(version.saturating_add(1)..).map(|(_, id)| &self.episodes[id])
    }

    /// The monitors that have open episodes or undelivered events.
    pub(crate) fn busy_monitors(&self) -> impl Iterator<Item = &String> {
        self.monitors.iter().filter(|(_, index)| !index.open.is_empty() || !index.due.is_empty()).map(|(name, _)| name)
    }

    /// The `raised` entries of a monitor's open episodes.
    pub(crate) fn open(&self, monitor: &str) -> impl Iterator<Item = &Entry> {
        self.monitors.get(monitor).into_iter().flat_map(|index| &index.open).map(|id| self.episodes[id].first())
    }

    /// A monitor's episodes that have something to deliver, the most pressing first.
    pub(crate) fn due(&self, monitor: &str) -> impl Iterator<Item = (&Turn, &Episode)> {
        self.monitors.get(monitor).into_iter().flat_map(|index| &index.due).map(|turn| (turn, &self.episodes[&turn.1]))
    }

    /// The time of a monitor's latest `cleared` event.
    pub(crate) fn last_end(&self, monitor: &str) -> f64 {
        self.monitors.get(monitor).map_or(0.0, |index| index.last_end)
    }

    pub(crate) fn mark_done(&mut self, now: Timestamp, event: Event) {
        self.merge(now, vec![Entry { event, done: true }]);
    }

    /// Takes in what is new among the entries of one episode.
    pub(crate) fn merge(&mut self, now: Timestamp, entries: Vec<Entry>) {
        let Some(Event { episode: id, monitor, .. }) = entries.first().map(|entry| entry.event.clone()) else { return };
        let before = self.episodes.get(&id);
        let mut merged = before.map(|episode| episode.entries.clone()).unwrap_or_default();
        let monitor = merged.first().map_or(monitor, |entry| entry.event.monitor.clone());
        let (mut marked, mut grown) = (false, false);
        for entry in entries.into_iter().filter(|entry| entry.event.episode == id && entry.event.monitor == monitor) {
            match merged.iter_mut().find(|known| known.event.event == entry.event.event) {
                Some(known) if entry.done && !known.done => (known.done, marked) = (true, true),
                Some(_) => {}
                None => {
                    merged.push(entry);
                    grown = true;
                }
            }
        }
        if !marked && !grown {
            return;
        }
        merged.sort_by_key(|entry| entry.event.event == Change::Cleared);
        self.version += 1;
        let news = before.filter(|_| !grown).map_or((self.version, now), |before| before.news);
        self.remove(&id);
        self.insert(id, Episode { entries: merged, version: self.version, news });
        while self.finished.len() > KEPT_EPISODES {
            let most = self.monitors.values().map(|index| &index.finished).max_by_key(|finished| finished.len());
            let oldest = most.filter(|most| most.len() > FAIR_SHARE).unwrap_or(&self.finished).first().cloned();
            let is_fresh = |id: &String| now - self.episodes[id].news.1 < RESPITE;
            let crowded = self.finished.len() > MOST_FINISHED;
            let Some((_, id)) = oldest.filter(|(_, id)| crowded || !is_fresh(id)) else { break };
            self.remove(&id);
        }
    }

    /// Forgets the monitors that are neither busy nor wanted.
    pub(crate) fn tidy(&mut self, wanted: impl Fn(&str) -> bool) {
        self.monitors.retain(|name, index| !index.open.is_empty() || !index.due.is_empty() || wanted(name));
    }

    fn insert(&mut self, id: String, episode: Episode) {
        let index = self.monitors.entry(episode.first().event.monitor.clone()).or_default();
        index.due.extend(episode.due().map(Entry::turn));
        if episode.is_open() {
            index.open.insert(id.clone());
        } else {
            index.last_end = index.last_end.max(episode.last().event.time);
            let finished = episode.due().is_none().then(|| episode.last().turn());
            index.finished.extend(finished.clone());
            self.finished.extend(finished);
        }
        self.changes.insert(episode.version, id.clone());
        self.episodes.insert(id, episode);
    }

    fn remove(&mut self, id: &str) {
        let Some(episode) = self.episodes.remove(id) else { return };
        self.changes.remove(&episode.version);
        self.finished.remove(&episode.last().turn());
        if let Some(index) = self.monitors.get_mut(&episode.first().event.monitor) {
            index.open.remove(id);
            index.finished.remove(&episode.last().turn());
            if let Some(entry) = episode.due() {
                index.due.remove(&entry.turn());
            }
        }
    }
}
