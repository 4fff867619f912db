//! What a switch does about marks, which can be read back from its rules.

use flowpick_detect::Dedup;
use flowpick_openflow::{Action, Field, Rule};

use crate::cookie::is_ours;
use crate::{Accounting, Contents};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Marking {
    pub dedup: Dedup,
    /// The bit that the switch removes, and that it also sets under [`Dedup::Vlan`].
    pub bit: Option<u8>,
}

impl Marking {
    pub fn of(accounting: &Accounting) -> Self {
        Self { dedup: accounting.dedup, bit: accounting.removes_marks().then_some(accounting.mark_bit) }
    }

    /// `None` without rules of flowpick's. Where two modes give the same rules, this names the one that does less.
    pub fn held(held: &Contents) -> Option<Self> {
        let ours = || held.rules.iter().filter(|rule| is_ours(rule));
        ours().next()?;
        let skips_unmarked = |rule: &Rule| is_for_trunk(rule) && rule.matches.get(Field::VlanPcp).is_none();
        let dedup = if ours().any(sets_mark) {
            Dedup::Vlan
        } else if ours().any(skips_unmarked) {
            Dedup::Edge
        } else {
            Dedup::None
        };
        let mark = ours().find(|rule| pops_mark(rule)).and_then(|rule| rule.matches.exact(Field::VlanPcp));
        Some(Self { dedup, bit: mark.and_then(u128::checked_ilog2).map(|bit| bit as u8) })
    }

    pub fn apply(self, accounting: &Accounting) -> Accounting {
        Accounting {
            dedup: self.dedup,
            mark_bit: self.bit.unwrap_or(accounting.mark_bit),
            expects_marks: self.bit.is_some() && self.dedup != Dedup::Vlan,
            ..accounting.clone()
        }
    }
}

pub(crate) fn unmark_table(held: &Contents) -> Option<u8> {
    held.rules.iter().find(|rule| is_ours(rule) && pops_mark(rule) && !is_for_trunk(rule)).map(|rule| rule.table)
}

fn is_for_trunk(rule: &Rule) -> bool {
    rule.matches.get(Field::InPort).is_some()
}

fn pops_mark(rule: &Rule) -> bool {
    rule.actions().any(|action| *action == Action::PopVlan)
}

fn sets_mark(rule: &Rule) -> bool {
    rule.actions().any(|action| match action {
        Action::Load { to, .. } => to.field == Field::VlanTci,
        action => matches!(action, Action::PushVlan(_)),
    })
}
