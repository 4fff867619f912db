//! Whether there is room in front of a bridge's own rules.

use std::collections::BTreeSet;

use flowpick_openflow::{Group, Rule};

use super::is_empty_miss;
use crate::ovs::OvsTables;
use crate::{Bridge, Facts, Refusal, Sampler, SwitchOptions};

/// Open vSwitch keeps table 254 for itself.
const LAST_FIRST_TABLE: u8 = 254 - SwitchOptions::OVS_TABLES;
const REGISTERS: u8 = 16;

pub(super) fn tables(
    facts: &Facts,
    bridge: Bridge,
    options: &SwitchOptions,
    warnings: &mut Vec<String>,
) -> Result<OvsTables, Refusal> {
    check_tables(facts, options.first_table)?;
    check_register(facts, options.register)?;
    check_miss(facts, bridge)?;
    let mut rivals = facts.foreign_rules().filter(|rule| rule.table == 0 && rule.priority == u16::MAX);
    if let Some(rule) = rivals.next() {
        let others = match rivals.count() {
            0 => String::new(),
            count => format!(" (and {count} more)"),
        };
        warnings.push(format!(
            "{} has a rule of the highest priority in table 0, whose packets may pass flowpick by: {rule}{others}",
            facts.title()
        ));
    }
    let sampler = if options.sampler == Sampler::Sflow { Sampler::Sflow } else { Sampler::Ovs };
    Ok(OvsTables {
        sampler,
        first: options.first_table,
        register: options.register,
        collector_set: bridge.collector_set,
    })
}

fn check_tables(facts: &Facts, first: u8) -> Result<(), Refusal> {
    let count = SwitchOptions::OVS_TABLES;
    if !(1..=LAST_FIRST_TABLE).contains(&first) {
        return Err(Refusal::new(
            format!("flowpick's {count} tables cannot start at table {first}"),
            format!("give --first-table a number from 1 to {LAST_FIRST_TABLE}"),
        ));
    }
    let Some(user) = table_user(facts, first) else { return Ok(()) };
    let help = match (1..=LAST_FIRST_TABLE).rev().find(|&first| table_user(facts, first).is_none()) {
        Some(free) => format!("use --first-table {free}, where {count} tables are free"),
        None => format!("free {count} tables in a row, and give the first to --first-table"),
    };
    Err(Refusal::new(format!("{} already uses tables {first} to {}: {user}", facts.title(), first + count - 1), help))
}

/// A foreign rule or group that is in flowpick's tables, or that leads into one other than the unmark table.
fn table_user(facts: &Facts, first: u8) -> Option<String> {
    let unmark = first + SwitchOptions::OVS_TABLES - 1;
    let enters = |next: Vec<u8>| next.iter().any(|table| (first..unmark).contains(table));
    let inside = |rule: &Rule| (first..unmark).contains(&rule.table) || (rule.table == unmark && !is_empty_miss(rule));
    user(facts, |rule| inside(rule) || enters(rule.next_tables()), |group| enters(group.next_tables()))
}

fn check_register(facts: &Facts, register: u8) -> Result<(), Refusal> {
    if register >= REGISTERS {
        return Err(Refusal::new(format!("there is no register {register}"), "give --register a number from 0 to 15"));
    }
    let user_of = |reg| user(facts, |rule| rule.mentions_register(reg), |group| group.mentions_register(reg));
    let Some(user) = user_of(register) else { return Ok(()) };
    let help = match (0..REGISTERS).rev().find(|&register| user_of(register).is_none()) {
        Some(free) => format!("use --register {free}, which is free"),
        None => "free a register, and give it to --register".to_owned(),
    };
    Err(Refusal::new(format!("{} already uses register {register}: {user}", facts.title()), help))
}

fn user(facts: &Facts, rule: impl Fn(&Rule) -> bool, group: impl Fn(&Group) -> bool) -> Option<String> {
    let by_rule = facts.foreign_rules().find(|candidate| rule(candidate)).map(Rule::to_string);
    by_rule.or_else(|| facts.groups.iter().find(|candidate| group(candidate)).map(Group::to_string))
}

/// A packet that misses table 0 after a `resubmit` is dropped. Without flowpick it could go to a controller instead,
/// or, if the table is set to continue, to the next table that has rules. OpenFlow 1.3 does not show that setting, so a
/// table that nothing else leads to is taken as the sign of it.
fn check_miss(facts: &Facts, bridge: Bridge) -> Result<(), Refusal> {
    if facts.foreign_rules().any(|rule| rule.table == 0 && rule.matches.is_any()) {
        return Ok(());
    }
    let reached: BTreeSet<u8> = facts
        .foreign_rules()
        .flat_map(Rule::next_tables)
        .chain(facts.groups.iter().flat_map(Group::next_tables))
        .collect();
    let next =
        facts.foreign_rules().filter(|rule| !is_empty_miss(rule)).map(|rule| rule.table).filter(|&table| table > 0);
    let (fate, action) = match next.min().filter(|table| !reached.contains(table)) {
        _ if bridge.has_controller => ("go to its controller".to_owned(), "controller".to_owned()),
        Some(table) => (format!("go on to table {table}"), format!("goto_table:{table}")),
        None => return Ok(()),
    };
    Err(Refusal::new(
        format!(
            "{}: packets that match no rule in table 0 may {fate}, and behind flowpick they would not",
            facts.title()
        ),
        format!("add a rule that says what they do: \"table=0,priority=0,actions={action}\", or \"…actions=drop\""),
    ))
}
