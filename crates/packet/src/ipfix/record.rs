//! Makes a sample of one data record.

use std::net::IpAddr;

use flowpick_detect::FlowKey;

// Information elements, by their names at IANA.
const PACKET_DELTA_COUNT: u16 = 2;
const PROTOCOL_IDENTIFIER: u16 = 4;
const SOURCE_TRANSPORT_PORT: u16 = 7;
const SOURCE_IPV4_ADDRESS: u16 = 8;
const DESTINATION_TRANSPORT_PORT: u16 = 11;
const DESTINATION_IPV4_ADDRESS: u16 = 12;
const SOURCE_IPV6_ADDRESS: u16 = 27;
const DESTINATION_IPV6_ADDRESS: u16 = 28;
const OBSERVATION_POINT_ID: u16 = 138;
const DOT1Q_VLAN_ID: u16 = 243;
const DOT1Q_PRIORITY: u16 = 244;
const LAYER2_OCTET_DELTA_COUNT: u16 = 352;

/// One sampled packet.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct IpfixSample {
    /// `None` for a frame without IP.
    ///
    /// A record does not say whether its packet was a fragment. A first fragment comes with its real ports, and a
    /// later IPv6 fragment with protocol 44, so fragments need a `sample` action with a point of their own.
    pub key: Option<FlowKey>,
    /// The frame's length where it was sampled, without FCS.
    pub length: u32,
    /// The `obs_domain_id` of the `sample` action.
    pub domain: u32,
    /// The `obs_point_id` of the `sample` action.
    pub point: u32,
    /// The outer tag's priority and VID. DEI is not exported, and reads as 0.
    pub vlan: Option<u16>,
}

#[derive(Debug, Default)]
pub(super) struct Record {
    src: Option<IpAddr>,
    dst: Option<IpAddr>,
    proto: u8,
    sport: u16,
    dport: u16,
    point: u32,
    vid: Option<u16>,
    priority: u16,
    packets: u64,
    bytes: Option<u64>,
}

impl Record {
    pub(super) fn set(&mut self, element: u16, value: &[u8]) {
        // An exporter may send a number in fewer bytes than its type has.
        let number = || value.iter().fold(0u64, |number, byte| number << 8 | u64::from(*byte));
        match element {
            SOURCE_IPV4_ADDRESS | SOURCE_IPV6_ADDRESS => self.src = address(value),
            DESTINATION_IPV4_ADDRESS | DESTINATION_IPV6_ADDRESS => self.dst = address(value),
            PROTOCOL_IDENTIFIER => self.proto = number() as u8,
            SOURCE_TRANSPORT_PORT => self.sport = number() as u16,
            DESTINATION_TRANSPORT_PORT => self.dport = number() as u16,
            OBSERVATION_POINT_ID => self.point = number() as u32,
            DOT1Q_VLAN_ID => self.vid = Some(number() as u16 & 0x0fff),
            DOT1Q_PRIORITY => self.priority = number() as u16 & 7,
            PACKET_DELTA_COUNT => self.packets = number(),
            LAYER2_OCTET_DELTA_COUNT => self.bytes = Some(number()),
            _ => {}
        }
    }

    /// `None` when the record gives no frame length.
    pub(super) fn sample(&self, domain: u32) -> Option<IpfixSample> {
        // Both counts come multiplied by a rounded inverse of the probability, which the division takes out again.
        let length = u32::try_from(self.bytes?.checked_div(self.packets)?).ok()?;
        let addresses = self.src.zip(self.dst).filter(|(src, dst)| src.is_ipv4() == dst.is_ipv4());
        let key = addresses.map(|(src, dst)| FlowKey::new(src, dst, self.proto, self.sport, self.dport));
        Some(IpfixSample {
            key,
            length,
            domain,
            point: self.point,
            vlan: self.vid.map(|vid| self.priority << 13 | vid),
        })
    }
}

fn address(value: &[u8]) -> Option<IpAddr> {
    <[u8; 4]>::try_from(value).map(IpAddr::from).or_else(|_| <[u8; 16]>::try_from(value).map(IpAddr::from)).ok()
}
