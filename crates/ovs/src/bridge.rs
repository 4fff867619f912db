//! What the database says about one bridge.

use serde_json::{Value, json};

use crate::Sflow;

/// The key in `external_ids` that marks the rows which flowpick made.
pub(crate) const OWNER_KEY: &str = "flowpick";

/// The columns that make a [`Bridge`], by table.
pub(crate) const COLUMNS: [(&str, &[&str]); 6] = [
    ("Open_vSwitch", &["bridges"]),
    ("Bridge", &["name", "ports", "protocols", "controller", "sflow"]),
    ("Port", &["interfaces", "tag", "vlan_mode", "other_config"]),
    ("Interface", &["name", "ofport", "mtu", "ifindex"]),
    ("Flow_Sample_Collector_Set", &["id", "bridge", "external_ids"]),
    ("sFlow", &["targets", "sampling", "polling", "external_ids"]),
];

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Bridge {
    pub(crate) uuid: String,
    pub name: String,
    /// `ovs-vsctl del-br` leaves the row of a bridge that has a collector set, and the name stays taken until that goes.
    pub deleted: bool,
    /// The OpenFlow versions that it allows, such as `OpenFlow13`. Empty means the default ones.
    pub protocols: Vec<String>,
    pub has_controller: bool,
    /// In the order of their numbers.
    pub interfaces: Vec<Interface>,
    pub collector_sets: Vec<CollectorSet>,
    pub sflow: Option<Sflow>,
}

/// An OpenFlow port, with the settings of the port or bond that it belongs to.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Interface {
    pub name: String,
    /// As OpenFlow 1.0 numbers it, so the bridge's own port is 65534.
    pub number: u16,
    /// `access`, `trunk`, `native-tagged`, `native-untagged` or `dot1q-tunnel`, with the default filled in.
    pub vlan_mode: String,
    /// The port sends frames with a tag of VLAN 0, which it would otherwise strip.
    pub priority_tags: bool,
    pub mtu: Option<u32>,
    /// 0 for a tunnel or a patch port.
    pub if_index: u32,
}

/// A row of `Flow_Sample_Collector_Set`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct CollectorSet {
    pub(crate) uuid: String,
    pub id: u32,
    /// Made by flowpick.
    pub ours: bool,
}

impl Bridge {
    /// Reads every bridge from the rows of the tables in [`COLUMNS`].
    pub(crate) fn read_all([root, bridges, ports, interfaces, collector_sets, sflows]: [&[Value]; 6]) -> Vec<Self> {
        let read = |row: &Value| {
            let own_ports = referenced(&row["ports"], ports);
            let mut interfaces: Vec<_> = own_ports
                .flat_map(|port| referenced(&port["interfaces"], interfaces).filter_map(|row| interface(port, row)))
                .collect();
            interfaces.sort_by_key(|interface| interface.number);
            let own_sets = collector_sets.iter().filter(|set| set["bridge"] == row["_uuid"]);
            Some(Self {
                uuid: uuid(row)?,
                name: row["name"].as_str()?.to_owned(),
                deleted: !root.iter().any(|root| members(&root["bridges"]).contains(&row["_uuid"])),
                protocols: members(&row["protocols"]).iter().filter_map(Value::as_str).map(str::to_owned).collect(),
                has_controller: !members(&row["controller"]).is_empty(),
                interfaces,
                collector_sets: own_sets.filter_map(collector_set).collect(),
                sflow: referenced(&row["sflow"], sflows).find_map(Sflow::read),
            })
        };
        bridges.iter().filter_map(read).collect()
    }

    pub fn allows_openflow_1_3(&self) -> bool {
        self.protocols.is_empty() || self.protocols.iter().any(|protocol| protocol == "OpenFlow13")
    }

    pub(crate) fn deletions(&self) -> impl Iterator<Item = Value> {
        self.collector_sets.iter().filter(|set| set.ours).map(|set| {
            json!({"op": "delete", "table": "Flow_Sample_Collector_Set", "where": [["_uuid", "==", ["uuid", set.uuid]]]})
        })
    }
}

fn interface(port: &Value, row: &Value) -> Option<Interface> {
    let default_mode = if members(&port["tag"]).is_empty() { "trunk" } else { "access" };
    Some(Interface {
        name: row["name"].as_str()?.to_owned(),
        number: number(&row["ofport"])?,
        vlan_mode: members(&port["vlan_mode"]).first().and_then(Value::as_str).unwrap_or(default_mode).to_owned(),
        priority_tags: matches!(entry(&port["other_config"], "priority-tags"), Some("true" | "if-nonzero" | "always")),
        mtu: number(&row["mtu"]),
        if_index: number(&row["ifindex"]).unwrap_or(0),
    })
}

fn collector_set(row: &Value) -> Option<CollectorSet> {
    let ours = entry(&row["external_ids"], OWNER_KEY).is_some();
    Some(CollectorSet { uuid: uuid(row)?, id: number(&row["id"])?, ours })
}

fn referenced<'a>(references: &'a Value, rows: &'a [Value]) -> impl Iterator<Item = &'a Value> {
    members(references).iter().filter_map(|reference| rows.iter().find(|row| row["_uuid"] == *reference))
}

/// A set is `["set", [...]]`, except that a set of one may be its member alone.
pub(crate) fn members(set: &Value) -> &[Value] {
    match set[1].as_array() {
        Some(members) if set[0] == "set" => members,
        _ => std::slice::from_ref(set),
    }
}

pub(crate) fn entry<'a>(map: &'a Value, key: &str) -> Option<&'a str> {
    map[1].as_array()?.iter().find(|pair| pair[0] == key)?[1].as_str()
}

pub(crate) fn number<T: TryFrom<u64>>(optional: &Value) -> Option<T> {
    members(optional).first()?.as_u64()?.try_into().ok()
}

pub(crate) fn uuid(row: &Value) -> Option<String> {
    row["_uuid"][1].as_str().map(str::to_owned)
}
