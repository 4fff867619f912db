//! The model switch, held to what the OpenFlow 1.3 specification says a switch does.
#![cfg(test)]

mod groups;
mod packets;
mod refusals;
mod routes;
mod rules;
mod server;

use std::net::Ipv4Addr;
use std::time::Duration;

use flowpick_detect::{FlowKey, Timestamp};
use flowpick_model::{Profile, Switch};
use flowpick_openflow::*;
use flowpick_packet::Headers;

/// A switch whose changes take no time, and its clock.
struct Bench {
    switch: Switch,
    now: Timestamp,
}

impl Bench {
    fn new() -> Self {
        Self::of(Profile::default())
    }

    fn of(profile: Profile) -> Self {
        Self { switch: Switch::new(Profile { rule_delay: Duration::ZERO, ..profile }), now: Timestamp(0) }
    }

    /// Everything that the switch has to say, taken over the wire so that it is known to fit.
    fn outputs(&mut self) -> Vec<Body> {
        let outputs = std::iter::from_fn(|| self.switch.poll_output());
        outputs.map(|message| Message::decode(&message.encode().unwrap()).unwrap().body).collect()
    }

    fn send(&mut self, body: Body) -> Vec<Body> {
        self.switch.handle_message(self.now, Message::new(1, body));
        self.outputs()
    }

    #[track_caller]
    fn accept(&mut self, body: Body) {
        assert_eq!(self.send(body), []);
    }

    #[track_caller]
    fn add(&mut self, rule: Rule) {
        self.accept(add(rule));
    }

    #[track_caller]
    fn refusal(&mut self, body: Body) -> ErrorCode {
        match self.send(body)[..] {
            [Body::Error { code, .. }] => code,
            ref other => panic!("expected an error, and got {other:?}"),
        }
    }

    fn ask(&mut self, request: Request) -> Reply {
        match self.send(Body::MultipartRequest(request)).remove(0) {
            Body::MultipartReply { reply, .. } => reply,
            other => panic!("{other:?}"),
        }
    }

    /// The ports by which a packet that arrives on port 1 leaves.
    fn exits(&mut self, headers: &Headers) -> Vec<u32> {
        self.switch.handle_packet(self.now, 1, headers).iter().map(|departure| departure.port).collect()
    }

    fn wait(&mut self, millis: u64) -> Vec<Body> {
        self.now = self.now + Duration::from_millis(millis);
        self.switch.handle_timeout(self.now);
        self.outputs()
    }
}

fn add(rule: Rule) -> Body {
    Body::FlowMod(FlowMod::add(rule))
}

fn to(port: u32) -> [Action; 1] {
    [Action::output(port)]
}

const NETWORK: u32 = Ipv4Addr::new(198, 18, 0, 0).to_bits();

/// A UDP packet of 1,000 bytes.
fn packet(host: u32) -> Headers {
    let (src, dst) = (Ipv4Addr::from_bits(NETWORK + host), Ipv4Addr::new(198, 19, 0, 1));
    Headers::new(FlowKey::new(src.into(), dst.into(), FlowKey::UDP, 4000, 53), 1000)
}

fn from_prefix(host: u32, length: u8) -> Match {
    Match::any().with(Field::EthType, 0x800u16).with_prefix(Field::Ipv4Src, NETWORK + host, length)
}

fn from_host(host: u32) -> Match {
    from_prefix(host, 32)
}
