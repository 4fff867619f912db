//! Space-Saving: the largest flows of a stream, in bounded memory.

use std::collections::hash_map::Entry;

use crate::{FlowKey, FlowMap, Tally, Totals};

/// A flow in a [`Summary`].
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Kept {
    /// All that was added for the flow since it last came in.
    pub tally: Tally,
    /// The most that can have been added for it before that, and evicted.
    pub evicted: f64,
}

impl Kept {
    pub fn most(&self) -> f64 {
        self.tally.volume() + self.evicted
    }
}

/// Space-Saving with eviction in batches: the table grows to twice its capacity `k`, and is then cut back to `k`.
///
/// An update is thus one hash lookup, with no heap. Each cut that raises the floor by `d` takes `d` from at least
/// `k + 1` flows, so after a volume `N` no flow has lost more than `N / (k + 1)`.
#[derive(Debug, Clone, PartialEq)]
pub struct Summary {
    pub capacity: usize,
    pub flows: FlowMap<Kept>,
    /// The most that can have been added for a flow that is not in `flows`.
    pub floor: f64,
    pub totals: Totals,
}

impl Summary {
    pub fn new(capacity: usize) -> Self {
        Self { capacity: capacity.max(1), flows: FlowMap::default(), floor: 0.0, totals: Totals::default() }
    }

    /// A summary that never evicts, for adding up parts that are bounded themselves.
    pub fn unbounded() -> Self {
        Self::new(usize::MAX)
    }

    /// Adds to one flow. The caller adds to `totals`.
    #[inline]
    pub fn add(&mut self, key: FlowKey, tally: Tally) {
        match self.flows.entry(key) {
            Entry::Occupied(known) => return known.into_mut().tally += tally,
            Entry::Vacant(place) => place.insert(Kept { tally, evicted: self.floor }),
        };
        if self.flows.len() > self.capacity.saturating_mul(2) {
            self.evict();
        }
    }

    pub fn get(&self, key: &FlowKey) -> Kept {
        self.flows.get(key).copied().unwrap_or(Kept { tally: Tally::default(), evicted: self.floor })
    }

    /// The sum of summaries of disjoint traffic. Nothing is evicted, and each flow's possible loss is the sum of its
    /// losses, so the bound for the parts holds for the whole.
    pub fn sum<'a>(parts: impl Iterator<Item = &'a Self>) -> Self {
        let mut sum = Self::unbounded();
        for part in parts {
            for (key, kept) in &part.flows {
                let merged = sum.flows.entry(*key).or_default();
                merged.tally += kept.tally;
                merged.evicted += kept.evicted - part.floor;
            }
            sum.floor += part.floor;
            sum.totals += part.totals;
        }
        sum.flows.values_mut().for_each(|kept| kept.evicted = (kept.evicted + sum.floor).max(0.0));
        sum
    }

    #[inline(never)]
    fn evict(&mut self) {
        let mut sizes: Vec<f64> = self.flows.values().map(Kept::most).collect();
        let (_, largest_evicted, _) = sizes.select_nth_unstable_by(self.capacity, |a, b| b.total_cmp(a));
        let floor = self.floor.max(*largest_evicted);
        self.flows.retain(|_, kept| kept.most() > floor);
        self.floor = floor;
        // Removals leave marks that use up room, and a table without room would double.
        if self.flows.capacity() <= 2 * self.capacity {
            let kept: Vec<_> = self.flows.drain().collect();
            self.flows.extend(kept);
        }
    }
}
