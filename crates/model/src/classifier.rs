//! Tuple-space search: one hash table for each mask in use, tried in the order of their highest priorities.

use std::cmp::Reverse;

use foldhash::HashMap;
use foldhash::fast::RandomState;
use hashbrown::HashTable;

use crate::key::{Key, Pattern};

/// A rule's priority, and its place in the flow table.
#[derive(Debug, Clone, Copy)]
struct Candidate {
    priority: u16,
    slot: u32,
}

#[derive(Debug, Default)]
struct Subtable {
    /// The bits on which all its rules agree. Most packets fail this, and need no hashing.
    gate: Pattern,
    /// The best rule, while all have one value and the gate is therefore the whole test.
    only: Option<Candidate>,
    /// No rule has a higher priority. Removals do not lower it, which costs time and changes no result.
    top: u16,
    mask: Key,
    /// The best rule for each value. Unlike a map, this is searched without putting the key in memory first.
    best: HashTable<(Key, Candidate)>,
    seed: RandomState,
    /// The others, in ascending order of priority. Few values have any.
    hidden: HashMap<Key, Vec<Candidate>>,
}

impl Subtable {
    #[inline(always)]
    fn best(&self, value: Key) -> Option<&Candidate> {
        self.best.find(value.hash_with(&self.seed), move |(known, _)| *known == value).map(|(_, best)| best)
    }

    fn take(&mut self, value: &Key) -> Vec<Candidate> {
        let mut candidates = self.hidden.remove(value).unwrap_or_default();
        let best = self.best.find_entry(value.hash_with(&self.seed), |(known, _)| known == value);
        candidates.extend(best.ok().map(|entry| entry.remove().0.1));
        candidates
    }

    fn put(&mut self, value: Key, mut candidates: Vec<Candidate>) {
        candidates.sort_by_key(|candidate| candidate.priority);
        if let Some(best) = candidates.pop() {
            self.best.insert_unique(value.hash_with(&self.seed), (value, best), |(key, _)| key.hash_with(&self.seed));
        }
        if !candidates.is_empty() {
            self.hidden.insert(value, candidates);
        }
        self.only = None;
        if let (1, Some((value, best))) = (self.best.len(), self.best.iter().next()) {
            (self.gate, self.only) = (Pattern { value: *value, mask: self.mask }, Some(*best));
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Classifier {
    subtables: Vec<Subtable>,
}

impl Classifier {
    #[inline(always)]
    pub(crate) fn lookup(&self, key: &Key) -> Option<usize> {
        let mut best: Option<Candidate> = None;
        for subtable in &self.subtables {
            if best.is_some_and(|best| best.priority >= subtable.top) {
                break;
            }
            if !subtable.gate.matches(key) {
                continue;
            }
            let found = if subtable.only.is_some() {
                subtable.only
            } else {
                subtable.best(key.masked(&subtable.mask)).copied()
            };
            if let Some(found) = found
                && best.is_none_or(|best| found.priority > best.priority)
            {
                best = Some(found);
            }
        }
        best.map(|best| best.slot as usize)
    }

    /// The rule with this very pattern and priority.
    pub(crate) fn find(&self, pattern: &Pattern, priority: u16) -> Option<usize> {
        let subtable = &self.subtables[self.position(pattern)?];
        let mut candidates =
            subtable.hidden.get(&pattern.value).into_iter().flatten().chain(subtable.best(pattern.value));
        candidates.find(|candidate| candidate.priority == priority).map(|candidate| candidate.slot as usize)
    }

    pub(crate) fn insert(&mut self, pattern: &Pattern, priority: u16, slot: usize) {
        let at = self.position(pattern).unwrap_or_else(|| {
            self.subtables.push(Subtable { gate: *pattern, mask: pattern.mask, ..Subtable::default() });
            self.subtables.len() - 1
        });
        let subtable = &mut self.subtables[at];
        subtable.gate.widen(&pattern.value);
        subtable.top = subtable.top.max(priority);
        let mut candidates = subtable.take(&pattern.value);
        candidates.push(Candidate { priority, slot: slot as u32 });
        subtable.put(pattern.value, candidates);
        self.arrange();
    }

    pub(crate) fn remove(&mut self, pattern: &Pattern, slot: usize) {
        let Some(at) = self.position(pattern) else { return };
        let subtable = &mut self.subtables[at];
        let mut candidates = subtable.take(&pattern.value);
        candidates.retain(|candidate| candidate.slot as usize != slot);
        subtable.put(pattern.value, candidates);
        self.arrange();
    }

    fn arrange(&mut self) {
        self.subtables.retain(|subtable| !subtable.best.is_empty());
        self.subtables.sort_by_key(|subtable| Reverse(subtable.top));
    }

    fn position(&self, pattern: &Pattern) -> Option<usize> {
        self.subtables.iter().position(|subtable| subtable.mask == pattern.mask)
    }
}
