//! The mark that says that a packet has been accounted: one priority bit of its VLAN tag.
//!
//! Rules match whole priorities, four at a time, because OpenFlow 1.3 has no mask for them.

mod check;
mod marking;
mod trace;

use flowpick_detect::Dedup;
use flowpick_openflow::{Action, Field, Match, Rule};

pub use check::MarkProblem;
pub(crate) use check::{check, may_turn_back};
pub use marking::Marking;
pub(crate) use marking::unmark_table;

use crate::cookie::fixed;
use crate::{Accounting, Refusal};

/// The mark's value within the three bits of priority.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Mark(u8);

impl Mark {
    pub(crate) fn new(bit: u8) -> Result<Self, Refusal> {
        match bit {
            0..3 => Ok(Self(1 << bit)),
            _ => Err(Refusal::new(format!("a VLAN tag has no priority bit {bit}"), "use bit 0, 1 or 2 as the mark")),
        }
    }

    /// Rules for the packets that another switch has accounted, at the two priorities after `above`.
    ///
    /// A mark that comes through an edge port is not believed.
    pub(crate) fn skipping(self, accounting: &Accounting, trunks: &[u32], table: u8, above: u16) -> Vec<Rule> {
        let skip = |matches| fixed(table, above + 1).matching(matches);
        let strip = self.removal(table).map(|rule| Rule { priority: above + rule.priority, ..rule });
        let kinds: Vec<Rule> = match (accounting.dedup, accounting.strips_marks()) {
            (Dedup::None, false) => Vec::new(),
            (Dedup::Edge, false) => vec![skip(Match::any())],
            (Dedup::Vlan, false) => self.marked().map(tagged).map(skip).collect(),
            (Dedup::None | Dedup::Vlan, true) => strip.collect(),
            // There is no priority to spare for a rule that overlaps the stripping ones.
            (Dedup::Edge, true) => {
                let unmarked = self.marked().map(|priority| tagged(priority ^ self.0)).chain([untagged()]);
                strip.chain(unmarked.map(skip)).collect()
            }
        };
        let from = |trunk: u32, rule: &Rule| rule.clone().matching(rule.matches.clone().with(Field::InPort, trunk));
        trunks.iter().flat_map(|&trunk| kinds.iter().map(move |rule| from(trunk, rule))).collect()
    }

    /// Marks on Open vSwitch, where setting a tag's present bit adds the tag if there is none.
    pub(crate) fn load(self) -> Vec<Action> {
        let set = |offset| Action::Load { value: 1, to: Field::VlanTci.slice(offset, 1) };
        vec![set(12), set(13 + self.0.ilog2() as u16)]
    }

    /// A table that marks in standard OpenFlow.
    pub(crate) fn setting(self, table: u8) -> impl Iterator<Item = Rule> {
        let untagged = fixed(table, 1).matching(untagged());
        let tagged =
            self.marked().map(move |to| fixed(table, 1).matching(tagged(to ^ self.0)).apply([set_priority(to)]));
        tagged.chain([untagged.apply([Action::PushVlan(0x8100), set_priority(self.0)]), fixed(table, 0)])
    }

    /// The unmark table. It has no miss rule, since what a miss does there is for the switch's owner to say.
    pub(crate) fn removal(self, table: u8) -> impl Iterator<Item = Rule> {
        let only_the_mark = tagged(self.0).with(Field::VlanVid, Field::VLAN_PRESENT);
        let clear =
            self.marked().map(move |from| fixed(table, 1).matching(tagged(from)).apply([set_priority(from ^ self.0)]));
        clear.chain([fixed(table, 2).matching(only_the_mark).apply([Action::PopVlan])])
    }

    fn marked(self) -> impl Iterator<Item = u8> {
        (0..8).filter(move |priority| priority & self.0 != 0)
    }
}

fn untagged() -> Match {
    Match::any().with(Field::VlanVid, 0u8)
}

fn tagged(priority: u8) -> Match {
    Match::any().with_masked(Field::VlanVid, Field::VLAN_PRESENT, Field::VLAN_PRESENT).with(Field::VlanPcp, priority)
}

fn set_priority(priority: u8) -> Action {
    Action::SetField(Field::VlanPcp, priority.into())
}
