//! Where each flow with a count rule enters the network.

use std::collections::BTreeSet;

use flowpick_detect::{FlowKey, Lane};
use flowpick_link::{Entry, Report};
use foldhash::{HashMap, HashSet};

use crate::counters;

const SWITCHES_A_FLOW: usize = 16;
const FLOWS: usize = 1024;

/// A count rule sees only the packets that enter at its switch, so a counter that grows marks an entry.
#[derive(Debug, Clone, Default)]
pub(crate) struct Entries(HashMap<(Lane, FlowKey), BTreeSet<String>>);

impl Entries {
    pub(crate) fn note_report(&mut self, switch: &str, report: &Report) {
        for lane in &report.lanes {
            for (key, _) in lane.flows.iter().filter(|(_, tally)| tally.counted > 0.0) {
                self.note(lane.lane, key, switch);
            }
        }
    }

    pub(crate) fn note_entries(&mut self, entries: &[Entry]) {
        for entry in entries {
            entry.switches.iter().for_each(|switch| self.note(entry.lane, &entry.key, switch));
        }
    }

    fn note(&mut self, lane: Lane, key: &FlowKey, switch: &str) {
        let flow = (lane, lane.key.flow_key(key));
        match self.0.get(&flow) {
            Some(switches) if switches.contains(switch) => {}
            Some(switches) if switches.len() >= SWITCHES_A_FLOW => counters::SURPLUS_ENTRIES.inc(),
            None if self.0.len() >= FLOWS => counters::SURPLUS_ENTRIES.inc(),
            _ => drop(self.0.entry(flow).or_default().insert(switch.to_owned())),
        }
    }

    pub(crate) fn keep(&mut self, ruled: &HashSet<(Lane, FlowKey)>) {
        self.0.retain(|flow, _| ruled.contains(flow));
    }

    pub(crate) fn of(&self, lane: Lane, key: FlowKey) -> Vec<String> {
        self.0.get(&(lane, key)).into_iter().flatten().cloned().collect()
    }

    /// Where any of these rule keys enters.
    pub(crate) fn of_parts(&self, lane: Lane, parts: &[FlowKey]) -> Vec<String> {
        let switches: BTreeSet<String> = parts.iter().flat_map(|part| self.of(lane, lane.key.flow_key(part))).collect();
        switches.into_iter().take(SWITCHES_A_FLOW).collect()
    }

    pub(crate) fn list(&self) -> Vec<Entry> {
        self.0.keys().map(|&(lane, key)| Entry { lane, key, switches: self.of(lane, key) }).collect()
    }
}
