//! A model switch under test. Its owner forwards everything to port 2.

use std::time::Duration;

use flowpick_detect::{FlowKey, Timestamp};
use flowpick_model::{Departure, Exit, Profile, Switch};
use flowpick_openflow::{Body, Hello, Message};
use flowpick_packet::Headers;
use flowpick_pipeline::{Bridge, Draw, Layout, Refusal, Sampler, SwitchOptions, survey};

use crate::session::Session;

pub(crate) const SAMPLERS: [Sampler; 4] = [Sampler::Select, Sampler::RoundRobin, Sampler::Checksum, Sampler::Compare];

pub(crate) fn key(src: &str, dst: &str, proto: u8, sport: u16, dport: u16) -> FlowKey {
    FlowKey::new(src.parse().unwrap(), dst.parse().unwrap(), proto, sport, dport)
}

pub(crate) fn packet(proto: u8, length: u32, checksum: u16) -> Headers {
    let checksum = matches!(proto, FlowKey::TCP | FlowKey::UDP).then_some(checksum);
    Headers { checksum, ..Headers::new(key("198.18.0.1", "198.19.0.1", proto, 40_000, 443), length) }
}

pub(crate) struct Model {
    pub(crate) switch: Switch,
    pub(crate) now: Timestamp,
}

impl Model {
    pub(crate) fn empty(profile: Profile) -> Self {
        let switch = Switch::new(Profile { rule_delay: Duration::ZERO, ..profile });
        let mut model = Self { switch, now: Timestamp::from_millis(1) };
        model.send(vec![Body::Hello(Hello::ONLY_1_3)]);
        model
    }

    pub(crate) fn new(profile: Profile) -> Self {
        let mut model = Self::empty(profile);
        model.switch.forward(None, Exit::Port(2)).unwrap();
        model
    }

    pub(crate) fn with(sampler: Sampler) -> (Self, Layout) {
        let mut model = Self::new(Profile::default());
        let layout = model.layout(&SwitchOptions { sampler, ..SwitchOptions::default() }).unwrap();
        (model, layout)
    }

    pub(crate) fn layout(&mut self, options: &SwitchOptions) -> Result<Layout, Refusal> {
        Ok(survey(&self.probed_facts(options), options)?.layout)
    }

    /// Where a packet went, and the samples that were taken of it.
    pub(crate) fn pass(&mut self, in_port: u32, headers: &Headers) -> (Vec<(u32, Headers)>, Vec<Draw>) {
        let departures = self.switch.handle_packet(self.now, in_port, headers);
        let departures = departures.iter().map(|&Departure { port, headers, .. }| (port, headers)).collect();
        let draw = |message: Message| match message.body {
            Body::PacketIn(packet) => Draw::from_packet_in(&packet).unwrap(),
            other => panic!("{other:?}"),
        };
        (departures, std::iter::from_fn(|| self.switch.poll_output()).map(draw).collect())
    }

    pub(crate) fn draws(&mut self, headers: &Headers) -> Vec<Draw> {
        self.pass(1, headers).1
    }
}

impl Session for Model {
    fn exchange(&mut self, requests: Vec<Body>) -> Vec<Body> {
        for body in requests {
            // Through the wire format, as a real switch would get it.
            let message = Message::decode(&Message::new(1, body).encode().unwrap()).unwrap();
            self.switch.handle_message(self.now, message);
        }
        self.switch.handle_timeout(self.now);
        std::iter::from_fn(|| self.switch.poll_output()).map(|message| message.body).collect()
    }

    fn bridge(&self) -> Option<Bridge> {
        None
    }
}
