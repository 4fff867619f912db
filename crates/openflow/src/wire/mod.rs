//! The bytes of messages. Each structure is written and read in one place.

mod action;
mod bytes;
mod message;
mod multipart;
mod oxm;
mod rule;
mod splitter;

pub(crate) use action::unknown_action_table;
pub(crate) use oxm::fields_named_in;
pub use splitter::Splitter;

const HEADER_LEN: usize = 8;
const MAX_LEN: usize = u16::MAX as usize;

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum DecodeError {
    #[error("an OpenFlow header gives the length {0}, which is less than the header itself")]
    Framing(u16),
    #[error("a message has the wire version {0}, and OpenFlow 1.3 has 4")]
    Version(u8),
    #[error("an OpenFlow message ends before its contents do")]
    Short,
    #[error("an OpenFlow message has an impossible {0}")]
    Invalid(&'static str),
}

impl DecodeError {
    /// Whether the start of the next message is lost too, so that the connection is of no more use.
    pub fn is_fatal(&self) -> bool {
        matches!(self, Self::Framing(_))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum EncodeError {
    #[error("a message of {0} bytes is longer than the 65,535 that OpenFlow allows")]
    TooLong(usize),
    #[error("{0:?} is out of range")]
    OutOfRange(crate::Field),
}
