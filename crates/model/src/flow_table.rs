//! One table's rules and their counters.

use std::time::Duration;

use flowpick_detect::Timestamp;
use flowpick_openflow::{Counters, FlowRemoved, Instruction, Rule};
use flowpick_packet::Headers;

use crate::classifier::Classifier;
use crate::key::{Key, Pattern};
use crate::packet::Packet;
use crate::program::Program;

/// One cache line, since with many rules a packet's time goes on waiting for memory.
#[derive(Debug)]
#[repr(align(64))]
pub(crate) struct Entry {
    pub(crate) counters: Counters,
    last_used: Timestamp,
    program: Program,
    pub(crate) installed: Timestamp,
    /// When the rule is next checked for a timeout, if it has one.
    pub(crate) alarm: Timestamp,
    pub(crate) rule: Box<Rule>,
}

impl Entry {
    pub(crate) fn new(now: Timestamp, rule: Rule, counters: Counters) -> Self {
        let (program, rule) = (Program::of(&rule), Box::new(rule));
        Self { counters, last_used: now, program, installed: now, alarm: now, rule }
    }

    pub(crate) fn set_instructions(&mut self, instructions: &[Instruction]) {
        self.rule.instructions = instructions.to_vec();
        self.program = Program::of(&self.rule);
    }

    /// When the rule ends if no more packets come, and why.
    pub(crate) fn expiry(&self) -> Option<(Timestamp, u8)> {
        let after = |since: Timestamp, seconds: u16, reason| {
            (seconds != 0).then(|| (since + Duration::from_secs(seconds.into()), reason))
        };
        let hard = after(self.installed, self.rule.hard_timeout, FlowRemoved::HARD_TIMEOUT);
        let idle = after(self.last_used, self.rule.idle_timeout, FlowRemoved::IDLE_TIMEOUT);
        hard.into_iter().chain(idle).min_by_key(|(time, _)| *time)
    }
}

#[derive(Debug, Default)]
pub(crate) struct FlowTable {
    classifier: Classifier,
    slots: Vec<Option<Entry>>,
    free: Vec<usize>,
    /// The IP protocol whose checksum lies at this table's payload offset.
    pub(crate) checksum_of: Option<u8>,
    pub(crate) lookups: u64,
    pub(crate) matched: u64,
}

impl FlowTable {
    /// Finds the packet's rule, and counts the packet.
    #[inline]
    pub(crate) fn hit(&mut self, now: Timestamp, key: &mut Key, packet: &Packet<'_>) -> Option<&Program> {
        self.lookups += 1;
        let slot = self.classifier.catch_all().or_else(|| {
            let Headers { key: flow, checksum, .. } = packet.arrived;
            let has_checksum = self
                .checksum_of
                .is_some_and(|proto| checksum.is_some() && flow.is_some_and(|flow| flow.proto == proto));
            key.enter_table(packet.metadata, packet.vlan(), has_checksum);
            self.classifier.lookup(key)
        });
        let entry = self.slots[slot?].as_mut()?;
        self.matched += 1;
        count(&mut entry.counters, packet.arrived.length);
        entry.last_used = now;
        Some(&entry.program)
    }

    pub(crate) fn len(&self) -> usize {
        self.slots.len() - self.free.len()
    }

    pub(crate) fn entries(&self) -> impl Iterator<Item = (usize, &Entry)> {
        self.slots.iter().enumerate().filter_map(|(slot, entry)| Some((slot, entry.as_ref()?)))
    }

    pub(crate) fn get_mut(&mut self, slot: usize) -> Option<&mut Entry> {
        self.slots[slot].as_mut()
    }

    /// The entry with the match and the priority of `rule`.
    pub(crate) fn find(&self, rule: &Rule) -> Option<(usize, &Entry)> {
        let slot = self.classifier.find(&Pattern::of(&rule.matches), rule.priority)?;
        Some((slot, self.slots[slot].as_ref()?))
    }

    pub(crate) fn insert(&mut self, entry: Entry) -> usize {
        let slot = self.free.pop().unwrap_or_else(|| {
            self.slots.push(None);
            self.slots.len() - 1
        });
        self.classifier.insert(&Pattern::of(&entry.rule.matches), entry.rule.priority, slot);
        self.slots[slot] = Some(entry);
        slot
    }

    pub(crate) fn remove(&mut self, slot: usize) -> Option<Entry> {
        let entry = self.slots[slot].take()?;
        self.classifier.remove(&Pattern::of(&entry.rule.matches), slot);
        self.free.push(slot);
        Some(entry)
    }
}

#[inline]
pub(crate) fn count(counters: &mut Counters, length: u32) {
    counters.packets += 1;
    counters.bytes += u64::from(length);
}
