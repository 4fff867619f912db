//! OpenFlow 1.3 on the wire, in both directions, with the Nicira and NoviFlow extensions that flowpick uses. No I/O.
//!
//! What the codec does not know is kept as bytes, since a switch also holds other people's rules.

mod action;
mod error_code;
mod field;
mod group;
mod inspect;
mod matching;
mod message;
mod multipart;
mod normal;
pub mod port;
mod rule;
mod text;
mod wire;

pub use action::{Action, Instruction, Sample};
pub use error_code::ErrorCode;
pub use field::{Field, Subfield};
pub use group::{Bucket, Group, GroupKind, GroupMod};
pub use matching::{FieldMatch, Match};
pub use message::{
    AsyncConfig, Body, Features, FlowRemoved, Hello, Message, PacketIn, PacketOut, Payload, PayloadTable, PortStatus,
    SwitchConfig,
};
pub use multipart::{
    Counters, Desc, FlowFilter, FlowStats, GroupFeatures, GroupStats, PortStats, Reply, Request, TableFeatures,
    TableStats,
};
pub use port::Port;
pub use rule::{FlowCommand, FlowMod, Rule};
pub use wire::{DecodeError, EncodeError, Splitter};

/// The wire version of OpenFlow 1.3.
pub const VERSION: u8 = 4;
/// Every table, in a deletion or a request for statistics.
pub const ALL_TABLES: u8 = 0xff;
/// The `buffer_id` of a packet that the switch has not kept.
pub const NO_BUFFER: u32 = u32::MAX;
/// The `max_len` that sends a whole frame to the controller.
pub const WHOLE_FRAME: u16 = u16::MAX;
