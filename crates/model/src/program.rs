//! A rule's instructions, in the form in which packets run them.

use flowpick_openflow::{Instruction, PacketIn, Rule};

use crate::action_set::ActionSet;

/// What a packet-in says of its cause.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Origin {
    pub(crate) cookie: u64,
    pub(crate) reason: u8,
}

impl Origin {
    /// A group, the action set or a packet-out.
    pub(crate) const NO_RULE: Self = Self { cookie: u64::MAX, reason: PacketIn::ACTION };
}

#[derive(Debug)]
pub(crate) struct Effects {
    /// One set for each applied action.
    pub(crate) apply: Box<[ActionSet]>,
    pub(crate) clear: bool,
    pub(crate) write: Option<ActionSet>,
    pub(crate) metadata: u64,
    pub(crate) metadata_mask: u64,
    pub(crate) origin: Origin,
}

#[derive(Debug, Default)]
pub(crate) struct Program {
    pub(crate) next: Option<u8>,
    /// Most rules only count and go on, and so need not read any more memory.
    pub(crate) effects: Option<Box<Effects>>,
}

impl Program {
    pub(crate) fn of(rule: &Rule) -> Self {
        let is_miss = rule.priority == 0 && rule.matches.is_any();
        let origin =
            Origin { cookie: rule.cookie, reason: if is_miss { PacketIn::NO_MATCH } else { PacketIn::ACTION } };
        let mut effects =
            Effects { apply: Box::default(), clear: false, write: None, metadata: 0, metadata_mask: 0, origin };
        let mut next = None;
        for instruction in &rule.instructions {
            match instruction {
                Instruction::Apply(actions) => effects.apply = actions.chunks(1).map(ActionSet::of).collect(),
                Instruction::Clear => effects.clear = true,
                Instruction::Write(actions) => effects.write = Some(ActionSet::of(actions)),
                Instruction::WriteMetadata { value, mask } => {
                    (effects.metadata, effects.metadata_mask) = (value & mask, *mask)
                }
                Instruction::Goto(table) => next = Some(*table),
                // The checks refuse these.
                Instruction::Meter(_) | Instruction::Unknown(_) => {}
            }
        }
        let has_effects = rule.instructions.len() > usize::from(next.is_some());
        Self { next, effects: has_effects.then(|| Box::new(effects)) }
    }
}
