//! What users read: a monitor's flows, and the state of the switches. The JSON form is a fixed interface.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::Unit;

/// A monitor's flows over one window.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(tag = "type", rename = "flows")]
pub struct View {
    pub monitor: String,
    pub unit: Unit,
    pub start: f64,
    pub end: f64,
    pub total: u64,
    pub threshold: u64,
    /// False while a switch's data is missing.
    pub complete: bool,
    /// The switches, or whole groups, whose data is missing for some of the window.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub missing: Vec<String>,
    /// For a monitor without a window: those whose data was missing earlier, and never came. The bounds allow for it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub gaps: Vec<String>,
    /// The part of `total` that belongs to no known flow: lost samples, and traffic that the sampler cannot see.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub unseen: u64,
    /// Largest first.
    pub flows: Vec<FlowView>,
}

fn is_zero(volume: &u64) -> bool {
    *volume == 0
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct FlowView {
    pub key: KeyFields,
    pub estimate: u64,
    pub low: u64,
    pub high: u64,
    pub large: bool,
    /// The flow has a count rule.
    pub counted: bool,
    /// The switches whose count rules saw the flow enter the network.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub enters: Vec<String>,
}

/// A key with only its monitor's fields.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize, ToSchema)]
pub struct KeyFields {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub src: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dst: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub proto: Option<u8>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sport: Option<u16>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dport: Option<u16>,
}

impl KeyFields {
    /// The fields that it has, by their names in JSON.
    pub fn named(&self) -> impl Iterator<Item = (&'static str, String)> {
        let numbers = [("proto", self.proto.map(u16::from)), ("sport", self.sport), ("dport", self.dport)];
        let numbers = numbers.map(|(name, number)| (name, number.map(|number| number.to_string())));
        let fields = [("src", self.src.clone()), ("dst", self.dst.clone())].into_iter().chain(numbers);
        fields.filter_map(|(name, value)| Some((name, value?)))
    }
}

crate::words! {
    #[derive(Default, Serialize, Deserialize, ToSchema)]
    #[serde(rename_all = "lowercase")]
    State {
        /// Connected, and not yet programmed.
        #[default]
        Starting = "starting",
        Up = "up",
        Down = "down",
        /// Turned away, for the reason in its `problems`.
        Refused = "refused",
    }
}

/// The answer to `GET /api/v1/switches`: everything below one aggregator.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Tree {
    pub switches: Vec<SwitchStatus>,
    pub groups: Vec<GroupStatus>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct SwitchStatus {
    pub name: String,
    pub state: State,
    /// Count rules on the switch.
    pub rules: u32,
    /// The group to which its agent reports.
    pub group: String,
    /// Sixteen hexadecimal digits; empty until the switch has answered.
    pub datapath_id: String,
    pub sampler: String,
    /// Tells apart two agents that claim one datapath id. The parent fills it in.
    #[serde(skip)]
    pub instance: u64,
    /// One sample for this many units of the first lane.
    pub rate: u64,
    /// Totals since the agent started.
    pub samples: u64,
    pub lost_samples: u64,
    pub rule_changes: u64,
    /// OpenFlow messages, datagrams and samples that could not be read.
    pub malformed: u64,
    /// What an operator should know or mend, one sentence each.
    pub problems: Vec<String>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct GroupStatus {
    pub name: String,
    /// Absent for the group that answered.
    pub parent: Option<String>,
    pub state: State,
    pub replicas: Vec<ReplicaStatus>,
    pub problems: Vec<String>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct ReplicaStatus {
    /// The address at which its children reach it.
    pub address: String,
    pub state: State,
    pub leader: bool,
}
