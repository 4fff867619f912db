//! Runs actions: takes a packet through groups, and out of the switch.

use std::collections::VecDeque;

use flowpick_openflow::{AsyncConfig, Body, Field, Match, Message, NO_BUFFER, PacketIn, PortStats, port};
use flowpick_packet::Headers;

use crate::Profile;
use crate::action_set::ActionSet;
use crate::flow_table::count;
use crate::groups::Groups;
use crate::packet::Packet;
use crate::program::Origin;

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

    #[inline(always)]
    pub(crate) fn run_set(&mut self, packet: &mut Packet<'_>, set: &ActionSet, origin: &Origin) {
        if set.edits_tags() {
            packet.edit_tags(set);
        }
        match (set.group, set.output) {
            (Some(group), _) => self.run_chained(*packet, group),
            (None, Some((port::CONTROLLER, max_len))) => self.send_to_controller(packet, max_len, origin),
            (None, Some((port::IN_PORT, _))) => self.send(packet, packet.in_port),
            (None, Some((port::ALL | port::FLOOD, _))) => self.flood(*packet),
            (None, Some((port, _))) if port != packet.in_port => self.send(packet, port),
            (None, _) => {}
        }
    }

    #[inline(never)]
    fn run_chained(&mut self, packet: Packet<'_>, id: u32) {
        if let Some(place) = self.groups.place(id) {
            self.run_group(&packet, place);
        }
    }

    #[inline(always)]
    pub(crate) fn run_group(&mut self, packet: &Packet<'_>, place: usize) {
        if self.group_visits == MAX_GROUP_VISITS {
            self.shed += 1;
            return;
        }
        self.group_visits += 1;
        for turn in 0.. {
            let (set, more) = self.groups.enter(place, turn, packet.arrived);
            if let Some(&set) = set {
                self.run_set(&mut { *packet }, &set, &Origin::NO_RULE);
            }
            if !more {
                break;
            }
        }
    }

    fn flood(&mut self, packet: Packet<'_>) {
        (1..=self.ports.len() as u32).filter(|port| *port != packet.in_port).for_each(|port| self.send(&packet, port));
    }

    #[inline(always)]
    fn send(&mut self, packet: &Packet<'_>, port: u32) {
        let Some(stats) = self.port(port) else { return };
        count(&mut stats.sent, packet.length());
        // Copied whole and then amended, since a processor stalls on copying what it has just written in pieces.
        let Departure { headers, .. } = self.departures.push_mut(Departure { port, headers: *packet.arrived });
        (headers.vlan, headers.length) = (packet.vlan(), packet.length());
    }

    #[inline(never)]
    fn send_to_controller(&mut self, packet: &Packet<'_>, max_len: u16, origin: &Origin) {
        let Origin { cookie, reason } = *origin;
        let body = || {
            let metadata_mask = if packet.metadata == 0 { 0 } else { u64::MAX };
            let matches = Match::any().with(Field::InPort, packet.in_port);
            Body::PacketIn(PacketIn {
                buffer_id: NO_BUFFER,
                total_len: u16::try_from(packet.length()).unwrap_or(u16::MAX),
                reason,
                table: packet.table,
                cookie,
                matches: matches.with_masked(Field::Metadata, packet.metadata, metadata_mask),
                data: packet.bytes(max_len.min(MAX_PACKET_IN).into()),
            })
        };
        self.announce(reason, |wanted| wanted.packet_in, body);
    }
}
