//! What a switch holds, and the changes that bring it to hold something else.
//!
//! The switch forwards after every single change. Packets only move on to higher tables, so rules go in from the last
//! table to the first, and come out from the first to the last. A switch may reorder messages between barriers.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use flowpick_openflow::{Action, Body, FlowCommand, FlowMod, Group, GroupKind, GroupMod, Match, Rule};

use crate::Cookie;
use crate::cookie::is_ours;
use crate::mark::unmark_table;
use crate::standard::GROUP_IDS;
use crate::survey::is_empty_miss;

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Contents {
    pub rules: Vec<Rule>,
    pub groups: Vec<Group>,
}

/// One line for each group and rule, as `ovs-ofctl` writes them.
impl fmt::Display for Contents {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.groups.iter().try_for_each(|group| writeln!(f, "{group}"))?;
        self.rules.iter().try_for_each(|rule| writeln!(f, "{rule}"))
    }
}

impl Contents {
    /// The changes from `held` to this. Foreign rules and groups stay, and so do the rules that `spare` names.
    pub(crate) fn difference(&self, held: &Self, spare: impl Fn(&Rule) -> bool) -> Vec<Body> {
        let mut stale: BTreeMap<_, _> =
            held.rules.iter().filter(|rule| is_ours(rule) && !spare(rule)).map(|rule| (identity(rule), rule)).collect();
        let mut missing: Vec<_> = self.rules.iter().collect();
        missing.retain(|&rule| {
            let old = stale.remove(&identity(rule));
            old.is_none_or(|old| old != rule && old.clone().normalized() != rule.clone().normalized())
        });
        // Within a table, the miss rule goes in first, in case the table fills. Exceptions precede their general rule.
        missing.sort_by_key(|rule| Reverse((rule.table, rule.priority == 0, rule.priority)));

        let mut changes = Vec::new();
        let old = |id: u32| held.groups.iter().find(|old| old.id == id);
        let changed = self.groups.iter().filter(|&group| old(group.id) != Some(group));
        by_link(&mut changes, changed, |group| match old(group.id) {
            Some(_) => GroupMod::Modify(group.clone()),
            None => GroupMod::Add(group.clone()),
        });
        by_table(&mut changes, &missing, |rule| FlowMod::add(rule.clone()));
        by_table(&mut changes, &stale.into_values().collect::<Vec<_>>(), FlowMod::delete_strict);
        delete_groups(&mut changes, held, |id| self.groups.iter().all(|group| group.id != id));
        changes
    }

    /// The groups that someone else's rules or groups lead to.
    pub(crate) fn foreign_references(rules: &[Rule], groups: &[Group]) -> BTreeSet<u32> {
        let from_rules = rules.iter().filter(|rule| !is_ours(rule)).flat_map(Rule::actions);
        let from_groups = groups.iter().filter(|group| !is_our_group(group)).flat_map(Group::actions);
        let target = |action: &Action| if let Action::Group(id) = action { Some(*id) } else { None };
        from_rules.chain(from_groups).filter_map(target).collect()
    }
}

/// The changes that take out all that flowpick put in, count rules too.
pub fn removal(held: &Contents) -> Vec<Body> {
    removal_except(held, None)
}

/// A [`removal`] for a switch that marked packets still reach. The unmark table stays, unless its owner has taken it.
pub fn withdrawal(held: &Contents) -> Vec<Body> {
    let free = |table: &u8| held.rules.iter().all(|rule| rule.table != *table || is_ours(rule) || is_empty_miss(rule));
    removal_except(held, unmark_table(held).filter(free))
}

fn removal_except(held: &Contents, kept: Option<u8>) -> Vec<Body> {
    let (cookie, cookie_mask) = Cookie::OURS;
    let tables: BTreeSet<u8> = held.rules.iter().filter(|rule| is_ours(rule)).map(|rule| rule.table).collect();
    let mut changes = Vec::new();
    for table in tables.into_iter().filter(|&table| Some(table) != kept) {
        let delete = FlowMod { cookie_mask, ..FlowMod::new(FlowCommand::Delete, Rule::new(table, 0).cookie(cookie)) };
        changes.extend([Body::FlowMod(delete), Body::BarrierRequest]);
    }
    delete_groups(&mut changes, held, |_| true);
    changes
}

/// Groups have no cookie, so flowpick knows its own by their id and their shape.
pub(crate) fn is_our_group(group: &Group) -> bool {
    GROUP_IDS.contains(&group.id)
        && group.kind == GroupKind::Select
        && group.buckets.iter().any(|bucket| bucket.actions.is_empty())
}

/// Adding a rule replaces the one with the same identity.
fn identity(rule: &Rule) -> (u8, u16, Match) {
    (rule.table, rule.priority, rule.matches.clone().normalized())
}

fn by_table(changes: &mut Vec<Body>, rules: &[&Rule], change: impl Fn(&Rule) -> FlowMod) {
    for table in rules.chunk_by(|a, b| a.table == b.table) {
        changes.extend(table.iter().map(|rule| Body::FlowMod(change(rule))));
        changes.push(Body::BarrierRequest);
    }
}

/// Changes groups in the given order, with a barrier between any two that are chained.
fn by_link<'a>(changes: &mut Vec<Body>, groups: impl Iterator<Item = &'a Group>, change: impl Fn(&Group) -> GroupMod) {
    let leads = |from: &Group, to: &Group| from.actions().any(|action| *action == Action::Group(to.id));
    let mut batch: Vec<&Group> = Vec::new();
    for group in groups {
        if batch.iter().any(|earlier| leads(earlier, group) || leads(group, earlier)) {
            changes.push(Body::BarrierRequest);
            batch.clear();
        }
        changes.push(Body::GroupMod(change(group)));
        batch.push(group);
    }
    changes.extend((!batch.is_empty()).then_some(Body::BarrierRequest));
}

fn delete_groups(changes: &mut Vec<Body>, held: &Contents, unwanted: impl Fn(u32) -> bool) {
    // Deleting a group would also delete the rules that use it.
    let in_use = Contents::foreign_references(&held.rules, &held.groups);
    let mut groups: Vec<&Group> = held.groups.iter().filter(|group| is_our_group(group)).collect();
    groups.retain(|group| unwanted(group.id) && !in_use.contains(&group.id));
    // A group of flowpick's leads only to lower ids.
    groups.sort_by_key(|group| Reverse(group.id));
    by_link(changes, groups.into_iter(), |group| GroupMod::Delete(group.id));
}
