//! The messages between a switch and its controller.

use std::time::Duration;

use crate::{Action, Counters, ErrorCode, Field, FlowMod, GroupMod, Match, Port, Reply, Request, Rule, VERSION};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Message {
    /// A reply or an error has the `xid` of its request.
    pub xid: u32,
    pub body: Body,
}

impl Message {
    pub fn new(xid: u32, body: Body) -> Self {
        Self { xid, body }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Body {
    Hello(Hello),
    /// `data` is the start of the request that failed.
    Error {
        code: ErrorCode,
        data: Vec<u8>,
    },
    EchoRequest(Vec<u8>),
    EchoReply(Vec<u8>),
    FeaturesRequest,
    FeaturesReply(Features),
    GetConfigRequest,
    GetConfigReply(SwitchConfig),
    SetConfig(SwitchConfig),
    PacketIn(PacketIn),
    FlowRemoved(FlowRemoved),
    PortStatus(PortStatus),
    PacketOut(PacketOut),
    FlowMod(FlowMod),
    GroupMod(GroupMod),
    MultipartRequest(Request),
    /// `more` says that another part follows, with the same `xid`.
    MultipartReply {
        more: bool,
        reply: Reply,
    },
    BarrierRequest,
    BarrierReply,
    SetAsync(AsyncConfig),
    PayloadTable(PayloadTable),
    /// Any other message: its type, and all that follows the header.
    Unknown {
        kind: u8,
        data: Vec<u8>,
    },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Hello {
    /// The sender's highest wire version.
    pub version: u8,
    /// Bit n is set if the sender speaks wire version n.
    pub bitmap: Option<u32>,
}

impl Hello {
    /// Offers OpenFlow 1.3 and nothing else.
    pub const ONLY_1_3: Self = Self { version: VERSION, bitmap: Some(1 << VERSION) };

    pub fn allows_1_3(self) -> bool {
        self.bitmap.map_or(self.version >= VERSION, |bitmap| bitmap & 1 << VERSION != 0)
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Features {
    pub datapath_id: u64,
    pub buffers: u32,
    pub tables: u8,
    pub auxiliary_id: u8,
    pub capabilities: u32,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct SwitchConfig {
    /// How fragments are handled. It holds for the whole switch, so send back what the switch reported.
    pub flags: u16,
    pub miss_send_len: u16,
}

/// Which events a connection gets: one bit for each reason, as master or equal and then as slave.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct AsyncConfig {
    pub packet_in: [u32; 2],
    pub port_status: [u32; 2],
    pub flow_removed: [u32; 2],
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PacketIn {
    pub buffer_id: u32,
    /// The length of the frame, of which `data` may be only the start.
    pub total_len: u16,
    pub reason: u8,
    pub table: u8,
    /// That of the rule that sent the packet. It is all ones when a group or the action set did.
    pub cookie: u64,
    /// The port of arrival, and the metadata and registers that are not zero.
    pub matches: Match,
    pub data: Vec<u8>,
}

impl PacketIn {
    pub const NO_MATCH: u8 = 0;
    pub const ACTION: u8 = 1;

    pub fn in_port(&self) -> Option<u32> {
        self.matches.exact(Field::InPort).map(|port| port as u32)
    }

    pub fn metadata(&self) -> u64 {
        self.matches.get(Field::Metadata).map_or(0, |metadata| metadata.value as u64)
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PacketOut {
    pub buffer_id: u32,
    pub in_port: u32,
    pub actions: Vec<Action>,
    pub data: Vec<u8>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct FlowRemoved {
    /// Without flags or instructions, which the message does not carry.
    pub rule: Rule,
    pub reason: u8,
    pub duration: Duration,
    pub counters: Counters,
}

impl FlowRemoved {
    pub const IDLE_TIMEOUT: u8 = 0;
    pub const HARD_TIMEOUT: u8 = 1;
    pub const DELETE: u8 = 2;
    pub const GROUP_DELETE: u8 = 3;
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PortStatus {
    pub reason: u8,
    pub port: Port,
}

impl PortStatus {
    pub const ADD: u8 = 0;
    pub const DELETE: u8 = 1;
    pub const MODIFY: u8 = 2;
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Payload {
    Udp,
    Ip,
}

/// NoviFlow: says which bytes the payload matches of one table look at.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PayloadTable {
    pub payload: Payload,
    pub table: u8,
    pub size: u8,
    pub offset: u16,
}
