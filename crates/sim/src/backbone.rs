//! Generated traffic like that of a backbone link: about 470,000 packets and 300 MB a second.
//!
//! Flows of four kinds arrive at random. Each has a rate from a Pareto law and a log-normal lifetime, so sizes are
//! heavy-tailed too. While it lives, a flow goes through spells at different paces, and now and then it pauses.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::RangeInclusive;
use std::time::Duration;

use flowpick_detect::{FlowKey, Timestamp};
use flowpick_packet::Headers;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::{Exp1, StandardNormal};

/// A whole number of hours, so that the first window of any usual length is a full one.
const START: Timestamp = Timestamp(1_800_000_000 * 1_000_000_000);
const IPV6_SHARE: f64 = 0.12;
const PARETO_SHAPE: f64 = 1.1;
/// Standard deviations of logarithms.
const LIFE_SPREAD: f64 = 1.0;
const PACE_SPREAD: f64 = 0.5;
const PAUSE_CHANCE: f64 = 0.1;

#[derive(Debug)]
struct Kind {
    /// How many such flows are alive, on average.
    alive: f64,
    /// The least and the most packets a second.
    rates: (f64, f64),
    /// In seconds.
    median_life: f64,
    mean_spell: f64,
    udp_share: f64,
    /// The share of frames that are as long as the path allows.
    full_share: f64,
    other_lengths: RangeInclusive<u32>,
}

#[rustfmt::skip]
static KINDS: [Kind; 4] = [
    // Bulk transfers: half of the bytes, and nearly all the large flows.
    Kind { alive: 105.0, rates: (350.0, 10_000.0), median_life: 2.5, mean_spell: 0.2,
           udp_share: 0.2, full_share: 0.96, other_lengths: 80..=1200 },
    // Pages and video segments.
    Kind { alive: 2500.0, rates: (10.0, 450.0), median_life: 1.2, mean_spell: 0.3,
           udp_share: 0.3, full_share: 0.68, other_lengths: 70..=900 },
    // The acknowledgements of transfers in the other direction: many packets and few bytes.
    Kind { alive: 3000.0, rates: (10.0, 5000.0), median_life: 1.5, mean_spell: 0.3,
           udp_share: 0.0, full_share: 0.0, other_lengths: 60..=78 },
    // Queries, calls and chat.
    Kind { alive: 12_000.0, rates: (3.0, 60.0), median_life: 0.4, mean_spell: 1.0,
           udp_share: 0.5, full_share: 0.01, other_lengths: 64..=280 },
];

impl Kind {
    /// Little's law.
    fn arrivals_a_second(&self) -> f64 {
        self.alive / (self.median_life * (LIFE_SPREAD.powi(2) / 2.0).exp())
    }
}

/// Times are seconds from the start.
#[derive(Debug)]
struct Flow {
    kind: &'static Kind,
    key: FlowKey,
    full_length: u32,
    mean_rate: f64,
    rate: f64,
    spell_end: f64,
    end: f64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Event {
    Arrival { kind: u32 },
    Packet { flow: u32 },
}

/// The packets of a link, in order of time. The same seed gives the same packets.
#[derive(Debug)]
pub struct Backbone {
    dice: Dice,
    end: u64,
    flows: Vec<Flow>,
    /// Places in `flows` whose flow is over.
    free: Vec<u32>,
    /// Each flow's next packet and each kind's next arrival, by nanoseconds from the start.
    events: BinaryHeap<Reverse<(u64, Event)>>,
}

impl Backbone {
    pub fn new(seed: u64, length: Duration) -> Self {
        let dice = Dice(Xoshiro256PlusPlus::seed_from_u64(seed));
        let end = u64::try_from(length.as_nanos()).unwrap_or(u64::MAX);
        let mut link = Self { dice, end, flows: Vec::new(), free: Vec::new(), events: BinaryHeap::new() };
        for (index, kind) in (0..).zip(&KINDS) {
            // The link is busy from the first moment. A flow that is found alive is likelier to be a long one.
            for _ in 0..kind.alive as usize {
                let life = link.dice.log_normal(kind.median_life * LIFE_SPREAD.powi(2).exp(), LIFE_SPREAD);
                let left = life * link.dice.0.random::<f64>();
                link.start_flow(kind, 0.0, left);
            }
            link.await_arrival(index, 0.0);
        }
        link
    }

    /// The time at which the traffic starts.
    pub fn start(&self) -> Timestamp {
        START
    }

    fn await_arrival(&mut self, kind: u32, now: f64) {
        let time = now + self.dice.wait(KINDS[kind as usize].arrivals_a_second());
        self.events.push(Reverse((nanos(time), Event::Arrival { kind })));
    }

    fn start_flow(&mut self, kind: &'static Kind, now: f64, life: f64) {
        let mut flow = Flow {
            kind,
            key: self.dice.key(kind.udp_share),
            // Plain Ethernet for most, then PPPoE and tunnels.
            full_length: self.dice.one_of(&[1514, 1514, 1514, 1514, 1506, 1434, 1294]),
            mean_rate: self.dice.pareto(kind.rates),
            rate: 0.0,
            spell_end: now,
            end: now + life,
        };
        let Some(first) = flow.next_packet(now, &mut self.dice) else { return };
        let place = self.free.pop().unwrap_or(self.flows.len() as u32);
        match self.flows.get_mut(place as usize) {
            Some(old) => *old = flow,
            None => self.flows.push(flow),
        }
        self.events.push(Reverse((nanos(first), Event::Packet { flow: place })));
    }
}

impl Iterator for Backbone {
    type Item = (Timestamp, Headers);

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let mut next = self.events.peek_mut().filter(|next| next.0.0 < self.end)?;
            let Reverse((time, event)) = *next;
            let now = time as f64 / 1e9;
            match event {
                Event::Packet { flow: place } => {
                    let flow = &mut self.flows[place as usize];
                    if let Some(later) = flow.next_packet(now, &mut self.dice) {
                        next.0.0 = nanos(later).max(time);
                    } else {
                        PeekMut::pop(next);
                        self.free.push(place);
                    }
                    return Some((START + Duration::from_nanos(time), flow.packet(&mut self.dice)));
                }
                Event::Arrival { kind: index } => {
                    PeekMut::pop(next);
                    let kind = &KINDS[index as usize];
                    let life = self.dice.log_normal(kind.median_life, LIFE_SPREAD);
                    self.start_flow(kind, now, life);
                    self.await_arrival(index, now);
                }
            }
        }
    }
}

impl Flow {
    /// When the flow sends next, unless it ends first.
    fn next_packet(&mut self, mut now: f64, dice: &mut Dice) -> Option<f64> {
        while now < self.end {
            let next = now + dice.wait(self.rate);
            if next < self.spell_end {
                return (next < self.end).then_some(next);
            }
            // Exponential waits have no memory, so one that outlasts its spell may be drawn again in the next.
            now = self.spell_end;
            self.spell_end += dice.wait(1.0 / self.kind.mean_spell);
            self.rate = self.mean_rate * dice.pace();
        }
        None
    }

    fn packet(&self, Dice(rng): &mut Dice) -> Headers {
        let is_full = rng.random::<f64>() < self.kind.full_share;
        let longer_header = if self.key.src_addr().is_ipv6() { 20 } else { 0 };
        let length =
            if is_full { self.full_length } else { rng.random_range(self.kind.other_lengths.clone()) + longer_header };
        Headers { checksum: Some(rng.random_range(1..=u16::MAX)), ..Headers::new(self.key, length) }
    }
}

/// Rounds up, so that a time that was made from nanoseconds never comes back earlier.
fn nanos(seconds: f64) -> u64 {
    (seconds * 1e9).ceil() as u64
}

#[derive(Debug)]
struct Dice(Xoshiro256PlusPlus);

impl Dice {
    /// The time to the next of events that come at `rate` a second. At rate 0 it is infinite.
    fn wait(&mut self, rate: f64) -> f64 {
        self.0.sample::<f64, _>(Exp1) / rate
    }

    fn log_normal(&mut self, median: f64, spread: f64) -> f64 {
        median * (spread * self.0.sample::<f64, _>(StandardNormal)).exp()
    }

    fn pareto(&mut self, (least, most): (f64, f64)) -> f64 {
        let beyond_most = (least / most).powf(PARETO_SHAPE);
        least / self.0.random_range(beyond_most..1.0).powf(1.0 / PARETO_SHAPE)
    }

    /// A factor on a flow's rate, with a mean of 1.
    fn pace(&mut self) -> f64 {
        let median = (-PACE_SPREAD.powi(2) / 2.0).exp() / (1.0 - PAUSE_CHANCE);
        if self.0.random_bool(PAUSE_CHANCE) { 0.0 } else { self.log_normal(median, PACE_SPREAD) }
    }

    fn one_of<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.0.random_range(0..choices.len())]
    }

    /// From a server to a client. A few servers are far more popular than the rest, which gives coarser keys
    /// large flows of their own.
    fn key(&mut self, udp_share: f64) -> FlowKey {
        let rank = 65_535_f64.powf(self.0.random::<f64>().sqrt()) as u16;
        // An odd factor scatters the popular servers over prefixes, and maps no two to one.
        let (server, client) = (rank.wrapping_mul(40_503), self.0.random());
        let is_v6 = self.0.random_bool(IPV6_SHARE);
        let address = |side: u8, host: u16| -> IpAddr {
            let [net, low] = host.to_be_bytes();
            if is_v6 {
                Ipv6Addr::new(0x2001, 0xdb8, u16::from_be_bytes([side, net]), 0, 0, 0, 0, low.into()).into()
            } else {
                Ipv4Addr::new(198, 18 + side, net, low).into()
            }
        };
        let (proto, service) = if self.0.random_bool(udp_share) {
            (FlowKey::UDP, self.one_of(&[443, 443, 443, 53, 3478, 4500]))
        } else {
            (FlowKey::TCP, self.one_of(&[443, 443, 443, 443, 80, 993, 22]))
        };
        FlowKey::new(address(0, server), address(1, client), proto, service, self.0.random_range(32_768..61_000))
    }
}
