//! Rule keys as OpenFlow matches, and back.

use flowpick_detect::{Family, FlowKey, KeySpec};
use flowpick_openflow::{Field, Match};

pub(crate) const IPV4: u16 = 0x0800;
pub(crate) const IPV6: u16 = 0x86dd;

/// Count rules never overlap within a lane, so they share one priority.
pub(crate) const PRIORITY: u16 = 100;

/// Together, these match every IP packet.
pub(crate) fn ip() -> [Match; 2] {
    [IPV4, IPV6].map(|kind| Match::any().with(Field::EthType, kind))
}

pub(crate) fn may_match_ip(matches: &Match) -> bool {
    ip().iter().any(|ip| ip.overlaps(matches))
}

/// Matches the packets with this rule key. `None` if no packet has it.
pub(crate) fn matches(spec: &KeySpec, key: &FlowKey) -> Option<Match> {
    let (kind, src, dst) = address_fields(key.family)?;
    let ports = Field::ports(key.proto);
    if spec.rule_key(key) != *key || (ports.is_none() && has_port(key)) {
        return None;
    }
    let mut matches = Match::any().with(Field::EthType, kind);
    for (field, prefix, address) in [(src, spec.src, key.src), (dst, spec.dst, key.dst)] {
        let length = prefix.map_or(0, |prefix| prefix.bits(key.family));
        matches = matches.with_prefix(field, u128::from_be_bytes(address) >> (128 - field.bits()), length);
    }
    if spec.rules_match_proto() {
        matches = matches.with(Field::IpProto, key.proto);
    }
    if let Some((sport, dport)) = ports {
        for (field, wanted, port) in [(sport, spec.sport, key.sport), (dport, spec.dport, key.dport)] {
            if wanted {
                matches = matches.with(field, port);
            }
        }
    }
    Some(matches)
}

/// Whether the key rules out fragments, whose ports are 0.
pub(crate) fn has_port(key: &FlowKey) -> bool {
    key.sport != 0 || key.dport != 0
}

/// The key that [`matches`] would have been given. Other fields are passed over.
pub(crate) fn key(matches: &Match) -> Option<FlowKey> {
    let value = |field| matches.get(field).map_or(0, |entry| entry.value);
    let family = match value(Field::EthType) as u16 {
        IPV4 => Family::V4,
        IPV6 => Family::V6,
        _ => return None,
    };
    let (_, src, dst) = address_fields(family)?;
    let address = |field: Field| (value(field) << (128 - field.bits())).to_be_bytes();
    let proto = value(Field::IpProto) as u8;
    let (sport, dport) = Field::ports(proto).map_or((0, 0), |(sport, dport)| (value(sport), value(dport)));
    Some(FlowKey { family, src: address(src), dst: address(dst), proto, sport: sport as u16, dport: dport as u16 })
}

fn address_fields(family: Family) -> Option<(u16, Field, Field)> {
    match family {
        Family::V4 => Some((IPV4, Field::Ipv4Src, Field::Ipv4Dst)),
        Family::V6 => Some((IPV6, Field::Ipv6Src, Field::Ipv6Dst)),
        Family::Any => None,
    }
}
