//! What other people's rules and groups use, so that flowpick can keep out of their way.

use crate::wire::{fields_named_in, unknown_action_table};
use crate::{Action, Field, Group, Instruction, Rule};

impl Rule {
    /// Every action, applied or written. Those inside a clone follow the clone.
    pub fn actions(&self) -> impl Iterator<Item = &Action> {
        flatten(self.instructions.iter().flat_map(|instruction| match instruction {
            Instruction::Apply(actions) | Instruction::Write(actions) => actions.as_slice(),
            _ => &[],
        }))
    }

    /// Whether the rule reads or writes this 32-bit register. With an unknown action, it errs towards yes.
    pub fn mentions_register(&self, register: u8) -> bool {
        self.matches.fields().iter().any(|entry| touches(entry.field, entry.mask, register))
            || self.actions().any(|action| mentions(action, register))
    }

    /// The tables that the rule sends packets to (goto, resubmit, ct) or puts rules in (learn), in ascending order.
    pub fn next_tables(&self) -> Vec<u8> {
        let gotos = self.instructions.iter().filter_map(|instruction| match instruction {
            Instruction::Goto(table) => Some(*table),
            _ => None,
        });
        sorted(self.actions().filter_map(table).chain(gotos))
    }
}

impl Group {
    /// Every action of every bucket. Those inside a clone follow the clone.
    pub fn actions(&self) -> impl Iterator<Item = &Action> {
        flatten(self.buckets.iter().flat_map(|bucket| &bucket.actions))
    }

    /// As [`Rule::mentions_register`].
    pub fn mentions_register(&self, register: u8) -> bool {
        self.actions().any(|action| mentions(action, register))
    }

    /// As [`Rule::next_tables`].
    pub fn next_tables(&self) -> Vec<u8> {
        sorted(self.actions().filter_map(table))
    }
}

fn flatten<'a>(mut actions: impl Iterator<Item = &'a Action>) -> impl Iterator<Item = &'a Action> {
    let mut nested = Vec::new();
    std::iter::from_fn(move || {
        let action = nested.pop().or_else(|| actions.next())?;
        if let Action::Clone(inner) = action {
            nested.extend(inner.iter().rev());
        }
        Some(action)
    })
}

fn touches(field: Field, mask: u128, register: u8) -> bool {
    let mut words = field.registers().rev().zip([0, 32, 64, 96]);
    words.any(|(index, shift)| index == register && (mask >> shift) as u32 != 0)
}

fn mentions(action: &Action, register: u8) -> bool {
    match action {
        Action::SetField(field, _) => touches(*field, u128::MAX, register),
        Action::Load { to, .. } | Action::CheckPktLarger { to, .. } => touches(to.field, to.mask(), register),
        Action::Move { from, to } => [from, to].iter().any(|run| touches(run.field, run.mask(), register)),
        // Every action that takes a field (learn, push, multipath, ct, …) names it by its OXM header.
        Action::Unknown(bytes) => fields_named_in(bytes).any(|field| touches(field, u128::MAX, register)),
        _ => false,
    }
}

fn table(action: &Action) -> Option<u8> {
    match action {
        Action::Resubmit(table) => Some(*table),
        Action::Unknown(bytes) => unknown_action_table(bytes),
        _ => None,
    }
}

fn sorted(tables: impl Iterator<Item = u8>) -> Vec<u8> {
    let mut tables: Vec<_> = tables.collect();
    tables.sort_unstable();
    tables.dedup();
    tables
}
