//! The switch as its callers see it: messages, packets and time go in, and messages and frames come out.

use std::collections::VecDeque;

use flowpick_detect::Timestamp;
use flowpick_openflow::{Action, Body, ErrorCode, Field, FlowMod, Instruction, Match, Message, Rule, SwitchConfig};
use flowpick_packet::Headers;

use crate::datapath::{Connection, Datapath};
use crate::flow_table::count;
use crate::packet::Packet;
use crate::tables::Tables;
use crate::{Departure, Profile};

/// How the owner's rules send a packet out.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Exit {
    Port(u32),
    /// By way of [`Switch::UNMARK_TABLE`], as an edge port needs when packets are marked.
    Unmarked(u32),
}

#[derive(Debug)]
pub struct Switch {
    pub(crate) profile: Profile,
    pub(crate) config: SwitchConfig,
    pub(crate) tables: Tables,
    pub(crate) datapath: Datapath,
    /// Never runs backwards, though the times that callers give may.
    pub(crate) now: Timestamp,
    /// Changes under way, and the messages that came after them.
    pub(crate) waiting: VecDeque<(Timestamp, Connection, Message)>,
    /// The earliest waiting message or alarm, kept so that a packet costs one comparison.
    due: Option<Timestamp>,
}

impl Switch {
    pub const FORWARD_TABLE: u8 = 200;
    pub const UNMARK_TABLE: u8 = 253;

    /// A switch with no rules, which drops every packet.
    pub fn new(profile: Profile) -> Self {
        Self {
            config: SwitchConfig { flags: 0, miss_send_len: 128 },
            tables: Tables::new(),
            datapath: Datapath::new(&profile),
            profile,
            now: Timestamp::default(),
            waiting: VecDeque::new(),
            due: None,
        }
    }

    /// Adds a rule at once, as the switch's owner would.
    pub fn install(&mut self, rule: Rule) -> Result<(), ErrorCode> {
        self.change_rules(FlowMod::add(rule))?;
        self.handle_timeout(self.now);
        Ok(())
    }

    /// Installs the owner's forwarding for what arrives on one port, or with `None` on any other.
    /// Table 0 goes to [`Self::FORWARD_TABLE`], which leaves the tables between them free.
    pub fn forward(&mut self, from: Option<u32>, to: Exit) -> Result<(), ErrorCode> {
        let rule = match from {
            Some(port) => Rule::new(Self::FORWARD_TABLE, 1).matching(Match::any().with(Field::InPort, port)),
            None => Rule::new(Self::FORWARD_TABLE, 0),
        };
        match to {
            Exit::Port(port) => self.install(rule.apply([Action::output(port)]))?,
            Exit::Unmarked(port) => {
                self.install(rule.then(Instruction::Write(vec![Action::output(port)])).goto(Self::UNMARK_TABLE))?;
                self.install(Rule::new(Self::UNMARK_TABLE, 0))?;
            }
        }
        self.install(Rule::new(0, 0).goto(Self::FORWARD_TABLE))
    }

    /// Messages take effect in the order in which they came, so each waits for the changes before it.
    pub fn handle_message(&mut self, now: Timestamp, message: Message) {
        self.handle_message_from(now, 0, message);
    }

    pub(crate) fn handle_message_from(&mut self, now: Timestamp, connection: Connection, message: Message) {
        self.handle_timeout(now);
        let slow = matches!(message.body, Body::FlowMod(_) | Body::GroupMod(_));
        let ready = if slow { self.now + self.profile.rule_delay } else { self.now };
        let turn = self.waiting.back().map_or(ready, |(last, ..)| ready.max(*last));
        self.waiting.push_back((turn, connection, message));
        self.handle_timeout(now);
    }

    /// Takes in a packet of which only the headers are known, and tells where it left.
    pub fn handle_packet(&mut self, now: Timestamp, in_port: u32, headers: &Headers) -> &[Departure] {
        self.receive(now, &mut Packet::new(in_port, headers, None))
    }

    /// The same for a whole Ethernet frame, whose own bytes then go in any packet-in.
    pub fn handle_frame(&mut self, now: Timestamp, in_port: u32, frame: &[u8]) -> &[Departure] {
        self.receive(now, &mut Packet::new(in_port, &Headers::of_ethernet(frame), Some(frame)))
    }

    /// Does all that was due up to `now`, each thing at its own time.
    pub fn handle_timeout(&mut self, now: Timestamp) {
        let now = now.max(self.now);
        loop {
            let alarm = self.tables.next_alarm();
            self.due = self.waiting.front().map(|(turn, ..)| *turn).into_iter().chain(alarm).min();
            let Some(due) = self.due.filter(|due| *due <= now) else { break };
            self.now = due;
            if alarm == Some(due) {
                if let Some((entry, reason)) = self.tables.ring() {
                    self.announce_removal(entry, reason);
                }
            } else if let Some((_, connection, message)) = self.waiting.pop_front() {
                self.execute(connection, &message);
            }
        }
        self.now = now;
    }

    #[inline]
    pub fn next_timeout(&self) -> Option<Timestamp> {
        self.due
    }

    /// The next message for the controller.
    #[inline]
    pub fn poll_output(&mut self) -> Option<Message> {
        self.datapath.outputs.pop_front().map(|(_, message)| message)
    }

    #[inline(always)]
    fn receive(&mut self, now: Timestamp, packet: &mut Packet<'_>) -> &[Departure] {
        if self.due.is_some_and(|due| due <= now) {
            self.handle_timeout(now);
        }
        self.now = self.now.max(now);
        self.datapath.start_packet();
        if let Some(port) = self.datapath.port(packet.in_port) {
            count(&mut port.received, packet.arrived.length);
        }
        self.tables.routes.run(self.now, &mut self.tables.tables, &mut self.datapath, packet);
        &self.datapath.departures
    }
}
