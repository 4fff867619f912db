//! A child's heartbeat.

use std::sync::Arc;

use flowpick_detect::{GroupStatus, ReplicaStatus, State, SwitchStatus, Timestamp, Tree};
use flowpick_link::{Entry, PlanId, Status};

use super::key::LaneTable;
use super::{Invalid, MOST_FLOWS, MOST_MEMBERS, Wire, at_most, read_all, read_texts, same_variants, text, write_all};
use crate::v1;

same_variants!(State: Starting, Up, Down, Refused);

impl Wire for Status {
    type Message = v1::Status;

    fn to_wire(&self) -> v1::Status {
        let mut lanes = LaneTable::default();
        let write = |entry: &Entry| v1::Entry {
            lane: lanes.index(entry.lane),
            key: entry.key.to_wire(),
            switches: entry.switches.clone(),
        };
        v1::Status {
            sent: self.sent.0,
            time: self.time.0,
            plan: Some(self.plan.to_wire()),
            switches: write_all(&self.tree.switches),
            groups: write_all(&self.tree.groups),
            entries: self.entries.iter().map(write).collect(),
            lanes: lanes.to_wire(),
            runs: Vec::new(),
        }
    }

    fn from_wire(status: v1::Status) -> Result<Self, Invalid> {
        at_most(status.entries.len(), MOST_FLOWS, "entries")?;
        let lanes = LaneTable::from_wire(status.lanes)?;
        let read = |entry: v1::Entry| {
            let (lane, key) = lanes.read(entry.lane, entry.key)?;
            Ok(Entry { lane, key, switches: read_texts(entry.switches, "switches")? })
        };
        Ok(Self {
            sent: Timestamp(status.sent),
            time: Timestamp(status.time),
            plan: PlanId::from_wire(status.plan.unwrap_or_default())?,
            tree: Arc::new(Tree {
                switches: read_all(status.switches, MOST_MEMBERS, "switches")?,
                groups: read_all(status.groups, MOST_MEMBERS, "groups")?,
            }),
            entries: Arc::new(status.entries.into_iter().map(read).collect::<Result<_, Invalid>>()?),
        })
    }
}

impl Wire for SwitchStatus {
    type Message = v1::SwitchStatus;

    fn to_wire(&self) -> v1::SwitchStatus {
        v1::SwitchStatus {
            name: self.name.clone(),
            state: self.state.to_wire(),
            rules: self.rules,
            group: self.group.clone(),
            datapath_id: self.datapath_id.clone(),
            sampler: self.sampler.clone(),
            instance: self.instance,
            rate: self.rate,
            samples: self.samples,
            lost_samples: self.lost_samples,
            rule_changes: self.rule_changes,
            malformed: self.malformed,
            problems: self.problems.clone(),
        }
    }

    fn from_wire(switch: v1::SwitchStatus) -> Result<Self, Invalid> {
        Ok(Self {
            name: text(switch.name),
            state: State::from_wire(switch.state)?,
            rules: switch.rules,
            group: text(switch.group),
            datapath_id: text(switch.datapath_id),
            sampler: text(switch.sampler),
            instance: switch.instance,
            rate: switch.rate,
            samples: switch.samples,
            lost_samples: switch.lost_samples,
            rule_changes: switch.rule_changes,
            malformed: switch.malformed,
            problems: read_texts(switch.problems, "problems")?,
        })
    }
}

impl Wire for GroupStatus {
    type Message = v1::GroupStatus;

    fn to_wire(&self) -> v1::GroupStatus {
        v1::GroupStatus {
            name: self.name.clone(),
            parent: self.parent.clone(),
            state: self.state.to_wire(),
            replicas: write_all(&self.replicas),
            problems: self.problems.clone(),
        }
    }

    fn from_wire(group: v1::GroupStatus) -> Result<Self, Invalid> {
        Ok(Self {
            name: text(group.name),
            parent: group.parent.map(text),
            state: State::from_wire(group.state)?,
            replicas: read_all(group.replicas, MOST_MEMBERS, "replicas")?,
            problems: read_texts(group.problems, "problems")?,
        })
    }
}

impl Wire for ReplicaStatus {
    type Message = v1::ReplicaStatus;

    fn to_wire(&self) -> v1::ReplicaStatus {
        v1::ReplicaStatus { address: self.address.clone(), state: self.state.to_wire(), leader: self.leader }
    }

    fn from_wire(replica: v1::ReplicaStatus) -> Result<Self, Invalid> {
        Ok(Self { address: text(replica.address), state: State::from_wire(replica.state)?, leader: replica.leader })
    }
}
