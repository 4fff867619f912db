//! Names the rules and ports that do not go well with marks.

use std::fmt;

use flowpick_openflow::{Action, Field, Group, Match, Rule, port};

use super::trace::{Event, State, trace};
use crate::{Facts, PortSettings, VlanMode};

const TAG_BYTES: u32 = 4;
/// More would not be read. One more problem says how many were left out.
const MOST_PROBLEMS: usize = 50;

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct MarkProblem {
    effect: Effect,
    text: String,
}

/// The worst comes first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Effect {
    Forwarding,
    Leak,
    Loss,
    NoRoom,
}

impl MarkProblem {
    /// Whether a mark could change where packets go. If so, this switch must not mark.
    pub fn harms_forwarding(&self) -> bool {
        self.effect == Effect::Forwarding
    }

    /// Whether hosts could see a mark.
    pub fn leaks(&self) -> bool {
        self.effect == Effect::Leak
    }
}

impl fmt::Display for MarkProblem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

pub(crate) fn check(
    facts: &Facts,
    ports: &[PortSettings],
    trunks: &[u32],
    start: u8,
    unmark: Option<u8>,
) -> Vec<MarkProblem> {
    let mut check = Check { facts, ports, trunks, unmark, problems: Vec::new() };
    let mut normal = false;
    for ((rule, event), state) in trace(facts, start, unmark) {
        check.event(rule, event, state);
        normal |= event == Event::Output(port::NORMAL) && state.marked;
    }
    for port in ports.iter().filter(|port| is_in_use(facts, port.number)) {
        if normal {
            check.under_normal(port);
        }
        check.room(port);
    }
    let mut problems = check.problems;
    problems.sort();
    problems.dedup();
    if let Some(effect) = problems.get(MOST_PROBLEMS).map(|problem| problem.effect) {
        let text = format!("{} more rules and ports have problems with marks", problems.len() - MOST_PROBLEMS);
        problems.truncate(MOST_PROBLEMS);
        problems.push(MarkProblem { effect, text });
    }
    problems
}

/// Whether a packet might leave by the port that it came in on. No output does that unless it is told to.
pub(crate) fn may_turn_back(facts: &Facts) -> bool {
    let of_groups = facts.groups.iter().flat_map(Group::actions);
    facts.foreign_rules().flat_map(Rule::actions).chain(of_groups).any(|action| match action {
        Action::Output { port, .. } => *port == port::IN_PORT,
        Action::SetField(field, _) => *field == Field::InPort,
        Action::Load { to, .. } | Action::Move { to, .. } => to.field == Field::InPort,
        // These include a write to Open vSwitch's other field for the port, and an output to a register's port.
        Action::Unknown(_) => true,
        _ => false,
    })
}

/// Every bridge has a local port, and most never bring it up.
fn is_in_use(facts: &Facts, number: u32) -> bool {
    number != port::LOCAL || facts.ports.iter().any(|port| port.number == number && (port.config | port.state) & 1 == 0)
}

struct Check<'a> {
    facts: &'a Facts,
    ports: &'a [PortSettings],
    trunks: &'a [u32],
    unmark: Option<u8>,
    problems: Vec<MarkProblem>,
}

impl Check<'_> {
    fn name(&mut self, effect: Effect, text: String) {
        self.problems.push(MarkProblem { effect, text });
    }

    fn event(&mut self, rule: &Rule, event: Event, state: State) {
        let (effect, what) = match event {
            Event::Match if state.marked && tells_marked_from_unmarked(&rule.matches) => {
                (Effect::Forwarding, "would match other packets once they are marked".to_owned())
            }
            Event::PushTag if state.marked => (Effect::Forwarding, "would push a tag on top of the mark's".to_owned()),
            Event::Output(to) => match self.output(rule, to, state) {
                Some(problem) => problem,
                None => return,
            },
            _ => return,
        };
        self.name(effect, format!("the rule \"{rule}\" {what}"));
    }

    fn output(&self, rule: &Rule, to: u32, state: State) -> Option<(Effect, String)> {
        let arrival = rule.matches.exact(Field::InPort).map(|port| port as u32);
        let others = || {
            let numbers = self.facts.ports.iter().map(|port| port.number);
            numbers.filter(|&number| Some(number) != arrival && is_in_use(self.facts, number)).collect()
        };
        let targets: Vec<u32> = match to {
            // Each port decides for itself whether a mark leaves. A rule for one host has no business with trunks.
            port::NORMAL if state.marked || !rule.matches.clone().without(Field::InPort).is_any() => return None,
            port::NORMAL | port::FLOOD | port::ALL => others(),
            port::IN_PORT => arrival.map_or_else(others, |port| vec![port]),
            port::CONTROLLER | port::TABLE => return None,
            _ => vec![to],
        };
        let first = |trunk: bool| targets.iter().find(|port| self.trunks.contains(port) == trunk);
        if let Some(&edge) = first(false).filter(|_| state.marked) {
            let cure = match (self.unmark, self.facts.bridge) {
                (Some(table), Some(_)) => format!("put resubmit(,{table}) before the output"),
                (Some(table), None) => format!("output with write_actions, and add goto_table:{table}"),
                (None, _) => "leave the switch's last table to flowpick, to remove marks in".to_owned(),
            };
            return Some((
                Effect::Leak,
                format!("leaks marks through edge port {}; {cure}", self.facts.port_title(edge)),
            ));
        }
        let trunk = self.facts.port_title(*first(true).filter(|_| state.unmarked)?);
        Some((Effect::Loss, format!("loses marks before trunk {trunk}, so the next switch counts its packets again")))
    }

    fn under_normal(&mut self, settings: &PortSettings) {
        use VlanMode::{Access, Dot1qTunnel, NativeTagged, NativeUntagged, Trunk};
        let trunk = self.trunks.contains(&settings.number);
        let (effect, what) = match (trunk, settings.vlan_mode, settings.priority_tags) {
            (_, Dot1qTunnel, _) => (Effect::Forwarding, "is a dot1q-tunnel, which takes a mark for a customer's tag"),
            (true, Access, false) => (Effect::Loss, "loses marks; set its other_config:priority-tags=if-nonzero"),
            (true, NativeUntagged, false) => {
                (Effect::Loss, "loses the marks of its native VLAN; set its other_config:priority-tags=if-nonzero")
            }
            (true, ..) | (false, Access, false) => return,
            (false, Access, true) => (Effect::Leak, "leaks marks; remove its other_config:priority-tags"),
            (false, NativeUntagged, false) => (Effect::Leak, "leaks marks in every VLAN but its native one"),
            (false, Trunk | NativeTagged | NativeUntagged, _) => (
                Effect::Leak,
                "leaks marks; make it an access port (tag=0 for no VLAN), or give its hosts rules that unmark",
            ),
        };
        let (role, port) = (if trunk { "trunk" } else { "edge port" }, self.facts.port_title(settings.number));
        self.name(effect, format!("under NORMAL forwarding, {role} {port} {what}"));
    }

    fn room(&mut self, settings: &PortSettings) {
        let Some(mtu) = settings.mtu.filter(|_| self.trunks.contains(&settings.number)) else { return };
        let edges =
            self.ports.iter().filter(|port| !self.trunks.contains(&port.number) && is_in_use(self.facts, port.number));
        let needed = edges.filter_map(|port| port.mtu).max().map_or(0, |edge| edge.saturating_add(TAG_BYTES));
        if mtu < needed {
            let trunk = self.facts.port_title(settings.number);
            let text = format!("the MTU of trunk {trunk}, {mtu}, has no room for the mark's tag; raise it to {needed}");
            self.name(Effect::NoRoom, text);
        }
    }
}

/// Whether a match looks at the priority, or tells an untagged frame from one with a priority tag.
fn tells_marked_from_unmarked(matches: &Match) -> bool {
    let present = u128::from(Field::VLAN_PRESENT);
    matches.fields().iter().any(|entry| match entry.field {
        Field::VlanPcp => true,
        Field::VlanVid | Field::VlanTci => {
            entry.mask >> 13 != 0 || (entry.mask & present != 0 && entry.value & (present - 1) == 0)
        }
        _ => false,
    })
}
