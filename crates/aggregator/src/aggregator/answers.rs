//! What a replica can be asked.

use std::sync::Arc;

use flowpick_detect::{Algorithm, Detection, FlowKey, FlowMap, GroupStatus, Lane, Monitor, Slot, State, Timestamp, Tree, View};
use foldhash::HashSet;

use super::{Aggregator, Tier};
use crate::views::Span;

/// A view waits this many slots for a child that is connected, and then goes on without it.
const PATIENCE: u64 = 15;

impl Aggregator {
    /// A middle tier learns the settings from the plan.
    pub fn detection(&self) -> Option<&Arc<Detection>> {
        self.plan().map(|plan| &plan.detection)
    }

    /// A root always is. A middle tier needs a parent and a plan.
    pub fn is_ready(&self) -> bool {
        match &self.tier {
            Tier::Root { .. } => true,
            Tier::Middle(relay) => relay.uplink.is_connected() && relay.uplink.plan().is_some(),
        }
    }

    /// The latest window for which the counters are in.
    pub fn view(&self, now: Timestamp, monitor: &str, top: usize) -> Option<View> {
        let current = self.time(now)?.slot();
        let connected = self.ledger.accounts.iter().filter(|(source, _)| self.children.is_connected(source));
        let reported = connected.map(|(_, account)| account.latest + 1).min().unwrap_or(current);
        self.view_until(reported.clamp(current - PATIENCE, current).floor(self.detection()?.poll_slots()), monitor, top)
    }

    /// The window that ends where `end` begins, which must be a recent slot.
    pub fn view_until(&self, end: Slot, monitor: &str, top: usize) -> Option<View> {
        let detection = self.detection()?;
        let monitor = detection.monitors.iter().find(|known| known.name == monitor)?;
        let span = Span::of(&self.ledger, monitor, end, detection.poll_slots());
        let ruled = self.ruled_for(monitor);
        let view = View::rank(monitor, &span.summary, top, |key, flow| {
            // Sample&Hold drops its rules just as a window ends.
            let held = detection.algorithm == Algorithm::Hold && span.summary.get(key).tally.counted > 0.0;
            flow.counted = held || ruled.contains_key(key);
            if flow.counted {
                flow.enters = self.entries.of_parts(monitor.lane(), ruled.get(key).map_or(&[], Vec::as_slice));
            }
        });
        Some(span.frame(view))
    }

    /// This group first, and then all below it.
    pub fn tree(&self) -> Tree {
        let mut problems = self.problems.clone();
        if let Tier::Middle(relay) = &self.tier {
            problems.extend(relay.uplink.refusal().map(str::to_owned));
            if relay.uplink.shed() > 0 {
                problems.push(format!(
                    "{} reports were dropped while group {:?} was out of reach",
                    relay.uplink.shed(),
                    relay.parent
                ));
            }
        }
        let state = if self.is_ready() { State::Up } else { State::Starting };
        let own =
            GroupStatus { name: self.group.clone(), parent: None, state, replicas: self.replicas.clone(), problems };
        let mut tree = self.children.tree(&self.group, &self.ledger);
        tree.groups.insert(0, own);
        tree
    }

    /// Each of a monitor's flows of which some part has a count rule, with the rule keys of those parts.
    pub(super) fn ruled_for(&self, monitor: &Monitor) -> FlowMap<Vec<FlowKey>> {
        let mut ruled = FlowMap::<Vec<FlowKey>>::default();
        let Some(plan) = self.plan() else { return ruled };
        let lane = plan.detection.lanes().iter().position(|lane| *lane == monitor.lane());
        for suspect in plan.suspects.iter().filter(|suspect| Some(usize::from(suspect.lane)) == lane) {
            if let Some(flow) = monitor.flow_of(&suspect.key) {
                ruled.entry(flow).or_default().push(suspect.key);
            }
        }
        ruled
    }

    /// The flows of which some part has a count rule.
    pub(super) fn ruled(&self) -> HashSet<(Lane, FlowKey)> {
        let Some(plan) = self.plan() else { return HashSet::default() };
        let lanes = plan.detection.lanes();
        let flow = |lane: u8, key: &FlowKey| lanes.get(usize::from(lane)).map(|lane| (*lane, lane.key.flow_key(key)));
        plan.suspects.iter().filter_map(|suspect| flow(suspect.lane, &suspect.key)).collect()
    }
}
