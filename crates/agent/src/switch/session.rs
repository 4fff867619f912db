//! One OpenFlow connection: numbering, replies in several parts, and signs of life.

use std::collections::VecDeque;
use std::time::Duration;

use flowpick_detect::Timestamp;
use flowpick_openflow::{Body, Message, Reply};

/// After this much silence the switch gets an echo request, and as long again to answer.
const QUIET: Duration = Duration::from_secs(5);
/// Unfinished replies, and entries in one, beyond which the switch is taken to be broken.
const MOST_UNFINISHED: usize = 16;
const MOST_ENTRIES: usize = 2_000_000;

#[derive(Debug, Default)]
pub(crate) struct Session {
    outgoing: VecDeque<Message>,
    last_xid: u32,
    unfinished: Vec<(u32, Reply)>,
    quiet_until: Timestamp,
    asked_for_echo: bool,
    broken: Option<&'static str>,
}

impl Session {
    /// The bit that [`Self::send`] never sets in an xid, so that a caller can number messages in a way of its own.
    pub(crate) const TAGGED: u32 = 1 << 31;

    pub(crate) fn new(now: Timestamp) -> Self {
        Self { quiet_until: now + QUIET, ..Self::default() }
    }

    pub(crate) fn send(&mut self, body: Body) -> u32 {
        self.last_xid = (self.last_xid + 1) & !Self::TAGGED;
        self.outgoing.push_back(Message::new(self.last_xid, body));
        self.last_xid
    }

    pub(crate) fn send_tagged(&mut self, tag: u32, body: Body) {
        self.outgoing.push_back(Message::new(tag | Self::TAGGED, body));
    }

    pub(crate) fn poll_message(&mut self) -> Option<Message> {
        self.outgoing.pop_front()
    }

    /// Returns the message unless it is dealt with here. A reply in several parts comes out whole, with its last.
    pub(crate) fn receive(&mut self, now: Timestamp, Message { xid, body }: Message) -> Option<Message> {
        (self.quiet_until, self.asked_for_echo) = (now + QUIET, false);
        match body {
            Body::EchoRequest(data) => self.outgoing.push_back(Message::new(xid, Body::EchoReply(data))),
            Body::EchoReply(_) => {}
            Body::MultipartReply { more, mut reply } => {
                if let Some(index) = self.unfinished.iter().position(|(started, _)| *started == xid) {
                    let part = std::mem::replace(&mut reply, self.unfinished.swap_remove(index).1);
                    if !append(&mut reply, part) {
                        self.give_up("sent a reply whose parts do not fit together");
                        return None;
                    }
                }
                if !more {
                    return Some(Message::new(xid, Body::MultipartReply { more, reply }));
                } else if self.unfinished.len() == MOST_UNFINISHED {
                    self.give_up("does not finish its replies");
                } else {
                    self.unfinished.push((xid, reply));
                }
            }
            body => return Some(Message::new(xid, body)),
        }
        None
    }

    pub(crate) fn handle_timeout(&mut self, now: Timestamp) {
        if now < self.quiet_until {
            return;
        }
        self.quiet_until = now + QUIET;
        if std::mem::replace(&mut self.asked_for_echo, true) {
            self.give_up("does not answer");
        } else {
            self.send(Body::EchoRequest(Vec::new()));
        }
    }

    pub(crate) fn next_timeout(&self) -> Timestamp {
        self.quiet_until
    }

    /// Marks the connection as useless. `reason` completes "the switch ...".
    pub(crate) fn give_up(&mut self, reason: &'static str) {
        self.broken.get_or_insert(reason);
    }

    pub(crate) fn broken(&self) -> Option<&'static str> {
        self.broken
    }
}

fn append(whole: &mut Reply, part: Reply) -> bool {
    fn join<T>(whole: &mut Vec<T>, part: Vec<T>) -> bool {
        whole.extend(part);
        whole.len() <= MOST_ENTRIES
    }
    match (whole, part) {
        (Reply::Flows(whole), Reply::Flows(part)) => join(whole, part),
        (Reply::GroupStats(whole), Reply::GroupStats(part)) => join(whole, part),
        (Reply::GroupDesc(whole), Reply::GroupDesc(part)) => join(whole, part),
        (Reply::TableFeatures(whole), Reply::TableFeatures(part)) => join(whole, part),
        (Reply::PortDesc(whole), Reply::PortDesc(part)) => join(whole, part),
        _ => false,
    }
}
