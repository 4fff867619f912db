//! What waits to be written, and the latest events, which are listed from here while the disk fails.

use std::collections::{HashMap, HashSet, VecDeque};

use flowpick_alerts::{Change, Event};

use crate::{EventQuery, Series, Step, counters};

const MOST_EVENTS: usize = 20_000;
/// Flows in waiting steps, each step counting as one more.
const MOST_ROWS: usize = 50_000;

#[derive(Debug, Default)]
pub(crate) struct Backlog {
    events: HashMap<String, Held>,
    arrivals: VecDeque<String>,
    /// Deliveries of events that are no longer held here.
    marks: Vec<String>,
    steps: VecDeque<(Series, Step)>,
    rows: usize,
}

#[derive(Debug, Clone)]
pub(crate) struct Held {
    pub event: Event,
    pub delivered: bool,
    pub stored: bool,
}

/// One transaction's worth.
#[derive(Debug)]
pub(crate) struct Batch {
    pub events: Vec<Held>,
    pub marks: Vec<String>,
    pub steps: Vec<(Series, Step)>,
}

impl Backlog {
    pub(crate) fn hold(&mut self, held: Held) {
        if self.events.contains_key(&held.event.id) {
            return;
        }
        self.arrivals.push_back(held.event.id.clone());
        self.events.insert(held.event.id.clone(), held);
        if self.arrivals.len() > MOST_EVENTS {
            let oldest = self.arrivals.pop_front().and_then(|id| self.events.remove(&id));
            counters::EVENTS_DROPPED.add(oldest.is_some_and(|held| !held.stored).into());
        }
    }

    pub(crate) fn mark_delivered(&mut self, id: &str) {
        match self.events.get_mut(id) {
            Some(held) if held.delivered => {}
            Some(held) => (held.delivered, held.stored) = (true, false),
            None if self.marks.len() < MOST_EVENTS => self.marks.push(id.to_owned()),
            None => counters::EVENTS_DROPPED.inc(),
        }
    }

    pub(crate) fn queue(&mut self, series: Series, step: Step) {
        self.rows += step.flows.len() + 1;
        self.steps.push_back((series, step));
        while let Some((_, oldest)) = self.steps.pop_front_if(|_| self.rows > MOST_ROWS) {
            self.rows -= oldest.flows.len() + 1;
            counters::STEPS_DROPPED.inc();
        }
    }

    pub(crate) fn take(&mut self) -> Batch {
        self.rows = 0;
        Batch {
            events: self.events.values().filter(|held| !held.stored).cloned().collect(),
            marks: std::mem::take(&mut self.marks),
            steps: self.steps.drain(..).collect(),
        }
    }

    pub(crate) fn note_stored(&mut self, batch: &Batch) {
        for written in &batch.events {
            if let Some(held) = self.events.get_mut(&written.event.id) {
                held.stored = held.delivered == written.delivered;
            }
        }
    }

    pub(crate) fn put_back(&mut self, batch: Batch) {
        batch.marks.iter().for_each(|id| self.mark_delivered(id));
        self.rows = 0;
        for (series, step) in batch.steps.into_iter().chain(std::mem::take(&mut self.steps)) {
            self.queue(series, step);
        }
    }

    /// For a new file, which gets all that is remembered.
    pub(crate) fn store_again(&mut self) {
        self.events.values_mut().for_each(|held| held.stored = false);
    }

    /// The events that a query admits. Those that are in the file are left to it, unless `all`.
    pub(crate) fn list(&self, query: &EventQuery, all: bool) -> Vec<Held> {
        self.events.values().filter(|held| (all || !held.stored) && query.admits(&held.event)).cloned().collect()
    }

    pub(crate) fn is_delivered(&self, id: &str) -> bool {
        self.events.get(id).is_some_and(|held| held.delivered)
    }

    pub(crate) fn ended_episodes(&self) -> HashSet<String> {
        let cleared = self.events.values().filter(|held| held.event.event == Change::Cleared);
        cleared.map(|held| held.event.episode.clone()).collect()
    }
}
