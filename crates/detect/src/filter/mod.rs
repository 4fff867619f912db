//! Which packets a monitor looks at.

mod text;

use std::net::IpAddr;
use std::ops::RangeInclusive;

pub use text::{parse_prefix, parse_protocol};

use crate::{FlowKey, KeySpec, Prefix, Prefixes};

crate::words! {
    FilterField {
        Src = "src",
        Dst = "dst",
        /// The source or the destination.
        Prefix = "prefix",
        Proto = "proto",
        Sport = "sport",
        Dport = "dport",
        /// The source port or the destination port.
        Port = "port",
    }
}

/// A packet passes if it matches some item of every list that has any. Written as `dst=198.19.0.0/16 dport=53,123`.
///
/// The lists are kept sorted and merged, so that filters which differ only in spelling are equal.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct Filter {
    src: Prefixes,
    dst: Prefixes,
    prefix: Prefixes,
    proto: Vec<u8>,
    sport: Vec<RangeInclusive<u16>>,
    dport: Vec<RangeInclusive<u16>>,
    port: Vec<RangeInclusive<u16>>,
}

impl Filter {
    pub fn is_empty(&self) -> bool {
        self.proto.is_empty()
            && !self.has_ports()
            && [&self.src, &self.dst, &self.prefix].iter().all(|nets| nets.is_empty())
    }

    /// The items of all lists, after merging.
    pub(crate) fn items(&self) -> usize {
        let nets = [&self.src, &self.dst, &self.prefix].map(|nets| nets.as_slice().len());
        nets.into_iter().chain([&self.sport, &self.dport, &self.port].map(Vec::len)).sum::<usize>() + self.proto.len()
    }

    fn has_ports(&self) -> bool {
        [&self.sport, &self.dport, &self.port].iter().any(|ports| !ports.is_empty())
    }

    /// Ports were asked for, and only of protocols that have none.
    pub fn is_impossible(&self) -> bool {
        self.has_ports() && !self.proto.is_empty() && !self.proto.iter().copied().any(FlowKey::has_ports)
    }

    /// `key` is a packet's, or a rule key of [`Self::widen`]'s key.
    pub fn passes(&self, key: &FlowKey) -> bool {
        let within =
            |nets: &Prefixes, ends: &[IpAddr]| nets.is_empty() || ends.iter().any(|end| nets.holds((*end).into()));
        let among = |ranges: &[RangeInclusive<u16>], ports: &[u16]| {
            let is_listed = |port: &u16| {
                ranges.get(ranges.partition_point(|range| range.end() < port)).is_some_and(|range| range.contains(port))
            };
            ranges.is_empty() || FlowKey::has_ports(key.proto) && ports.iter().any(is_listed)
        };
        (self.proto.is_empty() || self.proto.contains(&key.proto))
            && among(&self.sport, &[key.sport])
            && among(&self.dport, &[key.dport])
            && among(&self.port, &[key.sport, key.dport])
            && within(&self.src, &[key.src_addr()])
            && within(&self.dst, &[key.dst_addr()])
            && within(&self.prefix, &[key.src_addr(), key.dst_addr()])
    }

    /// The narrowest key with all of `key` in it, under which the packets of one count rule all pass or all fail.
    pub fn widen(&self, key: KeySpec) -> KeySpec {
        let mut wide = KeySpec {
            src: Prefix::deciding(key.src, self.src.longest().chain(self.prefix.longest())),
            dst: Prefix::deciding(key.dst, self.dst.longest().chain(self.prefix.longest())),
            proto: key.proto,
            sport: key.sport || !self.sport.is_empty() || !self.port.is_empty(),
            dport: key.dport || !self.dport.is_empty() || !self.port.is_empty(),
        };
        wide.proto |= !self.proto.is_empty() && !wide.rules_match_proto();
        wide
    }
}
