//! A stretch of the pipeline, worked out once for all packets of one shape.

use flowpick_detect::Timestamp;
use flowpick_openflow::Counters;

use crate::action_set::ActionSet;
use crate::flow_table::FlowTable;
use crate::groups::Groups;
use crate::packet::Packet;
use crate::program::{Origin, Program};

/// Where a packet stands between two tables.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Position {
    pub(crate) table: u8,
    pub(crate) metadata: u64,
    set: Option<ActionSet>,
}

#[derive(Debug)]
pub(crate) enum Act {
    Set(ActionSet, Origin),
    /// By its place among the groups.
    Group(usize),
}

/// An action, with what a packet-in would say of the packet at that point.
#[derive(Debug)]
pub(crate) struct Step {
    pub(crate) act: Act,
    pub(crate) table: u8,
    pub(crate) metadata: u64,
}

/// It ends where the pipeline does, or at a fork: a table that tells packets of one shape apart.
#[derive(Debug, Default)]
pub(crate) struct Leg {
    pub(crate) steps: Vec<Step>,
    pub(crate) fork: Option<Position>,
    /// The leg that follows the fork, by [`FlowTable::branch`].
    pub(crate) branches: Vec<u16>,
    /// The tables since the start, forks aside, each with the slot of the rule that matched.
    pub(crate) visits: Vec<(u8, Option<usize>)>,
    /// The packets whose way ended with this leg, and that those rules have yet to count.
    pub(crate) owed: Counters,
    pub(crate) last_used: Timestamp,
}

impl Leg {
    /// Follows a packet from table 0, or from the end of an earlier leg and the program that the packet met there.
    pub(crate) fn trace(
        after: Option<(&Self, &Program)>,
        tables: &[FlowTable],
        groups: &Groups,
        mut packet: Packet<'_>,
    ) -> Self {
        let mut leg = Self::default();
        let (mut at, mut next) = (Position::default(), Some(0));
        if let Some((earlier, program)) = after {
            (leg.visits, at) = (earlier.visits.clone(), earlier.fork.unwrap_or_default());
            next = leg.follow(program, &mut at, groups, &mut packet);
        }
        while let Some(number) = next {
            let table = &tables[usize::from(number)];
            at.table = number;
            if table.is_fork() {
                return Self { fork: Some(at), ..leg };
            }
            let slot = table.lookup(at.metadata, &packet);
            leg.visits.push((number, slot));
            // A packet that matches nothing in a table is dropped, and its action set with it.
            let Some(program) = slot.and_then(|slot| table.program(slot)) else { return leg };
            next = leg.follow(program, &mut at, groups, &mut packet);
        }
        if let Some(set) = &at.set {
            leg.add(set, Origin::NO_RULE, &at, groups);
        }
        leg
    }

    /// Takes in one rule's instructions, and gives the next table.
    fn follow(&mut self, program: &Program, at: &mut Position, groups: &Groups, packet: &mut Packet<'_>) -> Option<u8> {
        if let Some(effects) = &program.effects {
            for action in &effects.apply {
                packet.edit_tags(action);
                self.add(action, effects.origin, at, groups);
            }
            let kept = at.set.filter(|_| !effects.clear);
            at.set = effects.write.map(|written| written.over(kept.unwrap_or_default())).or(kept);
            at.metadata = at.metadata & !effects.metadata_mask | effects.metadata;
        }
        program.next
    }

    fn add(&mut self, set: &ActionSet, origin: Origin, at: &Position, groups: &Groups) {
        let rest = ActionSet { group: None, output: set.output.filter(|_| set.group.is_none()), ..*set };
        let acts = [
            (rest.edits_tags() || rest.output.is_some()).then_some(Act::Set(rest, origin)),
            set.group.and_then(|id| groups.place(id)).map(Act::Group),
        ];
        self.steps.extend(acts.into_iter().flatten().map(|act| Step { act, table: at.table, metadata: at.metadata }));
    }
}
