//! What a switch says about itself.

use flowpick_openflow::{Desc, Group, GroupFeatures, GroupKind, Port, Rule, TableFeatures};

use crate::Selection;
use crate::cookie::is_ours;

/// What a switch would not answer is left at its default.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Facts {
    pub name: String,
    /// Present for a local Open vSwitch bridge.
    pub bridge: Option<Bridge>,
    /// How many tables the switch has.
    pub tables: u8,
    pub description: Desc,
    pub ports: Vec<Port>,
    pub table_features: Vec<TableFeatures>,
    pub group_features: Option<GroupFeatures>,
    /// Everyone's rules and groups.
    pub rules: Vec<Rule>,
    pub groups: Vec<Group>,
    pub selection: Selection,
}

impl Facts {
    pub(crate) fn foreign_rules(&self) -> impl Iterator<Item = &Rule> {
        self.rules.iter().filter(|rule| !is_ours(rule))
    }

    pub(crate) fn is_open_vswitch(&self) -> bool {
        self.bridge.is_some() || self.description.hardware.contains("Open vSwitch")
    }

    /// What groups can do, if the switch has select groups at all.
    pub(crate) fn select_groups(&self) -> Option<GroupFeatures> {
        self.group_features.filter(|groups| groups.supports(GroupKind::Select))
    }

    /// The switch as messages name it.
    pub(crate) fn title(&self) -> String {
        format!("{} {:?}", if self.bridge.is_some() { "bridge" } else { "switch" }, self.name)
    }

    /// A port as messages name it.
    pub(crate) fn port_title(&self, number: u32) -> String {
        match self.ports.iter().find(|port| port.number == number) {
            Some(port) => format!("{:?}", port.name),
            None => number.to_string(),
        }
    }
}

/// What Open vSwitch's database says about a bridge.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Bridge {
    /// The id of the collector set that leads to the agent.
    pub collector_set: u32,
    pub has_controller: bool,
}

/// What Open vSwitch's database says about a port.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct PortSettings {
    pub number: u32,
    pub vlan_mode: VlanMode,
    /// Whether `other_config:priority-tags` is set, to anything but `never` or `false`.
    pub priority_tags: bool,
    pub mtu: Option<u32>,
}

/// A port's `vlan_mode`. Where that is empty, a port with a `tag` is an access port, and any other is a trunk.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum VlanMode {
    Access,
    #[default]
    Trunk,
    NativeTagged,
    NativeUntagged,
    Dot1qTunnel,
}
