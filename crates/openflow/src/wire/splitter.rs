//! Finds the messages in a stream of bytes.

use super::{DecodeError, HEADER_LEN};
use crate::Message;

/// Holds less than one message beyond the last push, if it is drained after each.
#[derive(Debug, Default)]
pub struct Splitter {
    bytes: Vec<u8>,
    taken: usize,
    broken: bool,
}

impl Splitter {
    pub fn push(&mut self, bytes: &[u8]) {
        self.bytes.drain(..std::mem::take(&mut self.taken));
        if !self.broken {
            self.bytes.extend_from_slice(bytes);
        }
    }

    /// The next message, once all of it has come. Nothing follows an error that [is fatal](DecodeError::is_fatal).
    pub fn next_message(&mut self) -> Option<Result<Message, DecodeError>> {
        self.next_bytes().map(|bytes| Message::decode(bytes?))
    }

    /// The same, not decoded. There is always a whole header.
    pub fn next_bytes(&mut self) -> Option<Result<&[u8], DecodeError>> {
        let start = self.taken;
        let header: &[u8; HEADER_LEN] = self.bytes[start..].first_chunk()?;
        let length = u16::from_be_bytes([header[2], header[3]]);
        if usize::from(length) < HEADER_LEN {
            *self = Self { broken: true, ..Self::default() };
            return Some(Err(DecodeError::Framing(length)));
        }
        let message = self.bytes.get(start..start + usize::from(length))?;
        self.taken += message.len();
        Some(Ok(message))
    }
}
