//! What a replica can be asked.

use std::sync::Arc;

use flowpick_detect::{Detection, FlowKey, GroupStatus, Lane, Slot, State, Timestamp, Tree, View};
use foldhash::HashSet;

use super::{Aggregator, Tier};
use crate::picture::{Picture, Sums};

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
        self.view_until(self.reported(now)?[0].floor(self.detection()?.poll_slots()), monitor, top)
    }

    /// The window that ends where `end` begins, which must be a recent slot.
    pub fn view_until(&self, end: Slot, monitor: &str, top: usize) -> Option<View> {
        let sums = Arc::new(Sums::new(self.detection()?.clone(), end, 0));
        self.picture_with(sums, [end; 2])?.view(monitor, top)
    }

    /// All that views and outlooks are made from. Pictures share the windows that any of them has summed.
    pub fn picture(&mut self, now: Timestamp) -> Option<Picture> {
        let (reported, detection) = (self.reported(now)?, self.detection()?.clone());
        let end = reported[0].floor(detection.poll_slots());
        self.sums.take_if(|sums| sums.end != end || !Arc::ptr_eq(&sums.detection, &detection));
        self.sums_made += u64::from(self.sums.is_none());
        let sums = self.sums.get_or_insert_with(|| Arc::new(Sums::new(detection, end, self.sums_made))).clone();
        self.picture_with(sums, reported)
    }

    fn picture_with(&self, sums: Arc<Sums>, reported: [Slot; 2]) -> Option<Picture> {
        Some(Picture {
            ledger: self.ledger.clone(),
            plan: self.plan()?.clone(),
            entries: self.entries.clone(),
            sums,
            reported,
            reports: self.reports,
            switches: self.children.switches(),
        })
    }

    /// The slots up to which the slowest connected child has reported, and the fastest child.
    fn reported(&self, now: Timestamp) -> Option<[Slot; 2]> {
        let current = self.time(now)?.slot();
        let ends = self.ledger.accounts.iter().map(|(source, account)| (source, account.latest + 1));
        let connected = ends.clone().filter(|(source, _)| self.children.is_connected(source));
        let slowest = connected.map(|(_, end)| end).min().unwrap_or(current).clamp(current - PATIENCE, current);
        Some([slowest, ends.map(|(_, end)| end).fold(slowest, Slot::max).min(current)])
    }

    /// Counts the reports that have changed the ledger.
    pub(crate) fn reports(&self) -> u64 {
        self.reports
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

    /// The flows of which some part has a count rule.
    pub(super) fn ruled(&self) -> HashSet<(Lane, FlowKey)> {
        let Some(plan) = self.plan() else { return HashSet::default() };
        let lanes = plan.detection.lanes();
        let flow = |lane: u8, key: &FlowKey| lanes.get(usize::from(lane)).map(|lane| (*lane, lane.key.flow_key(key)));
        plan.suspects.iter().filter_map(|suspect| flow(suspect.lane, &suspect.key)).collect()
    }
}
