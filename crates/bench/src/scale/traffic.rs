//! The packets that arrive at one switch. Every switch gets as many, whatever the size of the network.

use std::net::Ipv4Addr;
use std::time::Duration;

use flowpick_detect::{FlowKey, Timestamp};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

/// One sample for this many bytes, which takes 3 in 16 of the one-packet flows.
pub(super) const RATE: u32 = 4096;
/// One-packet flows a second at a switch: for 112 samples a second, and for the default budget of 2,000.
pub(super) const LIGHT: u32 = 600;
pub(super) const FULL: u32 = 10_667;
/// A switch carries a strand of each of this many lasting flows, which take turns.
const STRANDS: usize = 4;
const STRAND_PACKETS: u32 = 300;
const STRAND_LENGTH: u32 = 1400;
/// The lasting flow of rank r has strands in proportion to about 1/r.
const RANKS: f64 = 200.0;
/// A switch that was not scheduled for longer than this misses the traffic in between.
const LONGEST_ARREARS: Duration = Duration::from_secs(2);
/// The destination port of the flows whose rules are timed. Their source port is their number.
pub(super) const PROBE_PORT: u16 = 9;

#[derive(Debug)]
pub(super) struct Packet {
    pub(super) time: Timestamp,
    pub(super) key: FlowKey,
    pub(super) length: u32,
    pub(super) lasting: bool,
}

#[derive(Debug)]
pub(super) struct Traffic {
    ranks: [u8; STRANDS],
    turn: usize,
    next_lasting: Timestamp,
    next_single: Timestamp,
    single_gap: Duration,
    random: SmallRng,
}

impl Traffic {
    /// For the switch at `place` among `places`, with `singles` one-packet flows a second.
    pub(super) fn new(now: Timestamp, (place, places): (usize, usize), singles: u32) -> Self {
        let rank = |strand: usize| RANKS.powf((strand * places + place) as f64 / (STRANDS * places) as f64) as u8;
        Self {
            ranks: std::array::from_fn(rank),
            turn: 0,
            next_lasting: now,
            next_single: now,
            single_gap: Duration::from_secs(1) / singles,
            random: SmallRng::seed_from_u64(rand::random()),
        }
    }

    /// The next packet that has arrived by `now`.
    pub(super) fn next(&mut self, now: Timestamp) -> Option<Packet> {
        if now - self.next_lasting > LONGEST_ARREARS {
            (self.next_lasting, self.next_single) = (now, now);
        }
        let time = Some(self.next_lasting.min(self.next_single)).filter(|time| *time <= now)?;
        if time == self.next_lasting {
            self.next_lasting = time + Duration::from_secs(1) / STRAND_PACKETS;
            self.turn = (self.turn + 1) % STRANDS;
            return Some(Packet {
                time,
                key: lasting(self.ranks[self.turn], time),
                length: STRAND_LENGTH,
                lasting: true,
            });
        }
        self.next_single = time + self.single_gap;
        let [a, b, c, d, e, f, g, h] = self.random.random::<u64>().to_be_bytes();
        let key = flow([a, b], [c, d], u16::from_be_bytes([e, f]), 443);
        Some(Packet { time, key, length: 512 + u32::from(u16::from_be_bytes([g, h])) % 512, lasting: false })
    }
}

/// Each rank goes to a new flow every 20 to 40 s.
fn lasting(rank: u8, time: Timestamp) -> FlowKey {
    let life = Timestamp::from_millis(20_000 + u64::from(rank) * 7919 % 20_000);
    flow([0, rank], [0, rank], (time.0 / life.0) as u16, 5201)
}

pub(super) fn probe(number: u16) -> FlowKey {
    flow([1, 1], [1, 1], number, PROBE_PORT)
}

fn flow([a, b]: [u8; 2], [c, d]: [u8; 2], sport: u16, dport: u16) -> FlowKey {
    FlowKey::new(Ipv4Addr::new(198, 18, a, b).into(), Ipv4Addr::new(198, 19, c, d).into(), FlowKey::UDP, sport, dport)
}
