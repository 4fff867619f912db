//! Takes a packet through the tables and groups, and out of the switch.

use std::collections::VecDeque;

use flowpick_detect::Timestamp;
use flowpick_openflow::{
    Action, AsyncConfig, Body, Field, Instruction, Match, Message, NO_BUFFER, PacketIn, PortStats, Rule, port,
};
use flowpick_packet::Headers;

use crate::Profile;
use crate::action_set::ActionSet;
use crate::flow_table::{FlowTable, count};
use crate::groups::Groups;
use crate::key::Key;
use crate::packet::Packet;

/// Events beyond this many unread messages are shed.
const MAX_UNREAD: usize = 1 << 16;
/// What is left of a message after a packet-in's own fields.
const MAX_PACKET_IN: u16 = u16::MAX - 64;
/// Bounds both the depth and the fan-out of chained groups.
const MAX_GROUP_VISITS: u32 = 256;

/// A frame that left by a port. Its headers have the tag and the length that it left with.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Departure {
    pub port: u32,
    pub headers: Headers,
}

/// Tells the controllers of one switch apart.
pub(crate) type Connection = u64;

#[derive(Debug)]
pub(crate) struct Datapath {
    pub(crate) groups: Groups,
    pub(crate) ports: Vec<PortStats>,
    pub(crate) departures: Vec<Departure>,
    /// Replies for one connection, and events for all.
    pub(crate) outputs: VecDeque<(Option<Connection>, Message)>,
    /// `None` asks for every event.
    pub(crate) wanted: Option<AsyncConfig>,
    pub(crate) shed: u64,
    group_visits: u32,
}

impl Datapath {
    pub(crate) fn new(profile: &Profile) -> Self {
        Self {
            groups: Groups::new(profile),
            ports: (1..=profile.ports).map(|port| PortStats { port, ..PortStats::default() }).collect(),
            departures: Vec::new(),
            outputs: VecDeque::new(),
            wanted: None,
            shed: 0,
            group_visits: 0,
        }
    }

    #[inline]
    pub(crate) fn start_packet(&mut self) {
        self.departures.clear();
        self.group_visits = 0;
    }

    #[inline]
    pub(crate) fn port(&mut self, number: u32) -> Option<&mut PortStats> {
        self.ports.get_mut(number.wrapping_sub(1) as usize)
    }

    /// A packet that matches nothing in a table is dropped, and its action set with it.
    pub(crate) fn run_tables(&mut self, now: Timestamp, tables: &mut [FlowTable], mut packet: Packet<'_>) {
        let arrived = packet.arrived;
        let mut key = Key::of_packet(packet.in_port, arrived);
        let checksum_of = arrived.checksum.and(arrived.key).map(|key| key.proto);
        let mut set = ActionSet::default();
        let mut next = Some(0);
        while let Some(number) = next.take() {
            packet.table = number;
            let table = &mut tables[usize::from(number)];
            key.enter_table(packet.metadata, packet.vlan(), checksum_of.is_some() && checksum_of == table.checksum_of);
            let Some(rule) = table.hit(now, &key, arrived.length) else { return };
            for instruction in &rule.instructions {
                match instruction {
                    Instruction::Apply(actions) => self.apply(&mut packet, actions, Some(rule)),
                    Instruction::Clear => set = ActionSet::default(),
                    Instruction::Write(actions) => set.write(actions),
                    Instruction::WriteMetadata { value, mask } => {
                        packet.metadata = packet.metadata & !mask | value & mask;
                    }
                    Instruction::Goto(table) => next = Some(*table),
                    Instruction::Meter(_) | Instruction::Unknown(_) => {}
                }
            }
        }
        self.run_set(&mut packet, &set, None);
    }

    pub(crate) fn apply(&mut self, packet: &mut Packet<'_>, actions: &[Action], rule: Option<&Rule>) {
        for action in actions {
            self.run_set(packet, &ActionSet::of(std::slice::from_ref(action)), rule);
        }
    }

    /// Queues an event, if the controller wants those with this reason.
    pub(crate) fn announce(&mut self, reason: u8, mask: fn(AsyncConfig) -> [u32; 2], body: impl FnOnce() -> Body) {
        if self.wanted.is_some_and(|wanted| mask(wanted)[0] & 1 << reason == 0) {
            return;
        }
        if self.outputs.len() < MAX_UNREAD {
            self.outputs.push_back((None, Message::new(0, body())));
        } else {
            self.shed += 1;
        }
    }

    #[inline]
    fn run_set(&mut self, packet: &mut Packet<'_>, set: &ActionSet, rule: Option<&Rule>) {
        packet.edit_tags(set);
        match (set.group, set.output) {
            (Some(group), _) => self.run_group(packet, group),
            (None, Some((port::CONTROLLER, max_len))) => self.send_to_controller(packet, max_len, rule),
            (None, Some((port, _))) => self.output(packet, port),
            (None, None) => {}
        }
    }

    fn run_group(&mut self, packet: &Packet<'_>, id: u32) {
        if self.group_visits == MAX_GROUP_VISITS {
            self.shed += 1;
            return;
        }
        self.group_visits += 1;
        for bucket in self.groups.choose(id, packet.arrived) {
            let set = self.groups.enter(id, bucket, packet.arrived.length);
            self.run_set(&mut { *packet }, &set, None);
        }
    }

    fn output(&mut self, packet: &Packet<'_>, port: u32) {
        match port {
            port::IN_PORT => self.send(packet, packet.in_port),
            port::ALL | port::FLOOD => (1..=self.ports.len() as u32).for_each(|port| self.output(packet, port)),
            _ if port != packet.in_port => self.send(packet, port),
            _ => {}
        }
    }

    fn send(&mut self, packet: &Packet<'_>, port: u32) {
        let headers = packet.headers();
        if let Some(stats) = self.port(port) {
            count(&mut stats.sent, headers.length);
            self.departures.push(Departure { port, headers });
        }
    }

    #[inline(never)]
    fn send_to_controller(&mut self, packet: &Packet<'_>, max_len: u16, rule: Option<&Rule>) {
        let missed = rule.is_some_and(|rule| rule.priority == 0 && rule.matches.is_any());
        let reason = if missed { PacketIn::NO_MATCH } else { PacketIn::ACTION };
        let body = || {
            let metadata_mask = if packet.metadata == 0 { 0 } else { u64::MAX };
            let matches = Match::any().with(Field::InPort, packet.in_port);
            Body::PacketIn(PacketIn {
                buffer_id: NO_BUFFER,
                total_len: u16::try_from(packet.headers().length).unwrap_or(u16::MAX),
                reason,
                table: packet.table,
                cookie: rule.map_or(u64::MAX, |rule| rule.cookie),
                matches: matches.with_masked(Field::Metadata, packet.metadata, metadata_mask),
                data: packet.bytes(max_len.min(MAX_PACKET_IN).into()),
            })
        };
        self.announce(reason, |wanted| wanted.packet_in, body);
    }
}
