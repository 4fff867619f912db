//! The root's orders to every switch.

use std::collections::HashSet;
use std::sync::Arc;

use flowpick_detect::{Algorithm, Detection, FlowKey};

/// Orders plans: a later leader's plan beats every plan of an earlier one.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct PlanId {
    pub term: u64,
    pub revision: u64,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Plan {
    pub id: PlanId,
    pub detection: Arc<Detection>,
    /// The flows that get count rules. A switch with too little room keeps the first ones.
    pub suspects: Vec<Suspect>,
    /// Agents that must neither report nor touch their switch, because it is already monitored through another group.
    /// An aggregator forgets such an agent once it has gone.
    pub refusals: Vec<Refusal>,
    /// One for each lane that has a monitor with a webhook.
    pub watches: Vec<Watch>,
    /// The network is so large that the root picks from reports, and has no use for sightings.
    pub no_sightings: bool,
    /// The W3C context of a recent decision's trace. Drivers set and read it; cores only pass it on.
    pub traceparent: Option<String>,
}

impl Plan {
    /// The slots whose reports an agent sends together. In a large network, a parent otherwise spends most of its time
    /// on waking up. No view needs them before the counters are read, unless a webhook does.
    pub fn batch_slots(&self) -> u64 {
        let is_calm = self.no_sightings && self.watches.is_empty() && self.detection.algorithm == Algorithm::Pick;
        if is_calm { self.detection.poll_slots() } else { 1 }
    }

    /// The suspects that an earlier plan did not have, best first.
    pub fn newcomers(&self, before: Option<&Self>) -> Vec<Suspect> {
        let known: HashSet<&Suspect> = before.iter().flat_map(|before| &before.suspects).collect();
        self.suspects.iter().filter(|suspect| !known.contains(suspect)).copied().collect()
    }
}

/// Which of a lane's counters are read in every slot, because they may be about to cross a threshold.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Watch {
    /// An index into [`Detection::lanes`].
    pub lane: u8,
    /// Rule keys.
    pub flows: Vec<FlowKey>,
    /// The other counters are read as soon as they have gained this much together.
    pub surge: u64,
}

impl Watch {
    /// Beyond this many, it is cheaper to ask for all.
    pub const MOST_FLOWS: usize = 32;
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Suspect {
    /// An index into [`Detection::lanes`].
    pub lane: u8,
    /// A rule key.
    pub key: FlowKey,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Refusal {
    pub instance: u64,
    pub reason: String,
}
