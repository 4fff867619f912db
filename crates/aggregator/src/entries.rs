//! Where flows enter the network: those with a count rule, and the largest at switches that have none.

mod sampled;

use std::collections::BTreeSet;
use std::sync::Arc;

use flowpick_detect::{FlowKey, FlowMap, Lane, LaneReport, Monitor};
use flowpick_link::{Entry, Report};
use foldhash::{HashMap, HashSet};

pub(crate) use self::sampled::Sampled;
use crate::counters;

const SWITCHES_A_FLOW: usize = 16;
const FLOWS: usize = 1024;
/// Flows without a rule are taken up only while there are fewer than this, which leaves room for those with one.
const UNRULED_UNTIL: usize = FLOWS / 2;
/// A flow without a rule is kept for this many rounds of housekeeping after it was last named.
const ROUNDS: u8 = 6;

#[derive(Debug, Clone, Default)]
struct Known {
    switches: BTreeSet<String>,
    rounds_left: u8,
}

/// A switch accounts only the packets that enter there, so a counter that grows marks an entry, and so does a sample.
#[derive(Debug, Clone, Default)]
pub(crate) struct Entries {
    flows: HashMap<(Lane, FlowKey), Known>,
    ruled: Arc<HashSet<(Lane, FlowKey)>>,
}

impl Entries {
    pub(crate) fn note_report(&mut self, switch: &str, report: &Report) {
        for lane in &report.lanes {
            for (key, _) in lane.flows.iter().filter(|(_, tally)| tally.counted > 0.0) {
                self.note((lane.lane, lane.lane.key.flow_key(key)), switch, 0);
            }
        }
    }

    /// A sudden flood is alerted before the next round, so a report's largest flow does not wait for that.
    pub(crate) fn note_largest(&mut self, switch: &str, report: &LaneReport) {
        let largest = report.flows.iter().max_by(|(_, a), (_, b)| a.sampled.total_cmp(&b.sampled));
        if let Some((key, _)) = largest.filter(|(_, tally)| tally.sampled.powi(2) >= 2.0 * tally.variance) {
            self.offer(report.lane, key, switch);
        }
    }

    pub(crate) fn note_entries(&mut self, entries: &[Entry]) {
        for entry in entries {
            entry.switches.iter().for_each(|switch| self.offer(entry.lane, &entry.key, switch));
        }
    }

    /// Notes a flow that need not have a rule.
    fn offer(&mut self, lane: Lane, key: &FlowKey, switch: &str) {
        let flow = (lane, lane.key.flow_key(key));
        if self.flows.len() < UNRULED_UNTIL || self.flows.contains_key(&flow) || self.ruled.contains(&flow) {
            self.note(flow, switch, ROUNDS);
        }
    }

    fn note(&mut self, flow: (Lane, FlowKey), switch: &str, rounds: u8) {
        if self.flows.len() >= FLOWS && !self.flows.contains_key(&flow) {
            return counters::SURPLUS_ENTRIES.inc();
        }
        let known = self.flows.entry(flow).or_default();
        known.rounds_left = known.rounds_left.max(rounds);
        if known.switches.contains(switch) {
            return;
        }
        if known.switches.len() >= SWITCHES_A_FLOW {
            return counters::SURPLUS_ENTRIES.inc();
        }
        known.switches.insert(switch.to_owned());
    }

    /// Ends a round.
    pub(crate) fn keep(&mut self, ruled: HashSet<(Lane, FlowKey)>, sampled: &mut Sampled) {
        self.flows.retain(|flow, known| {
            known.rounds_left = known.rounds_left.saturating_sub(1);
            known.rounds_left > 0 || ruled.contains(flow)
        });
        self.ruled = Arc::new(ruled);
        sampled.sum_up(&self.ruled.clone(), |lane, key, switch| self.offer(lane, key, switch));
    }

    /// Tells where one of a monitor's flows enters, given the keys of its count rules.
    pub(crate) fn of<'a>(&'a self, monitor: &Monitor) -> impl Fn(&FlowKey, &[FlowKey]) -> Vec<String> + use<'a> {
        let (lane, mut parts) = (monitor.lane(), FlowMap::<Vec<FlowKey>>::default());
        // A filter makes the lane's flows finer than the monitor's.
        let is_finer = lane.key != monitor.key;
        if is_finer {
            for (_, part) in self.flows.keys().filter(|(other, _)| *other == lane) {
                monitor.flow_of(part).into_iter().for_each(|flow| parts.entry(flow).or_default().push(*part));
            }
        }
        move |flow, rules| {
            let own = (!is_finer).then_some(flow);
            let parts = own.into_iter().chain(parts.get(flow).into_iter().flatten()).chain(rules);
            let known = parts.filter_map(|part| self.flows.get(&(lane, lane.key.flow_key(part))));
            let switches: BTreeSet<&String> = known.flat_map(|known| &known.switches).collect();
            switches.into_iter().take(SWITCHES_A_FLOW).cloned().collect()
        }
    }

    pub(crate) fn list(&self) -> Vec<Entry> {
        let entry = |(&(lane, key), known): (&(Lane, FlowKey), &Known)| Entry {
            lane,
            key,
            switches: known.switches.iter().cloned().collect(),
        };
        self.flows.iter().map(entry).collect()
    }
}
