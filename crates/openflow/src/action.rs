//! What a rule does to a packet.

use crate::{Field, Subfield, port};

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Action {
    /// `max_len` is how much of the frame the controller gets, and means nothing for other ports.
    Output {
        port: u32,
        max_len: u16,
    },
    Group(u32),
    /// Pushes a tag with this Ethernet type.
    PushVlan(u16),
    PopVlan,
    SetField(Field, u128),
    /// Nicira: runs this table, and then goes on with the next action.
    Resubmit(u8),
    /// Nicira: runs the actions on a copy of the packet and its registers.
    Clone(Vec<Action>),
    /// Nicira: writes up to 64 bits.
    Load {
        value: u64,
        to: Subfield,
    },
    /// Nicira: copies bits. Both runs have the length of `from`.
    Move {
        from: Subfield,
        to: Subfield,
    },
    /// Nicira: does nothing. The wire pads it with zeros to 6, 14, 22, … bytes.
    Note(Vec<u8>),
    Sample(Sample),
    /// Nicira: sets the one bit `to` if the frame is longer than `length`, and clears it if not.
    CheckPktLarger {
        length: u16,
        to: Subfield,
    },
    /// Any other action, with its header.
    Unknown(Vec<u8>),
}

impl Action {
    pub fn output(port: u32) -> Self {
        Self::Output { port, max_len: 0 }
    }

    pub fn controller(max_len: u16) -> Self {
        Self::Output { port: port::CONTROLLER, max_len }
    }
}

/// Nicira: exports the packet over IPFIX, `probability` times in 65,535.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Sample {
    pub probability: u16,
    pub collector_set: u32,
    pub obs_domain: u32,
    pub obs_point: u32,
}

/// The variants are in the order in which a switch runs them.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Instruction {
    Meter(u32),
    Apply(Vec<Action>),
    Clear,
    Write(Vec<Action>),
    WriteMetadata {
        value: u64,
        mask: u64,
    },
    Goto(u8),
    /// Any other instruction, with its header.
    Unknown(Vec<u8>),
}
