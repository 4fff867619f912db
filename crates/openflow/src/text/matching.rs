//! Matches and fields as text.

use std::fmt::{self, Display, Formatter};
use std::net::{Ipv4Addr, Ipv6Addr};

use super::{hex, hex_bytes, port_name};
use crate::{Field, FieldMatch, Match};

/// Open vSwitch's words for an Ethernet type and an IP protocol, the most specific first.
const PROTOCOLS: [(&str, u128, Option<u128>); 14] = [
    ("icmp", 0x0800, Some(1)),
    ("tcp", 0x0800, Some(6)),
    ("udp", 0x0800, Some(17)),
    ("sctp", 0x0800, Some(132)),
    ("ip", 0x0800, None),
    ("icmp6", 0x86dd, Some(58)),
    ("tcp6", 0x86dd, Some(6)),
    ("udp6", 0x86dd, Some(17)),
    ("sctp6", 0x86dd, Some(132)),
    ("ipv6", 0x86dd, None),
    ("arp", 0x0806, None),
    ("rarp", 0x8035, None),
    ("mpls", 0x8847, None),
    ("mplsm", 0x8848, None),
];

impl Display for Match {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (eth_type, ip_proto) = (self.exact(Field::EthType), self.exact(Field::IpProto));
        let protocol = PROTOCOLS.iter().find(|entry| Some(entry.1) == eth_type && entry.2.or(ip_proto) == ip_proto);

        let mut words: Vec<(u8, String)> = protocol.iter().map(|entry| (0, entry.0.to_owned())).collect();
        for entry in self.fields() {
            let place = match entry.field {
                Field::EthType if protocol.is_some() => continue,
                Field::IpProto if protocol.is_some_and(|protocol| protocol.2.is_some()) => continue,
                Field::VlanVid | Field::VlanPcp | Field::VlanTci => continue,
                Field::Reg(_) | Field::Xreg(_) | Field::Xxreg(_) => 1,
                Field::Metadata => 2,
                Field::InPort => 3,
                Field::EthSrc => 5,
                Field::EthDst | Field::EthType | Field::Ipv4Src | Field::Ipv4Dst | Field::Ipv6Src | Field::Ipv6Dst => 6,
                _ => 7,
            };
            words.push((place, format!("{}={}", match_name(entry.field), masked_value(entry))));
        }
        words.extend(vlan(self.vlan_tci()).into_iter().map(|word| (4, word)));
        words.extend(self.unknown().iter().map(|oxm| (8, format!("oxm({})", hex_bytes(oxm, "")))));
        words.sort_by_key(|(place, _)| *place);
        f.write_str(&super::join(words.iter().map(|(_, word)| word), ","))
    }
}

fn vlan((tci, mask): (u16, u16)) -> Vec<String> {
    let (vid, pcp) = (format!("dl_vlan={}", tci & 0xfff), format!("dl_vlan_pcp={}", tci >> 13));
    match (tci & Field::VLAN_PRESENT != 0, mask) {
        (_, 0) => vec![],
        (true, 0x1fff) => vec![vid],
        (true, 0xf000) => vec![pcp],
        (true, 0xffff) => vec![vid, pcp],
        (false, 0xffff) => vec![format!("vlan_tci={tci:#06x}")],
        _ => vec![format!("vlan_tci={tci:#06x}/{mask:#06x}")],
    }
}

/// Matches use older names than actions do.
fn match_name(field: Field) -> String {
    let name = match field {
        Field::InPort => "in_port",
        Field::EthDst => "dl_dst",
        Field::EthSrc => "dl_src",
        Field::EthType => "dl_type",
        Field::Ipv4Src => "nw_src",
        Field::Ipv4Dst => "nw_dst",
        Field::IpFrag => "nw_frag",
        Field::TcpSrc | Field::UdpSrc | Field::SctpSrc => "tp_src",
        Field::TcpDst | Field::UdpDst | Field::SctpDst => "tp_dst",
        _ => return field.to_string(),
    };
    name.to_owned()
}

fn masked_value(entry: &FieldMatch) -> String {
    let FieldMatch { field, value: number, mask } = *entry;
    let prefix = mask.count_ones();
    match field {
        Field::IpFrag => {
            let name = match (number, mask) {
                (0, 1 | 3) => "no",
                (1, 1) => "yes",
                (1, 3) => "first",
                (0, 2) => "not_later",
                _ => "later",
            };
            name.to_owned()
        }
        _ if entry.is_exact() => value(field, number),
        Field::Ipv4Src | Field::Ipv4Dst | Field::Ipv6Src | Field::Ipv6Dst
            if prefix + mask.trailing_zeros() == u32::from(field.bits()) =>
        {
            format!("{}/{prefix}", value(field, number))
        }
        Field::EthDst | Field::EthSrc | Field::Ipv4Src | Field::Ipv4Dst | Field::Ipv6Src | Field::Ipv6Dst => {
            format!("{}/{}", value(field, number), value(field, mask))
        }
        Field::Reg(_) | Field::Xreg(_) | Field::Xxreg(_) | Field::Metadata => format!("{}/{mask:#x}", hex(number)),
        _ => format!("{number:#x}/{mask:#x}"),
    }
}

pub(super) fn value(field: Field, number: u128) -> String {
    match field {
        Field::InPort => port_name(number as u32),
        Field::EthDst | Field::EthSrc => hex_bytes(&number.to_be_bytes()[10..], ":"),
        Field::EthType => format!("{number:#06x}"),
        Field::Ipv4Src | Field::Ipv4Dst => Ipv4Addr::from_bits(number as u32).to_string(),
        Field::Ipv6Src | Field::Ipv6Dst => Ipv6Addr::from_bits(number).to_string(),
        Field::Metadata | Field::VlanTci | Field::Reg(_) | Field::Xreg(_) | Field::Xxreg(_) => hex(number),
        Field::UdpPayload(_) | Field::IpPayload(_) => hex(number),
        _ => number.to_string(),
    }
}

/// A field's name in `set_field`, and in the actions that take a run of its bits.
pub(super) fn names(field: Field) -> (String, String) {
    let (short, long) = match field {
        Field::InPort => ("in_port_oxm", "OXM_OF_IN_PORT"),
        Field::Metadata => ("metadata", "OXM_OF_METADATA"),
        Field::EthDst => ("eth_dst", "NXM_OF_ETH_DST"),
        Field::EthSrc => ("eth_src", "NXM_OF_ETH_SRC"),
        Field::EthType => ("eth_type", "NXM_OF_ETH_TYPE"),
        Field::VlanVid => ("vlan_vid", "OXM_OF_VLAN_VID"),
        Field::VlanPcp => ("vlan_pcp", "OXM_OF_VLAN_PCP"),
        Field::VlanTci => ("vlan_tci", "NXM_OF_VLAN_TCI"),
        Field::IpProto => ("nw_proto", "NXM_OF_IP_PROTO"),
        Field::Ipv4Src => ("ip_src", "NXM_OF_IP_SRC"),
        Field::Ipv4Dst => ("ip_dst", "NXM_OF_IP_DST"),
        Field::Ipv6Src => ("ipv6_src", "NXM_NX_IPV6_SRC"),
        Field::Ipv6Dst => ("ipv6_dst", "NXM_NX_IPV6_DST"),
        Field::IpFrag => ("ip_frag", "NXM_NX_IP_FRAG"),
        Field::TcpSrc => ("tcp_src", "NXM_OF_TCP_SRC"),
        Field::TcpDst => ("tcp_dst", "NXM_OF_TCP_DST"),
        Field::UdpSrc => ("udp_src", "NXM_OF_UDP_SRC"),
        Field::UdpDst => ("udp_dst", "NXM_OF_UDP_DST"),
        Field::SctpSrc => ("sctp_src", "OXM_OF_SCTP_SRC"),
        Field::SctpDst => ("sctp_dst", "OXM_OF_SCTP_DST"),
        Field::UdpPayload(_) => ("udp_payload", "udp_payload"),
        Field::IpPayload(_) => ("ip_payload", "ip_payload"),
        Field::FrameLength => ("frame_len", "frame_len"),
        Field::Reg(index) => return (format!("reg{index}"), format!("NXM_NX_REG{index}")),
        Field::Xreg(index) => return (format!("xreg{index}"), format!("OXM_OF_PKT_REG{index}")),
        Field::Xxreg(index) => return (format!("xxreg{index}"), format!("NXM_NX_XXREG{index}")),
    };
    (short.to_owned(), long.to_owned())
}

impl Display for Field {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(&names(*self).0)
    }
}
