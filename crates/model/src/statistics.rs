//! What the switch tells of itself.

use flowpick_openflow::{
    ALL_TABLES, Counters, Desc, ErrorCode, Features, Field, FlowFilter, FlowStats, Group, GroupFeatures, GroupStats,
    Port, PortStats, Reply, Request, TableFeatures, TableStats, port,
};

use crate::check::require;
use crate::flow_table::FlowTable;
use crate::groups::{GroupEntry, Groups};
use crate::{Profile, Select, Switch};

const FLOW_TABLE_AND_PORT_STATS: u32 = 0b111;
const GROUP_STATS: u32 = 0b1000;
const ALL_SELECT_AND_INDIRECT: u32 = 0b111;
/// Output, push_vlan, pop_vlan, group and set_field.
const ACTIONS: [u16; 5] = [0, 17, 18, GROUP_ACTION, 25];
const GROUP_ACTION: u16 = 22;
/// Goto, write_metadata, and writing, applying and clearing actions.
const INSTRUCTIONS: [u16; 5] = [1, 2, 3, 4, 5];
const PORT_LIVE: u32 = 4;

impl Switch {
    /// Every rule, with its counters.
    pub fn flows(&self) -> Vec<FlowStats> {
        self.flow_stats(&FlowFilter::default())
    }

    pub fn groups(&self) -> Vec<Group> {
        self.datapath.groups.entries.iter().map(|entry| entry.group.clone()).collect()
    }

    pub fn rule_count(&self) -> usize {
        self.tables.tables.iter().map(FlowTable::len).sum()
    }

    /// How many events were dropped because no controller read them, and packets because of too many chained groups.
    pub fn shed(&self) -> u64 {
        self.datapath.shed
    }

    pub(crate) fn features(&self) -> Features {
        let capabilities = FLOW_TABLE_AND_PORT_STATS | self.profile.select.map_or(0, |_| GROUP_STATS);
        Features { datapath_id: self.profile.datapath_id, tables: Profile::TABLES, capabilities, ..Features::default() }
    }

    pub(crate) fn report(&self, request: &Request) -> Result<Reply, ErrorCode> {
        Ok(match *request {
            Request::Desc => Reply::Desc(Box::new(Desc {
                manufacturer: "flowpick".to_owned(),
                hardware: "model switch".to_owned(),
                software: env!("CARGO_PKG_VERSION").to_owned(),
                ..Desc::default()
            })),
            Request::Flows(ref filter) => Reply::Flows(self.flow_stats(self.checked(filter)?)),
            Request::Aggregate(ref filter) => {
                let (mut sum, mut rules) = (Counters::default(), 0);
                for (_, entry) in self.tables.select(self.checked(filter)?) {
                    sum.packets = sum.packets.wrapping_add(entry.counters.packets);
                    sum.bytes = sum.bytes.wrapping_add(entry.counters.bytes);
                    rules += 1;
                }
                Reply::Aggregate { counters: self.visible(sum), rules }
            }
            Request::Tables => Reply::Tables((0..Profile::TABLES).map(|table| self.table_stats(table)).collect()),
            Request::TableFeatures => {
                Reply::TableFeatures((0..Profile::TABLES).map(|table| self.table_features(table)).collect())
            }
            Request::PortDesc => Reply::PortDesc((1..=self.profile.ports).map(describe_port).collect()),
            Request::PortStats(number) => {
                require(number == port::ANY || self.profile.has_port(number), ErrorCode::BAD_PORT)?;
                let ports = self.datapath.ports.iter().filter(|stats| number == port::ANY || stats.port == number);
                let visible = |stats: &PortStats| PortStats {
                    received: self.visible(stats.received),
                    sent: self.visible(stats.sent),
                    ..*stats
                };
                Reply::PortStats(ports.map(visible).collect())
            }
            Request::GroupStats(id) => {
                let groups = self.datapath.groups.entries.iter();
                let named = groups.filter(|entry| id == Group::ALL || entry.group.id == id);
                Reply::GroupStats(named.map(|entry| self.group_stats(entry)).collect())
            }
            Request::GroupDesc => Reply::GroupDesc(self.groups()),
            Request::GroupFeatures => Reply::GroupFeatures(self.profile.select.map(group_features).unwrap_or_default()),
        })
    }

    pub(crate) fn visible(&self, counters: Counters) -> Counters {
        if self.profile.byte_counters { counters } else { Counters { bytes: Counters::UNAVAILABLE, ..counters } }
    }

    fn checked<'a>(&self, filter: &'a FlowFilter) -> Result<&'a FlowFilter, ErrorCode> {
        require(filter.table < Profile::TABLES || filter.table == ALL_TABLES, ErrorCode::BAD_REQUEST_TABLE)?;
        self.profile.check_match(&filter.matches).map(|()| filter)
    }

    fn flow_stats(&self, filter: &FlowFilter) -> Vec<FlowStats> {
        let stats = self.tables.select(filter).map(|(place, entry)| FlowStats {
            rule: (*entry.rule).clone(),
            duration: self.now - entry.installed,
            counters: self.visible(self.tables.routes.settled(place, entry.counters)),
        });
        stats.collect()
    }

    fn table_stats(&self, table: u8) -> TableStats {
        let rules = &self.tables.tables[usize::from(table)];
        TableStats { table, active: rules.len() as u32, lookups: rules.lookups, matched: rules.matched }
    }

    fn table_features(&self, table: u8) -> TableFeatures {
        TableFeatures {
            table,
            name: format!("table{table}"),
            metadata_match: u64::MAX,
            metadata_write: u64::MAX,
            max_entries: self.profile.table_size,
            next_tables: (table + 1..Profile::TABLES).collect(),
            matchable: self.profile.matchable().collect(),
            instructions: INSTRUCTIONS.into(),
            actions: ACTIONS
                .into_iter()
                .filter(|kind| *kind != GROUP_ACTION || self.profile.select.is_some())
                .collect(),
            settable: vec![Field::VlanVid, Field::VlanPcp],
        }
    }

    fn group_stats(&self, entry: &GroupEntry) -> GroupStats {
        let group = entry.group.id;
        let rules = self.tables.select(&FlowFilter { out_group: group, ..FlowFilter::default() }).count();
        GroupStats {
            group,
            references: (rules + self.datapath.groups.parents(group)) as u32,
            counters: self.visible(entry.counters),
            duration: self.now - entry.installed,
            buckets: entry.buckets.iter().map(|bucket| self.visible(bucket.counters)).collect(),
        }
    }
}

fn group_features(select: Select) -> GroupFeatures {
    let actions = ACTIONS.iter().map(|kind| 1 << kind).sum();
    let weights = if select == Select::RoundRobin { 0 } else { GroupFeatures::SELECT_WEIGHT };
    GroupFeatures {
        kinds: ALL_SELECT_AND_INDIRECT,
        capabilities: weights | GroupFeatures::CHAINING | GroupFeatures::CHAINING_CHECKS,
        max_groups: [Groups::CAPACITY, Groups::CAPACITY, Groups::CAPACITY, 0],
        actions: [actions, actions, actions, 0],
    }
}

fn describe_port(number: u32) -> Port {
    let [a, b, c, d] = number.to_be_bytes();
    Port { number, address: [2, 1, a, b, c, d], name: format!("p{number}"), state: PORT_LIVE, ..Port::default() }
}
