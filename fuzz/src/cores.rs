//! A model switch, an agent and a root at work, with one of their messages replaced.
//!
//! A message can be well formed and still hold a number or an answer that no core expects.

use std::net::Ipv4Addr;
use std::time::Duration;

use flowpick_agent::{Agent, AgentOptions};
use flowpick_aggregator::{Aggregator, Options, Role};
use flowpick_detect::{Detection, FlowKey, SampleRate, Timestamp};
use flowpick_link::{Action, Event, LinkId};
use flowpick_model::{Exit, Profile, Switch};
use flowpick_openflow::Message;
use flowpick_packet::Headers;
use flowpick_pipeline::SwitchOptions;
use flowpick_proto::v1;
use flowpick_proto::wire::{DownDecoder, DownEncoder, decode_up, encode_up};
use prost::Message as _;

const LINK: LinkId = LinkId(1);
const STEP: Duration = Duration::from_millis(50);
const STEPS: u32 = 50;
const OUT_PORT: u32 = 8;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Channel {
    FromSwitch,
    ToSwitch,
    Up,
    Down,
}

/// flowpick's own messages to the switch are not replaced, since the model's answers to others are of no interest.
const REPLACED: [Channel; 3] = [Channel::FromSwitch, Channel::Up, Channel::Down];

#[derive(Debug, Clone)]
pub(crate) struct Sent {
    pub channel: Channel,
    /// Counts the messages of its channel.
    pub number: u8,
    pub bytes: Vec<u8>,
}

/// Every message of a run in which none is replaced.
pub(crate) fn recorded() -> Vec<Sent> {
    let network = Network::run(None);
    let view = network.root.view(network.now, "heavy", 1).expect("the root has a view");
    assert!(view.flows.iter().any(|flow| flow.counted), "the run does not get as far as a count rule: {view:?}");
    network.wires.log
}

/// The channel, the message's number, and the message.
pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let seed = |sent: Sent| {
        let channel = REPLACED.iter().position(|channel| *channel == sent.channel)?;
        Some([vec![channel as u8, sent.number], sent.bytes].concat())
    };
    recorded().into_iter().filter_map(seed).collect()
}

pub(crate) fn check(input: &[u8]) -> bool {
    let [channel, number, bytes @ ..] = input else { return false };
    let channel = REPLACED[usize::from(*channel) % REPLACED.len()];
    let parses = match channel {
        Channel::Up => v1::Up::decode(bytes).is_ok_and(|message| decode_up(message).is_ok()),
        Channel::Down => v1::Down::decode(bytes).is_ok(),
        _ => Message::decode(bytes).is_ok(),
    };
    if parses {
        let network = Network::run(Some(Sent { channel, number: *number, bytes: bytes.to_vec() }));
        let views = ["heavy", "elephants"].map(|monitor| network.root.view(network.now, monitor, 20));
        for flow in views.iter().flatten().flat_map(|view| &view.flows) {
            assert!((flow.low..=flow.high).contains(&flow.estimate), "{flow:?}");
        }
        network.root.tree();
    }
    parses
}

#[derive(Default)]
struct Wires {
    log: Vec<Sent>,
    counts: [usize; 4],
    replacement: Option<Sent>,
}

impl Wires {
    fn carry(&mut self, channel: Channel, bytes: Vec<u8>) -> Vec<u8> {
        let number = self.counts[channel as usize] as u8;
        self.counts[channel as usize] += 1;
        self.log.push(Sent { channel, number, bytes: bytes.clone() });
        let replacement = self.replacement.take_if(|sent| (sent.channel, sent.number) == (channel, number));
        replacement.map_or(bytes, |sent| sent.bytes)
    }
}

struct Network {
    now: Timestamp,
    switch: Switch,
    agent: Agent,
    root: Aggregator,
    encoder: DownEncoder,
    decoder: DownDecoder,
    wires: Wires,
}

impl Network {
    fn run(replacement: Option<Sent>) -> Self {
        // A switch that lies about its rules can lead flowpick astray. No peer can.
        let switch_lies = replacement.as_ref().is_some_and(|sent| sent.channel == Channel::FromSwitch);
        let mut network = Self::new(replacement);
        for step in 0..STEPS {
            network.now = network.now + STEP;
            network.switch.handle_timeout(network.now);
            network.agent.handle_timeout(network.now);
            network.root.handle_timeout(network.now);
            let source = Ipv4Addr::new(198, 18, 0, step as u8 % 3);
            let key = FlowKey::new(source.into(), Ipv4Addr::new(198, 19, 0, 1).into(), FlowKey::UDP, 40_000, 443);
            let forwarded = network.switch.handle_packet(network.now, 1, &Headers::new(key, 1000)).len();
            assert!(forwarded == 1 || switch_lies, "a packet left {forwarded} times");
            assert!((0..100_000).any(|_| !network.exchange()), "the messages do not end");
        }
        network
    }

    fn new(replacement: Option<Sent>) -> Self {
        let now = Timestamp::from_millis(1_700_000_000_000);
        let mut switch = Switch::new(Profile::default());
        switch.forward(None, Exit::Port(OUT_PORT)).expect("room for the owner's rule");
        let (name, options) = ("s1".to_owned(), SwitchOptions::default());
        let mut agent = Agent::new(AgentOptions { name, switch: options, instance: 1, seed: 1, every_packet: true });
        let role = Role::Root(Detection { rate: SampleRate::OneIn(1), ..Detection::default() });
        let (group, address) = ("root".to_owned(), "root:7400".to_owned());
        let mut root = Aggregator::new(Options { group, address, instance: 2, seed: 2, role }, now);
        root.set_leadership(now, Some(1));
        root.handle_child(now, Event::Opened(LINK));
        agent.handle_link(now, Event::Opened(LINK));
        agent.switch_connected(now, None);
        let (encoder, decoder) = Default::default();
        Self { now, switch, agent, root, encoder, decoder, wires: Wires { replacement, ..Wires::default() } }
    }

    /// Passes on one message, if there is any.
    fn exchange(&mut self) -> bool {
        if let Some(message) = self.switch.poll_output() {
            let bytes = self.wires.carry(Channel::FromSwitch, message.encode().expect("the model's message fits"));
            self.agent.handle_message(self.now, Message::decode(&bytes).expect("it was seen to parse"));
        } else if let Some(output) = self.agent.poll_output() {
            self.follow_agent(output);
        } else if let Some(output) = self.root.poll_output() {
            self.follow_root(output);
        } else {
            return false;
        }
        true
    }

    fn follow_agent(&mut self, output: flowpick_agent::Output) {
        match output {
            flowpick_agent::Output::Switch(message) => {
                self.wires.carry(Channel::ToSwitch, message.encode().unwrap_or_default());
                self.switch.handle_message(self.now, message);
            }
            flowpick_agent::Output::Link(Action::Send(link, message)) => {
                let bytes = self.wires.carry(Channel::Up, encode_up(&message).encode_to_vec());
                if let Ok(Ok(Some(message))) = v1::Up::decode(&*bytes).map(decode_up) {
                    self.root.handle_child(self.now, Event::Received(link, message));
                }
            }
            _ => {}
        }
    }

    fn follow_root(&mut self, output: flowpick_aggregator::Output) {
        if let flowpick_aggregator::Output::Child(Action::Send(link, message)) = output {
            let bytes = self.wires.carry(Channel::Down, self.encoder.encode(message).encode_to_vec());
            if let Ok(Ok(Some(message))) = v1::Down::decode(&*bytes).map(|message| self.decoder.decode(message)) {
                self.agent.handle_link(self.now, Event::Received(link, message));
            }
        }
    }
}
