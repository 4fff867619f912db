//! Whether there is room between table 0 of a standard switch and its forwarding.

use std::collections::BTreeSet;

use flowpick_openflow::{Field, GroupFeatures, Instruction, Rule, TableFeatures};

use super::is_empty_miss;
use super::sampler::{self, Abilities};
use crate::contents::is_our_group;
use crate::count::may_match_ip;
use crate::standard::{FRONT_PRIORITY, GROUP_IDS, StandardTables, Tag};
use crate::{Contents, Facts, Refusal, Sampler, SwitchOptions};

pub(super) fn tables(
    facts: &Facts,
    options: &SwitchOptions,
    warnings: &mut Vec<String>,
) -> Result<StandardTables, Refusal> {
    let title = facts.title();
    let (forward, connected) = forward_table(facts, options.forward_table)?;
    if !connected {
        warnings.push(format!("only flowpick's rules lead from table 0 of {title} to table {forward}"));
    }
    let taken: BTreeSet<u8> =
        facts.foreign_rules().flat_map(|rule| [vec![rule.table], rule.next_tables()].concat()).collect();
    let features = |table: u8| facts.table_features.iter().find(|features| features.table == table);
    let exists = |table: u8| facts.table_features.is_empty() || features(table).is_some();
    let free: Vec<u8> = (1..forward).filter(|&table| !taken.contains(&table) && exists(table)).collect();
    let lacks_metadata = |table: &&TableFeatures| table.metadata_match & table.metadata_write & Tag::MASK != Tag::MASK;
    let samples = options.sampler != Sampler::Sflow;
    if let Some(table) = free.iter().filter_map(|&table| features(table)).find(lacks_metadata).filter(|_| samples) {
        return Err(Refusal::new(
            format!("table {} of {title} has too little metadata to tell samples apart", table.table),
            format!("flowpick must be able to write and match the bits {:#x}", Tag::MASK),
        ));
    }
    let can_match = |field| free.iter().all(|&table| features(table).is_some_and(|table| table.can_match(field)));
    let abilities = Abilities {
        payload: can_match(Field::IpPayload(2)),
        frame_length: can_match(Field::FrameLength),
        chaining: facts.group_features.is_some_and(|groups| groups.capabilities & GroupFeatures::CHAINING != 0),
    };
    let sampler = sampler::choose(facts, abilities, options.sampler)?;
    if matches!(sampler, Sampler::Select | Sampler::RoundRobin) {
        check_group_ids(facts)?;
    } else if samples && options.rotation.is_none() {
        warnings.push(format!("without rotation, {title} misses a flow whose packets all have one checksum"));
    }
    Ok(StandardTables {
        sampler,
        free,
        forward,
        connected,
        unmark: unmark_table(facts, options, forward),
        frame_length: abilities.frame_length,
        chaining: abilities.chaining,
        rotation: options.rotation.is_some(),
    })
}

/// Where forwarding starts, and whether the owner's table 0 leads there.
///
/// flowpick's rules take IP packets away from the owner's rules in table 0, so those must all do the same as they will.
fn forward_table(facts: &Facts, given: Option<u8>) -> Result<(u8, bool), Refusal> {
    let title = facts.title();
    let help = "move forwarding to a later table, say 32, and put \"priority=0,actions=goto_table:32\" in table 0";
    let rules: Vec<&Rule> =
        facts.foreign_rules().filter(|rule| rule.table == 0 && may_match_ip(&rule.matches)).collect();
    let mut forward = given;
    for rule in &rules {
        let &[Instruction::Goto(table)] = rule.instructions.as_slice() else {
            return Err(Refusal::new(format!("{title} forwards in table 0, so nothing can come before: {rule}"), help));
        };
        let expected = *forward.get_or_insert(table);
        if table != expected {
            return Err(Refusal::new(
                format!("{title} does not send all packets from table 0 to table {expected}: {rule}"),
                if given.is_some() { "leave out --forward-table, or make it agree with table 0" } else { help },
            ));
        }
        if rule.priority >= FRONT_PRIORITY {
            return Err(Refusal::new(
                format!("{title} has a rule in table 0 that flowpick cannot come before: {rule}"),
                format!("give it a priority below {FRONT_PRIORITY}"),
            ));
        }
    }
    let connected = rules.iter().any(|rule| rule.matches.is_any());
    match forward {
        Some(_) if !connected && !rules.is_empty() => {
            Err(Refusal::new(format!("{title} filters in table 0: it drops packets that match no rule there"), help))
        }
        Some(table) if (1..facts.tables).contains(&table) => Ok((table, connected)),
        Some(table) => Err(Refusal::new(
            format!("forwarding cannot start in table {table} of {title}, which has {} tables", facts.tables),
            "give --forward-table one of its tables, with room for flowpick before it",
        )),
        None => Err(Refusal::new(
            format!("{title} has no rule in table 0 that says where forwarding starts"),
            format!("give --forward-table, or {help}"),
        )),
    }
}

/// The same table as on Open vSwitch, or else the switch's last. `None` if the owner needs it for something else.
fn unmark_table(facts: &Facts, options: &SwitchOptions, forward: u8) -> Option<u8> {
    let table = options.first_table.saturating_add(SwitchOptions::OVS_TABLES - 1).min(facts.tables - 1);
    let free = facts.foreign_rules().all(|rule| rule.table != table || is_empty_miss(rule));
    (table > forward && free).then_some(table)
}

fn check_group_ids(facts: &Facts) -> Result<(), Refusal> {
    let foreign = facts.groups.iter().filter(|group| !is_our_group(group)).map(|group| group.id);
    let mut used = foreign.chain(Contents::foreign_references(&facts.rules, &facts.groups));
    match used.find(|id| GROUP_IDS.contains(id)) {
        None => Ok(()),
        Some(id) => Err(Refusal::new(
            format!("{} already uses group {id:#x}", facts.title()),
            format!("flowpick needs the ids from {:#x} to {:#x}; renumber it", GROUP_IDS.start(), GROUP_IDS.end()),
        )),
    }
}
