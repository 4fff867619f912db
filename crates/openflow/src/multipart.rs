//! Statistics and descriptions, whose replies may come in several parts.

use std::time::Duration;

use crate::{ALL_TABLES, Field, Group, GroupKind, Match, Port, Rule, port};

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Request {
    Desc,
    Flows(FlowFilter),
    /// The sum of these rules' counters.
    Aggregate(FlowFilter),
    Tables,
    /// One port, or [`port::ANY`].
    PortStats(u32),
    /// One group, or [`Group::ALL`].
    GroupStats(u32),
    GroupDesc,
    GroupFeatures,
    /// Only asks. The form that reconfigures tables is an unknown message.
    TableFeatures,
    PortDesc,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Reply {
    Desc(Box<Desc>),
    Flows(Vec<FlowStats>),
    Aggregate { counters: Counters, rules: u32 },
    Tables(Vec<TableStats>),
    PortStats(Vec<PortStats>),
    GroupStats(Vec<GroupStats>),
    GroupDesc(Vec<Group>),
    GroupFeatures(GroupFeatures),
    TableFeatures(Vec<TableFeatures>),
    PortDesc(Vec<Port>),
}

/// Which rules to report. The default is all of them.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct FlowFilter {
    pub table: u8,
    pub out_port: u32,
    pub out_group: u32,
    pub cookie: u64,
    pub cookie_mask: u64,
    pub matches: Match,
}

impl Default for FlowFilter {
    fn default() -> Self {
        let (out_port, out_group) = (port::ANY, Group::ANY);
        Self { table: ALL_TABLES, out_port, out_group, cookie: 0, cookie_mask: 0, matches: Match::any() }
    }
}

impl FlowFilter {
    pub fn by_cookie(cookie: u64, cookie_mask: u64) -> Self {
        Self { cookie, cookie_mask, ..Self::default() }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Counters {
    pub packets: u64,
    pub bytes: u64,
}

impl Counters {
    /// What a switch reports for a counter that it does not have.
    pub const UNAVAILABLE: u64 = u64::MAX;
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Desc {
    pub manufacturer: String,
    pub hardware: String,
    pub software: String,
    pub serial: String,
    pub datapath: String,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct FlowStats {
    pub rule: Rule,
    pub duration: Duration,
    pub counters: Counters,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct TableStats {
    pub table: u8,
    pub active: u32,
    pub lookups: u64,
    pub matched: u64,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct PortStats {
    pub port: u32,
    pub received: Counters,
    pub sent: Counters,
    /// Drops in and out, errors in and out, and then frame errors, overruns, CRC errors and collisions.
    pub faults: [u64; 8],
    pub duration: Duration,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct GroupStats {
    pub group: u32,
    pub references: u32,
    pub counters: Counters,
    pub duration: Duration,
    pub buckets: Vec<Counters>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct GroupFeatures {
    /// One bit for each [`GroupKind`], which also indexes the arrays.
    pub kinds: u32,
    pub capabilities: u32,
    pub max_groups: [u32; 4],
    /// One bit for each type of action; bit 0 is output.
    pub actions: [u32; 4],
}

impl GroupFeatures {
    pub const SELECT_WEIGHT: u32 = 1;
    pub const CHAINING: u32 = 4;
    pub const CHAINING_CHECKS: u32 = 8;

    pub fn supports(&self, kind: GroupKind) -> bool {
        self.kinds & 1 << kind as u32 != 0 && self.max_groups[kind as usize] > 0
    }
}

/// What a table can do. Properties other than these, and fields that the codec does not know, are passed over.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct TableFeatures {
    pub table: u8,
    pub name: String,
    pub metadata_match: u64,
    pub metadata_write: u64,
    pub max_entries: u32,
    pub next_tables: Vec<u8>,
    /// Each field that can be matched, and whether with a mask.
    pub matchable: Vec<(Field, bool)>,
    /// The types of the standard instructions, and of the standard actions that can be applied.
    pub instructions: Vec<u16>,
    pub actions: Vec<u16>,
    pub settable: Vec<Field>,
}

impl TableFeatures {
    /// Payload fields are compared without their size, which is set for each table.
    pub fn can_match(&self, field: Field) -> bool {
        self.matchable.iter().any(|&(listed, _)| match (listed, field) {
            (Field::IpPayload(_), Field::IpPayload(_)) | (Field::UdpPayload(_), Field::UdpPayload(_)) => true,
            _ => listed == field,
        })
    }
}
