//! Exact counts of frames. They are the truth that flowpick is held to, so they do not use its header parser.

use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::hash::BuildHasher;
use std::net::IpAddr;
use std::ops::AddAssign;

use etherparse::{LaxNetSlice, LaxSlicedPacket};
use flowpick_detect::{FlowKey, KeyFields, KeySpec, Unit};

use crate::wire::TAG_OFFSET;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Count {
    pub packets: u64,
    pub bytes: u64,
}

impl Count {
    pub fn volume(self, unit: Unit) -> u64 {
        match unit {
            Unit::Bytes => self.bytes,
            Unit::Packets => self.packets,
        }
    }
}

impl AddAssign for Count {
    fn add_assign(&mut self, other: Self) {
        self.packets += other.packets;
        self.bytes += other.bytes;
    }
}

/// Two tallies are equal when they saw the same frames, bit for bit, in any order.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Tally {
    /// Every frame, with or without IP.
    pub total: Count,
    /// By five-tuple.
    pub flows: HashMap<FlowKey, Count>,
    /// How many frames had each value of the outer VLAN tag: priority, drop bit and VID.
    pub tags: BTreeMap<u16, u64>,
    digest: u64,
}

impl Tally {
    pub(crate) fn record(&mut self, frame: &[u8]) {
        let count = Count { packets: 1, bytes: frame.len() as u64 };
        self.total += count;
        self.digest = self.digest.wrapping_add(foldhash::quality::FixedState::default().hash_one(frame));
        if let Some(&[0x81, 0x00, high, low] | &[0x88, 0xa8, high, low]) = frame.get(TAG_OFFSET..TAG_OFFSET + 4) {
            *self.tags.entry(u16::from_be_bytes([high, low])).or_default() += 1;
        }
        if let Some(key) = five_tuple(frame) {
            *self.flows.entry(key).or_default() += count;
        }
    }

    pub fn merge(&mut self, other: &Self) {
        self.total += other.total;
        self.digest = self.digest.wrapping_add(other.digest);
        other.flows.iter().for_each(|(key, count)| *self.flows.entry(*key).or_default() += *count);
        other.tags.iter().for_each(|(tag, frames)| *self.tags.entry(*tag).or_default() += frames);
    }

    /// What a monitor with this key and unit should report, largest first.
    pub fn volumes(&self, spec: &KeySpec, unit: Unit) -> Vec<(KeyFields, u64)> {
        let mut merged: BTreeMap<FlowKey, u64> = BTreeMap::new();
        for (key, count) in &self.flows {
            *merged.entry(spec.flow_key(key)).or_default() += count.volume(unit);
        }
        let mut volumes: Vec<_> = merged.iter().map(|(key, volume)| (spec.fields(key), *volume)).collect();
        volumes.sort_by_key(|(_, volume)| std::cmp::Reverse(*volume));
        volumes
    }

    /// The volume of all frames that have IP.
    pub fn ip_volume(&self, unit: Unit) -> u64 {
        self.flows.values().map(|count| count.volume(unit)).sum()
    }
}

/// Thousands of flows would bury the message of a failed assertion.
impl fmt::Debug for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { total, flows, tags, digest } = self;
        write!(f, "{total:?} in {} flows, tags {tags:x?}, digest {digest:016x}", flows.len())
    }
}

fn five_tuple(frame: &[u8]) -> Option<FlowKey> {
    let net = LaxSlicedPacket::from_ethernet(frame).ok()?.net?;
    let (src, dst): (IpAddr, IpAddr) = match &net {
        LaxNetSlice::Ipv4(ip) => (ip.header().source_addr().into(), ip.header().destination_addr().into()),
        LaxNetSlice::Ipv6(ip) => (ip.header().source_addr().into(), ip.header().destination_addr().into()),
        LaxNetSlice::Arp(_) => return None,
    };
    let payload = net.ip_payload_ref()?;
    let (sport, dport) = match *payload.payload {
        [a, b, c, d, ..] if !payload.fragmented => (u16::from_be_bytes([a, b]), u16::from_be_bytes([c, d])),
        _ => (0, 0),
    };
    Some(FlowKey::new(src, dst, payload.ip_number.0, sport, dport))
}
