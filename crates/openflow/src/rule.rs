//! Rules, and the message that changes them.

use crate::{ALL_TABLES, Action, Group, Instruction, Match, NO_BUFFER, port};

#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Rule {
    pub table: u8,
    pub priority: u16,
    pub matches: Match,
    pub cookie: u64,
    /// In seconds; 0 is never.
    pub idle_timeout: u16,
    pub hard_timeout: u16,
    pub flags: u16,
    pub instructions: Vec<Instruction>,
}

impl Rule {
    pub const SEND_FLOW_REMOVED: u16 = 1;
    pub const CHECK_OVERLAP: u16 = 2;
    pub const RESET_COUNTS: u16 = 4;

    /// A rule that matches every packet and does nothing with it.
    pub fn new(table: u8, priority: u16) -> Self {
        Self { table, priority, ..Self::default() }
    }

    #[must_use]
    pub fn matching(self, matches: Match) -> Self {
        Self { matches, ..self }
    }

    #[must_use]
    pub fn cookie(self, cookie: u64) -> Self {
        Self { cookie, ..self }
    }

    /// Adds an instruction, in the place where a switch runs it.
    #[must_use]
    pub fn then(mut self, instruction: Instruction) -> Self {
        self.instructions.push(instruction);
        self.instructions.sort();
        self
    }

    /// Adds to the actions that the rule applies.
    #[must_use]
    pub fn apply(mut self, actions: impl IntoIterator<Item = Action>) -> Self {
        for instruction in &mut self.instructions {
            if let Instruction::Apply(applied) = instruction {
                applied.extend(actions);
                return self;
            }
        }
        let actions: Vec<_> = actions.into_iter().collect();
        if actions.is_empty() { self } else { self.then(Instruction::Apply(actions)) }
    }

    #[must_use]
    pub fn goto(self, table: u8) -> Self {
        self.then(Instruction::Goto(table))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FlowCommand {
    Add,
    Modify,
    ModifyStrict,
    Delete,
    DeleteStrict,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct FlowMod {
    pub command: FlowCommand,
    pub rule: Rule,
    /// The bits of `rule.cookie` that a rule must share to be modified or deleted.
    pub cookie_mask: u64,
    pub buffer_id: u32,
    /// Deletes only rules that output to this port, or to this group.
    pub out_port: u32,
    pub out_group: u32,
}

impl FlowMod {
    /// A command that modifies or deletes only rules with the very cookie of `rule`.
    pub fn new(command: FlowCommand, rule: Rule) -> Self {
        let cookie_mask = if command == FlowCommand::Add { 0 } else { u64::MAX };
        Self { command, rule, cookie_mask, buffer_id: NO_BUFFER, out_port: port::ANY, out_group: Group::ANY }
    }

    pub fn add(rule: Rule) -> Self {
        Self::new(FlowCommand::Add, rule)
    }

    /// Deletes the one rule with this table, priority, match and cookie.
    pub fn delete_strict(rule: &Rule) -> Self {
        let rule = Rule::new(rule.table, rule.priority).matching(rule.matches.clone()).cookie(rule.cookie);
        Self::new(FlowCommand::DeleteStrict, rule)
    }

    /// Deletes, from every table, the rules whose cookie has these bits.
    pub fn delete_by_cookie(cookie: u64, cookie_mask: u64) -> Self {
        Self { cookie_mask, ..Self::new(FlowCommand::Delete, Rule::new(ALL_TABLES, 0).cookie(cookie)) }
    }
}
