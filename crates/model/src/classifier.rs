//! Tuple-space search: one hash table for each mask in use, tried in the order of their highest priorities.

use std::cmp::Reverse;

use foldhash::HashMap;

use crate::key::{Key, Pattern};

/// A rule's priority, and its place in the flow table.
#[derive(Debug, Clone, Copy)]
struct Candidate {
    priority: u16,
    slot: usize,
}

#[derive(Debug)]
struct Subtable {
    /// The bits on which all its rules agree. Most packets fail this, and need no hashing.
    gate: Pattern,
    /// The best rule, while all have one value and the gate is therefore the whole test.
    only: Option<Candidate>,
    /// No rule has a higher priority. Removals do not lower it, which costs time and changes no result.
    top: u16,
    mask: Key,
    /// For each value, in ascending order of priority.
    rules: HashMap<Key, Vec<Candidate>>,
}

impl Subtable {
    fn refresh(&mut self) {
        self.only = None;
        if let (1, Some((value, candidates))) = (self.rules.len(), self.rules.iter().next()) {
            self.gate = Pattern { value: *value, mask: self.mask };
            self.only = candidates.last().copied();
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Classifier {
    subtables: Vec<Subtable>,
}

impl Classifier {
    #[inline]
    pub(crate) fn lookup(&self, key: &Key) -> Option<usize> {
        let mut best: Option<Candidate> = None;
        for subtable in &self.subtables {
            if best.is_some_and(|best| best.priority >= subtable.top) {
                break;
            }
            if subtable.gate.matches(key)
                && let Some(found) =
                    subtable.only.or_else(|| subtable.rules.get(&key.masked(&subtable.mask))?.last().copied())
                && best.is_none_or(|best| found.priority > best.priority)
            {
                best = Some(found);
            }
        }
        best.map(|best| best.slot)
    }

    /// The rule with this very pattern and priority.
    pub(crate) fn find(&self, pattern: &Pattern, priority: u16) -> Option<usize> {
        let candidates = self.subtables[self.position(pattern)?].rules.get(&pattern.value)?;
        candidates.iter().find(|candidate| candidate.priority == priority).map(|candidate| candidate.slot)
    }

    pub(crate) fn insert(&mut self, pattern: &Pattern, priority: u16, slot: usize) {
        let at = self.position(pattern).unwrap_or_else(|| {
            let (mask, rules) = (pattern.mask, HashMap::default());
            self.subtables.push(Subtable { gate: *pattern, only: None, top: priority, mask, rules });
            self.subtables.len() - 1
        });
        let subtable = &mut self.subtables[at];
        let candidates = subtable.rules.entry(pattern.value).or_default();
        let rank = candidates.partition_point(|candidate| candidate.priority < priority);
        candidates.insert(rank, Candidate { priority, slot });
        subtable.gate.widen(&pattern.value);
        subtable.top = subtable.top.max(priority);
        subtable.refresh();
        self.subtables.sort_by_key(|subtable| Reverse(subtable.top));
    }

    pub(crate) fn remove(&mut self, pattern: &Pattern, slot: usize) {
        let Some(at) = self.position(pattern) else { return };
        let subtable = &mut self.subtables[at];
        if let Some(candidates) = subtable.rules.get_mut(&pattern.value) {
            candidates.retain(|candidate| candidate.slot != slot);
            if candidates.is_empty() {
                subtable.rules.remove(&pattern.value);
            }
        }
        subtable.refresh();
        if subtable.rules.is_empty() {
            self.subtables.remove(at);
        }
    }

    fn position(&self, pattern: &Pattern) -> Option<usize> {
        self.subtables.iter().position(|subtable| subtable.mask == pattern.mask)
    }
}
