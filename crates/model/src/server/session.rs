//! One controller's connection.

use std::io::{self, ErrorKind, Read, Write};
use std::net::TcpStream;

use flowpick_detect::Timestamp;
use flowpick_openflow::{Body, DecodeError, ErrorCode, Hello, Message, Splitter};

use crate::Switch;
use crate::control::QUOTED;
use crate::datapath::Connection;

/// With this many bytes unsent, a controller gets no more events and is not read from.
const MAX_UNSENT: usize = 8 << 20;
/// With this many messages waiting in the switch, no controller is read from.
const MAX_WAITING: usize = 1 << 16;

#[derive(Debug)]
pub(super) struct Session {
    pub(super) connection: Connection,
    stream: TcpStream,
    splitter: Splitter,
    unsent: Vec<u8>,
    greeted: bool,
    closing: bool,
}

impl Session {
    pub(super) fn new(connection: Connection, stream: TcpStream) -> io::Result<Self> {
        stream.set_nonblocking(true)?;
        stream.set_nodelay(true)?;
        let splitter = Splitter::default();
        let mut session = Self { connection, stream, splitter, unsent: Vec::new(), greeted: false, closing: false };
        session.send(&Message::new(0, Body::Hello(Hello::ONLY_1_3)));
        Ok(session)
    }

    pub(super) fn takes_events(&self) -> bool {
        self.greeted && self.unsent.len() < MAX_UNSENT
    }

    pub(super) fn receive(&mut self, now: Timestamp, switch: &mut Switch) {
        if self.unsent.len() >= MAX_UNSENT || switch.waiting.len() >= MAX_WAITING {
            return;
        }
        let mut buffer = [0; 1 << 16];
        match self.stream.read(&mut buffer) {
            Ok(length @ 1..) => self.splitter.push(&buffer[..length]),
            Err(error) if is_passing(&error) => {}
            _ => self.closing = true,
        }
        while !self.closing {
            let bytes = match self.splitter.next_bytes() {
                None => return,
                Some(Err(_)) => return self.closing = true,
                Some(Ok(bytes)) => bytes,
            };
            let code = match Message::decode(bytes) {
                Ok(Message { body: Body::Hello(hello), .. }) if self.greeted || hello.allows_1_3() => {
                    self.greeted = true;
                    continue;
                }
                _ if !self.greeted => ErrorCode::INCOMPATIBLE,
                Ok(message) => {
                    switch.handle_message_from(now, self.connection, message);
                    continue;
                }
                Err(DecodeError::Version(_)) => ErrorCode::BAD_VERSION,
                Err(_) => ErrorCode::BAD_LENGTH,
            };
            let xid = u32::from_be_bytes([bytes[4], bytes[5], bytes[6], bytes[7]]);
            let data = bytes[..bytes.len().min(QUOTED)].to_vec();
            self.send(&Message::new(xid, Body::Error { code, data }));
            self.closing = !self.greeted;
        }
    }

    pub(super) fn send(&mut self, message: &Message) {
        // A reply that cannot be written would leave the controller waiting for ever.
        self.closing |= message.encode_into(&mut self.unsent).is_err();
    }

    /// Writes what the socket takes, and tells whether the connection lives on.
    pub(super) fn flush(&mut self) -> bool {
        if !self.unsent.is_empty() {
            match self.stream.write(&self.unsent) {
                Ok(written) => drop(self.unsent.drain(..written)),
                Err(error) => self.closing |= !is_passing(&error),
            }
        }
        !self.closing
    }
}

fn is_passing(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
}
