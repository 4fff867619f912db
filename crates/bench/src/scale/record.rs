//! What really happened at the switches, written down by the switches themselves.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use flowpick_detect::{FlowKey, Slot, Timestamp};

const KEPT_SLOTS: u64 = 1200;

/// The exact bytes in some time: of all traffic, and of each lasting flow.
#[derive(Debug, Default)]
pub(super) struct Bytes {
    pub(super) total: u64,
    pub(super) flows: HashMap<FlowKey, u64>,
}

impl Bytes {
    fn add(&mut self, other: &Self) {
        self.total += other.total;
        other.flows.iter().for_each(|(key, bytes)| *self.flows.entry(*key).or_default() += bytes);
    }
}

#[derive(Debug, Default)]
pub(super) struct Probe {
    pub(super) first_packet: Timestamp,
    /// When each switch, by its number, was first seen to hold the flow's count rule.
    pub(super) installed: HashMap<u64, Timestamp>,
}

#[derive(Debug, Default)]
pub(super) struct Facts {
    slots: BTreeMap<Slot, Bytes>,
    pub(super) samples: u64,
    /// Count rules added and deleted, on all switches together.
    pub(super) rule_changes: u64,
    pub(super) probes: HashMap<u16, Probe>,
    /// Why a switch or an agent has ended by itself.
    pub(super) failure: Option<String>,
}

impl Facts {
    pub(super) fn slot(&mut self, slot: Slot) -> &mut Bytes {
        while self.slots.first_key_value().is_some_and(|(first, _)| *first + KEPT_SLOTS < slot) {
            self.slots.pop_first();
        }
        self.slots.entry(slot).or_default()
    }

    pub(super) fn bytes(&self, slots: Range<Slot>) -> Bytes {
        let mut sum = Bytes::default();
        self.slots.range(slots).for_each(|(_, bytes)| sum.add(bytes));
        sum
    }
}

#[derive(Debug, Clone, Default)]
pub(super) struct Record(Arc<Mutex<Facts>>);

impl Record {
    pub(super) fn facts(&self) -> MutexGuard<'_, Facts> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
