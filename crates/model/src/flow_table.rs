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
    pub(crate) program: Program,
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
    /// It has had a rule that tells packets of one shape apart.
    fork: bool,
    /// The IP protocol whose checksum lies at this table's payload offset.
    pub(crate) checksum_of: Option<u8>,
    pub(crate) lookups: u64,
    pub(crate) matched: u64,
}

impl FlowTable {
    pub(crate) fn is_fork(&self) -> bool {
        self.fork
    }

    /// The slot of the packet's rule.
    #[inline(always)]
    pub(crate) fn lookup(&self, metadata: u64, packet: &Packet<'_>) -> Option<usize> {
        let Headers { key: flow, checksum, .. } = packet.arrived;
        let has_checksum =
            self.checksum_of.is_some_and(|proto| checksum.is_some() && flow.is_some_and(|flow| flow.proto == proto));
        self.classifier.lookup(&Key::of_packet(packet, metadata, has_checksum))
    }

    /// Counts packets that were looked up, and that matched the rule in `slot` or none.
    #[inline(always)]
    pub(crate) fn credit(&mut self, slot: Option<usize>, Counters { packets, bytes }: Counters, latest: Timestamp) {
        self.lookups += packets;
        if let Some(entry) = slot.and_then(|slot| self.slots[slot].as_mut()) {
            self.matched += packets;
            entry.counters.packets += packets;
            entry.counters.bytes += bytes;
            entry.last_used = entry.last_used.max(latest);
        }
    }

    #[inline]
    pub(crate) fn program(&self, slot: usize) -> Option<&Program> {
        self.slots[slot].as_ref().map(|entry| &entry.program)
    }

    /// A number for what the rule does. Rules that only count and go on to one table share it.
    #[inline]
    pub(crate) fn branch(&self, slot: usize) -> Option<usize> {
        let Program { next, effects } = self.program(slot)?;
        Some(if effects.is_some() { 256 + slot } else { next.unwrap_or(u8::MAX).into() })
    }

    /// Whether a rule with this program can come or go without altering any leg, as count rules do.
    pub(crate) fn absorbs(&self, program: &Program) -> bool {
        self.fork && program.effects.is_none()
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
        let pattern = Pattern::of(&entry.rule.matches);
        self.fork |= !pattern.goes_by_shape();
        self.classifier.insert(&pattern, entry.rule.priority, slot);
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
