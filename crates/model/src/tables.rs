//! Adding, changing, deleting and expiring rules, across all tables.

use std::collections::BTreeSet;

use flowpick_detect::Timestamp;
use flowpick_openflow::{ALL_TABLES, Action, Counters, ErrorCode, FlowCommand, FlowFilter, FlowMod, Group, Rule, port};

use crate::Profile;
use crate::flow_table::{Entry, FlowTable};
use crate::routes::Routes;

/// A table, and a slot in it.
pub(crate) type Place = (u8, usize);

#[derive(Debug)]
pub(crate) struct Tables {
    pub(crate) tables: Vec<FlowTable>,
    pub(crate) routes: Routes,
    alarms: BTreeSet<(Timestamp, Place)>,
}

impl Tables {
    pub(crate) fn new() -> Self {
        let tables = (0..Profile::TABLES).map(|_| FlowTable::default()).collect();
        Self { tables, routes: Routes::default(), alarms: BTreeSet::new() }
    }

    pub(crate) fn settle(&mut self) {
        self.routes.settle(&mut self.tables);
    }

    pub(crate) fn forget_routes(&mut self) {
        self.routes.forget(&mut self.tables);
    }

    pub(crate) fn add(&mut self, now: Timestamp, rule: Rule, table_size: u32) -> Result<(), ErrorCode> {
        let number = rule.table;
        let table = &self.tables[usize::from(number)];
        let overlaps = |other: &Rule| other.priority == rule.priority && other.matches.overlaps(&rule.matches);
        if rule.flags & Rule::CHECK_OVERLAP != 0 && table.entries().any(|(_, entry)| overlaps(&entry.rule)) {
            return Err(ErrorCode::OVERLAP);
        }
        let replaced = match table.find(&rule) {
            Some((slot, _)) => self.remove((number, slot)),
            None if table.len() >= table_size as usize => return Err(ErrorCode::TABLE_FULL),
            None => None,
        };
        let kept = replaced.filter(|_| rule.flags & Rule::RESET_COUNTS == 0);
        let counters = kept.map(|entry| entry.counters).unwrap_or_default();
        let entry = Entry::new(now, rule, counters);
        if !self.tables[usize::from(number)].absorbs(&entry.program) {
            self.forget_routes();
        }
        let slot = self.tables[usize::from(number)].insert(entry);
        self.set_alarm((number, slot));
        Ok(())
    }

    /// Changes instructions only: the cookie, the flags and the timeouts stay.
    pub(crate) fn modify(&mut self, change: &FlowMod) {
        self.forget_routes();
        for place in self.targets(change) {
            if let Some(entry) = self.get_mut(place) {
                entry.set_instructions(&change.rule.instructions);
                if change.rule.flags & Rule::RESET_COUNTS != 0 {
                    entry.counters = Counters::default();
                }
            }
        }
    }

    /// The rules that a modification or a deletion applies to.
    pub(crate) fn targets(&self, change: &FlowMod) -> Vec<Place> {
        let FlowMod { command, ref rule, cookie_mask, .. } = *change;
        let (table, cookie, matches) = (rule.table, rule.cookie, rule.matches.clone());
        let mut filter = FlowFilter { table, cookie, cookie_mask, matches, ..FlowFilter::default() };
        if matches!(command, FlowCommand::Delete | FlowCommand::DeleteStrict) {
            (filter.out_port, filter.out_group) = (change.out_port, change.out_group);
        }
        if matches!(command, FlowCommand::Modify | FlowCommand::Delete) {
            return self.select(&filter).map(|(place, _)| place).collect();
        }
        let found = self.tables_named(table).filter_map(|table| table.find(rule));
        found.filter(|(_, entry)| passes(&filter, &entry.rule)).map(|(slot, entry)| (entry.rule.table, slot)).collect()
    }

    pub(crate) fn select<'a>(&'a self, filter: &'a FlowFilter) -> impl Iterator<Item = (Place, &'a Entry)> {
        let entries = self.tables_named(filter.table).flat_map(FlowTable::entries);
        entries.filter(|(_, entry)| passes(filter, &entry.rule)).map(|(slot, entry)| ((entry.rule.table, slot), entry))
    }

    pub(crate) fn remove(&mut self, place: Place) -> Option<Entry> {
        let table = &self.tables[usize::from(place.0)];
        if !table.absorbs(table.program(place.1)?) {
            self.forget_routes();
        }
        let entry = self.tables[usize::from(place.0)].remove(place.1)?;
        self.alarms.remove(&(entry.alarm, place));
        Some(entry)
    }

    pub(crate) fn next_alarm(&self) -> Option<Timestamp> {
        self.alarms.first().map(|(time, _)| *time)
    }

    /// Removes the rule of the earliest alarm and gives the reason, unless packets have kept it alive.
    pub(crate) fn ring(&mut self) -> Option<(Entry, u8)> {
        let (now, place) = self.alarms.pop_first()?;
        self.settle();
        let (expiry, reason) = self.get_mut(place)?.expiry()?;
        if expiry > now {
            self.set_alarm(place);
            return None;
        }
        Some((self.remove(place)?, reason))
    }

    fn set_alarm(&mut self, place: Place) {
        if let Some(entry) = self.get_mut(place)
            && let Some((time, _)) = entry.expiry()
        {
            entry.alarm = time;
            self.alarms.insert((time, place));
        }
    }

    fn get_mut(&mut self, (table, slot): Place) -> Option<&mut Entry> {
        self.tables[usize::from(table)].get_mut(slot)
    }

    fn tables_named(&self, table: u8) -> impl Iterator<Item = &FlowTable> {
        let (first, count) = if table == ALL_TABLES { (0, usize::MAX) } else { (table.into(), 1) };
        self.tables.iter().skip(first).take(count)
    }
}

fn passes(filter: &FlowFilter, rule: &Rule) -> bool {
    let outputs = |action: &Action| matches!(action, Action::Output { port, .. } if *port == filter.out_port);
    (rule.cookie ^ filter.cookie) & filter.cookie_mask == 0
        && filter.matches.covers(&rule.matches)
        && (filter.out_port == port::ANY || rule.actions().any(outputs))
        && (filter.out_group == Group::ANY || rule.actions().any(|action| *action == Action::Group(filter.out_group)))
}
