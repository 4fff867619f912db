//! Follows marked packets through someone else's rules.
//!
//! Matches other than the Ethernet type are not followed: a packet that can reach a table is taken to reach each of its
//! rules. Actions that the codec does not know are taken to leave the tag alone.

use std::collections::BTreeMap;

use flowpick_openflow::{Action, Field, Instruction, Rule, Subfield};

use crate::Facts;
use crate::count::may_match_ip;

/// How far groups and tables are followed into one another. Open vSwitch itself gives up at this depth.
const DEEPEST: usize = 64;

/// What may be true of a packet at some point.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct State {
    pub(super) marked: bool,
    pub(super) unmarked: bool,
}

impl State {
    const MARKED: Self = Self { marked: true, unmarked: false };
    const UNMARKED: Self = Self { marked: false, unmarked: true };

    fn or(self, other: Self) -> Self {
        Self { marked: self.marked || other.marked, unmarked: self.unmarked || other.unmarked }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Event {
    /// The packet is held against the rule's match.
    Match,
    PushTag,
    Output(u32),
}

/// Each thing that a rule does, and in what states a packet may be then.
pub(super) fn trace(facts: &Facts, start: u8, unmark: Option<u8>) -> BTreeMap<(&Rule, Event), State> {
    let mut tables: BTreeMap<u8, Vec<&Rule>> = BTreeMap::new();
    for rule in facts.foreign_rules().filter(|rule| rule.table >= start && may_match_ip(&rule.matches)) {
        tables.entry(rule.table).or_default().push(rule);
    }
    let numbers: Vec<u8> = tables.keys().copied().collect();
    let mut tracer = Tracer { facts, unmark, tables, exits: BTreeMap::new(), events: BTreeMap::new() };
    for table in numbers {
        // After the first, these are the tables that only unknown actions, such as `ct`, lead to.
        if tracer.exits.keys().all(|&(visited, _)| visited != Place::Table(table)) {
            tracer.table(table, State::MARKED, 0);
        }
    }
    tracer.events
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Place<'a> {
    Table(u8),
    /// What a group does is laid at the door of the rule that uses it.
    Group(u32, &'a Rule),
}

struct Tracer<'a> {
    facts: &'a Facts,
    unmark: Option<u8>,
    tables: BTreeMap<u8, Vec<&'a Rule>>,
    /// The state in which a packet leaves a place, by the state in which it entered.
    exits: BTreeMap<(Place<'a>, State), State>,
    events: BTreeMap<(&'a Rule, Event), State>,
}

impl<'a> Tracer<'a> {
    fn table(&mut self, table: u8, entry: State, depth: usize) -> State {
        if Some(table) == self.unmark {
            return State::UNMARKED;
        }
        self.visit(Place::Table(table), entry, depth, |tracer| {
            let rules = tracer.tables.get(&table).cloned().unwrap_or_default();
            rules.into_iter().map(|rule| tracer.rule(rule, entry, depth + 1)).reduce(State::or).unwrap_or(entry)
        })
    }

    /// Enters each place once in each state, which also ends loops.
    fn visit(&mut self, place: Place<'a>, entry: State, depth: usize, run: impl FnOnce(&mut Self) -> State) -> State {
        if let Some(&exit) = self.exits.get(&(place, entry)).or((depth > DEEPEST).then_some(&entry)) {
            return exit;
        }
        self.exits.insert((place, entry), entry);
        let exit = run(self);
        self.exits.insert((place, entry), exit);
        exit
    }

    fn rule(&mut self, rule: &'a Rule, mut state: State, depth: usize) -> State {
        self.note(rule, Event::Match, state);
        let mut set: &[Action] = &[];
        for instruction in &rule.instructions {
            match instruction {
                Instruction::Apply(actions) => state = self.actions(rule, actions, state, depth),
                Instruction::Write(actions) => set = actions,
                Instruction::Goto(table) => state = self.table(*table, state, depth),
                _ => {}
            }
        }
        self.action_set(rule, set, state, depth);
        state
    }

    /// A set runs after the last table, and changes the packet before it sends it.
    fn action_set(&mut self, rule: &'a Rule, set: &[Action], state: State, depth: usize) {
        let mut ordered = set.to_vec();
        ordered.sort_by_key(|action| matches!(action, Action::Output { .. } | Action::Group(_)));
        self.actions(rule, &ordered, state, depth);
    }

    fn actions(&mut self, rule: &'a Rule, actions: &[Action], mut state: State, depth: usize) -> State {
        for action in actions {
            match action {
                Action::Output { port, .. } => self.note(rule, Event::Output(*port), state),
                Action::PushVlan(_) => self.note(rule, Event::PushTag, state),
                Action::PopVlan | Action::SetField(Field::VlanPcp | Field::VlanTci, _) => state = State::UNMARKED,
                Action::Load { to, .. } | Action::Move { to, .. } if holds_priority(*to) => state = State::UNMARKED,
                Action::Resubmit(table) => state = self.table(*table, state, depth),
                Action::Clone(inner) => _ = self.actions(rule, inner, state, depth),
                Action::Group(id) => self.group(rule, *id, state, depth),
                _ => {}
            }
        }
        state
    }

    fn group(&mut self, rule: &'a Rule, id: u32, state: State, depth: usize) {
        let buckets = self.facts.groups.iter().filter(|group| group.id == id).flat_map(|group| &group.buckets);
        self.visit(Place::Group(id, rule), state, depth, |tracer| {
            buckets.for_each(|bucket| tracer.action_set(rule, &bucket.actions, state, depth + 1));
            state
        });
    }

    fn note(&mut self, rule: &'a Rule, event: Event, state: State) {
        self.events.entry((rule, event)).and_modify(|seen| *seen = seen.or(state)).or_insert(state);
    }
}

fn holds_priority(bits: Subfield) -> bool {
    bits.field == Field::VlanPcp || (bits.field == Field::VlanTci && bits.mask() >> 13 != 0)
}
