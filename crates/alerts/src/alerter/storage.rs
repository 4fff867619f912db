//! How the journal gets into the history, and out of it after a restart.

use std::collections::{BTreeMap, HashSet};
use std::time::Duration;

use flowpick_detect::Timestamp;

use super::Alerter;
use crate::Event;
use crate::journal::{Entry, Episode};

/// An event waits this long, at most, to be stored.
const PATIENCE: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
pub(super) struct Storage {
    restored: bool,
    /// The journal's version up to which the history has been given everything.
    version: u64,
    /// The last write failed, so the next is not waited for.
    failing: bool,
}

impl Storage {
    pub(super) fn is_restored(&self) -> bool {
        self.restored
    }

    /// Whether the episode's events are stored, or there is no use in waiting for it.
    pub(super) fn has(&self, now: Timestamp, episode: &Episode) -> bool {
        let (version, since) = episode.news;
        self.version >= version || self.failing || now - since >= PATIENCE
    }
}

/// What the history lacks. It may hold things that the history already has.
#[derive(Debug)]
pub struct Unstored {
    /// Oldest first.
    pub events: Vec<Event>,
    /// The ids of events that need no more delivering.
    pub done: Vec<String>,
    pub version: u64,
}

impl Alerter {
    /// Takes up what the history holds. Nothing is decided before the first call, which may bring nothing.
    pub fn restore(&mut self, now: Timestamp, events: Vec<Event>, undelivered: Vec<Event>) {
        let all_stored = self.storage.version == self.journal.version();
        let waiting: HashSet<String> = undelivered.iter().map(|event| event.id.clone()).collect();
        let mut episodes: BTreeMap<String, Vec<Entry>> = BTreeMap::new();
        for event in undelivered.into_iter().chain(events) {
            let done = !waiting.contains(&event.id);
            episodes.entry(event.episode.clone()).or_default().push(Entry { event, done });
        }
        episodes.into_values().for_each(|entries| self.journal.merge(now, entries));
        self.storage.restored = true;
        if all_stored {
            self.storage.version = self.journal.version();
        }
    }

    pub fn unstored(&self) -> Option<Unstored> {
        let (stored, version) = (self.storage.version, self.journal.version());
        let grown = self.journal.since(stored).filter(|episode| episode.news.0 > stored);
        let mut events: Vec<Event> = grown.flat_map(|episode| &episode.entries).map(|it| it.event.clone()).collect();
        events.sort_by(|a, b| a.time.total_cmp(&b.time).then_with(|| a.id.cmp(&b.id)));
        let done = self.journal.since(stored).flat_map(|episode| &episode.entries).filter(|entry| entry.done);
        (version > stored).then(|| Unstored { events, done: done.map(|it| it.event.id.clone()).collect(), version })
    }

    /// The history has been given an [`Unstored`]. If it failed, trying again is its own affair.
    pub fn handle_stored(&mut self, version: u64, on_disk: bool) {
        (self.storage.version, self.storage.failing) = (version.max(self.storage.version), !on_disk);
    }
}
