//! The structures that carry rules and groups.

use super::DecodeError;
use super::bytes::{Decoded, Reader, Sink, Wire};
use crate::{Bucket, FlowCommand, FlowFilter, FlowMod, FlowRemoved, FlowStats, Group, GroupKind, GroupMod, Rule};

impl Wire for FlowMod {
    fn write(&self, out: &mut impl Sink) {
        let rule = &self.rule;
        out.put(&[rule.cookie, self.cookie_mask]).put(&[rule.table, self.command as u8]);
        out.put(&[rule.idle_timeout, rule.hard_timeout, rule.priority]);
        out.put(&[self.buffer_id, self.out_port, self.out_group]).put(&rule.flags).zeros(2);
        out.put(&rule.matches).put(&rule.instructions);
    }

    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        use FlowCommand::{Add, Delete, DeleteStrict, Modify, ModifyStrict};
        let ([cookie, cookie_mask], [table, command]) = (input.get()?, input.get::<[u8; 2]>()?);
        let commands = [Add, Modify, ModifyStrict, Delete, DeleteStrict];
        let command = *commands.get(usize::from(command)).ok_or(DecodeError::Invalid("rule command"))?;
        let [idle_timeout, hard_timeout, priority] = input.get()?;
        let ([buffer_id, out_port, out_group], flags) = (input.get()?, input.get()?);
        let (matches, instructions) = (input.skip(2)?.get()?, input.get()?);
        let rule = Rule { table, priority, matches, cookie, idle_timeout, hard_timeout, flags, instructions };
        Ok(Self { command, rule, cookie_mask, buffer_id, out_port, out_group })
    }
}

impl Wire for FlowRemoved {
    fn write(&self, out: &mut impl Sink) {
        let rule = &self.rule;
        out.put(&rule.cookie).put(&rule.priority).put(&[self.reason, rule.table]).put(&self.duration);
        out.put(&[rule.idle_timeout, rule.hard_timeout]).put(&self.counters).put(&rule.matches);
    }

    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        let (cookie, priority, [reason, table], duration) = (input.get()?, input.get()?, input.get()?, input.get()?);
        let ([idle_timeout, hard_timeout], counters, matches) = (input.get()?, input.get()?, input.get()?);
        let rule = Rule { table, priority, matches, cookie, idle_timeout, hard_timeout, ..Rule::default() };
        Ok(Self { rule, reason, duration, counters })
    }
}

impl Wire for FlowFilter {
    fn write(&self, out: &mut impl Sink) {
        out.put(&self.table).zeros(3).put(&[self.out_port, self.out_group]).zeros(4);
        out.put(&[self.cookie, self.cookie_mask]).put(&self.matches);
    }

    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        let (table, [out_port, out_group]) = (input.get()?, input.skip(3)?.get()?);
        let [cookie, cookie_mask] = input.skip(4)?.get()?;
        Ok(Self { table, out_port, out_group, cookie, cookie_mask, matches: input.get()? })
    }
}

impl Wire for FlowStats {
    fn write(&self, out: &mut impl Sink) {
        let rule = &self.rule;
        out.record(0, |out| {
            out.zeros(2).put(&rule.table).zeros(1).put(&self.duration);
            out.put(&[rule.priority, rule.idle_timeout, rule.hard_timeout, rule.flags]).zeros(4);
            out.put(&rule.cookie).put(&self.counters).put(&rule.matches).put(&rule.instructions)
        });
    }

    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        let mut input = input.record(0)?;
        let (table, duration) = (input.skip(2)?.get()?, input.skip(1)?.get()?);
        let [priority, idle_timeout, hard_timeout, flags] = input.get()?;
        let (cookie, counters) = (input.skip(4)?.get()?, input.get()?);
        let (matches, instructions) = (input.get()?, input.get()?);
        let rule = Rule { table, priority, matches, cookie, idle_timeout, hard_timeout, flags, instructions };
        Ok(Self { rule, duration, counters })
    }
}

impl Wire for Bucket {
    fn write(&self, out: &mut impl Sink) {
        out.record(0, |out| {
            out.zeros(2).put(&self.weight).put(&[self.watch_port, self.watch_group]).zeros(4).put(&self.actions)
        });
    }

    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        let mut input = input.record(0)?;
        let (weight, [watch_port, watch_group]) = (input.skip(2)?.get()?, input.get()?);
        Ok(Self { weight, watch_port, watch_group, actions: input.skip(4)?.get()? })
    }
}

fn write_group<'a, S: Sink>(out: &'a mut S, group: &Group) -> &'a mut S {
    out.put(&(group.kind as u8)).zeros(1).put(&group.id).put(&group.buckets)
}

fn read_group(input: &mut Reader<'_>) -> Decoded<Group> {
    let kinds = [GroupKind::All, GroupKind::Select, GroupKind::Indirect, GroupKind::FastFailover];
    let kind = *kinds.get(usize::from(input.get::<u8>()?)).ok_or(DecodeError::Invalid("type of group"))?;
    Ok(Group { kind, id: input.skip(1)?.get()?, buckets: input.get()? })
}

impl Wire for Group {
    fn write(&self, out: &mut impl Sink) {
        out.record(0, |out| write_group(out.zeros(2), self));
    }

    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        read_group(input.record(0)?.skip(2)?)
    }
}

impl Wire for GroupMod {
    fn write(&self, out: &mut impl Sink) {
        match self {
            Self::Add(group) => write_group(out.put(&0u16), group),
            Self::Modify(group) => write_group(out.put(&1u16), group),
            Self::Delete(id) => out.put(&2u16).zeros(2).put(id),
        };
    }

    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        match input.get::<u16>()? {
            0 => read_group(input).map(Self::Add),
            1 => read_group(input).map(Self::Modify),
            2 => input.skip(2)?.get().map(Self::Delete),
            _ => Err(DecodeError::Invalid("group command")),
        }
    }
}
