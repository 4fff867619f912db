//! The messages on a link. Any of them may be lost, repeated or late.

use std::sync::Arc;

use flowpick_detect::{FlowKey, Lane, LaneReport, Slot, Timestamp, Tree};

use crate::{Plan, PlanId};

pub const PROTOCOL_VERSION: u32 = 1;

/// From a child to every replica of its parent.
#[derive(Debug, Clone, PartialEq)]
pub enum Up {
    Hello(Hello),
    Report(Arc<Report>),
    /// Samples as they come, so that a flow gets its rule without waiting for a report. They enter no estimate.
    Sightings(Vec<Sighting>),
    Status(Status),
}

/// From a parent to a child. `echo` returns the `sent` of the message that is answered, and `time` is network time.
#[derive(Debug, Clone, PartialEq)]
pub enum Down {
    Welcome {
        echo: Timestamp,
        time: Timestamp,
        bookmark: Option<(Slot, Bookmark)>,
    },
    /// The answer to a status.
    Clock {
        echo: Timestamp,
        time: Timestamp,
    },
    Plan(Arc<Plan>),
    Ack {
        slot: Slot,
        edition: u64,
    },
    /// Why the child is turned away. The link then closes, and the child may try again later.
    Refused(String),
}

/// Whose traffic a report describes. All replicas of a group are one source.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Source {
    /// A datapath id.
    Switch(u64),
    Group(String),
}

#[derive(Debug, Clone, PartialEq)]
pub struct Hello {
    pub version: u32,
    pub source: Source,
    /// The switch's or the group's name.
    pub name: String,
    /// Random, and new for each process.
    pub instance: u64,
    /// The child's own clock.
    pub sent: Timestamp,
    /// Network time, if the child knows it from an earlier parent.
    pub time: Option<Timestamp>,
}

/// All that a source saw in one slot. There is one for every slot, also without traffic.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Report {
    pub slot: Slot,
    /// A parent keeps, for each source and slot, the report with the highest edition. An agent's edition is the slot
    /// in which it started, and a group's is the sum of the editions that it merged.
    pub edition: u64,
    pub lanes: Vec<LaneReport>,
    /// The switches or groups whose data for this slot is absent or partial.
    pub missing: Vec<String>,
    /// Set by an agent whenever its readings have changed.
    pub bookmark: Option<Bookmark>,
}

/// The counter readings up to which reports have accounted. An agent that restarts gets the latest one back, and so
/// can report what its rules counted while it was away.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Bookmark {
    pub readings: Vec<Reading>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Reading {
    pub cookie: u64,
    pub packets: u64,
    pub bytes: u64,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Sighting {
    pub lane: Lane,
    /// A rule key.
    pub key: FlowKey,
    /// What the samples stand for.
    pub volume: f64,
}

/// Sent twice a second, and when it changes.
#[derive(Debug, Clone, PartialEq)]
pub struct Status {
    /// The child's own clock.
    pub sent: Timestamp,
    /// Network time, as the child knows it.
    pub time: Timestamp,
    /// The plan that the child holds, so that the parent can send a newer one again.
    pub plan: PlanId,
    /// An agent's one switch, or a group itself and all below it.
    pub tree: Arc<Tree>,
    /// Empty from an agent, whose reports say the same.
    pub entries: Arc<Vec<Entry>>,
}

/// Where a flow enters the network.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Entry {
    pub lane: Lane,
    pub key: FlowKey,
    pub switches: Vec<String>,
}
