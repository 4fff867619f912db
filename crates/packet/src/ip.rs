//! Reads a flow key from an IP packet.
//!
//! The packet's own length field is not trusted: segmentation offload leaves it 0.

use flowpick_detect::{Family, FlowKey};

use crate::{Headers, array, be16};

const HOP_BY_HOP: u8 = 0;
const ROUTING: u8 = 43;
pub(crate) const FRAGMENT: u8 = 44;
const AUTHENTICATION: u8 = 51;
const DESTINATION_OPTIONS: u8 = 60;

#[inline(always)]
pub(crate) fn read(packet: &[u8], headers: &mut Headers) -> Option<()> {
    match packet.first()? {
        0x45..=0x4f => finish(v4(packet)?, headers),
        0x60..=0x6f => finish(v6(packet)?, headers),
        _ => return None,
    }
    Some(())
}

#[inline(always)]
fn finish((mut key, fragment, transport): (FlowKey, bool, &[u8]), headers: &mut Headers) {
    let checksum = checksum_offset(key.proto);
    if !fragment && (checksum.is_some() || FlowKey::has_ports(key.proto)) {
        (key.sport, key.dport) = be16(transport, 0).zip(be16(transport, 2)).unwrap_or_default();
        headers.checksum = checksum.and_then(|offset| be16(transport, offset));
    }
    headers.key = Some(key);
    headers.fragment = fragment;
}

#[inline]
pub(crate) fn checksum_offset(proto: u8) -> Option<usize> {
    match proto {
        FlowKey::TCP => Some(16),
        FlowKey::UDP => Some(6),
        _ => None,
    }
}

/// Whether `bytes` start with an IP header whose length fits a frame of `frame_length`.
pub(crate) fn is_plausible(bytes: &[u8], frame_length: u32) -> bool {
    let length = match bytes.first() {
        Some(0x45..=0x4f) => be16(bytes, 2).map(u32::from).filter(|length| *length >= 20),
        Some(0x60..=0x6f) => be16(bytes, 4).map(|payload| u32::from(payload) + 40),
        _ => None,
    };
    length.is_some_and(|length| length <= frame_length)
}

#[inline(always)]
fn v4(packet: &[u8]) -> Option<(FlowKey, bool, &[u8])> {
    let header: &[u8; 20] = packet.first_chunk()?;
    let address = |offset| array(header, offset).map(|bytes| u128::from(u32::from_le_bytes(bytes)).to_le_bytes());
    let key =
        FlowKey { family: Family::V4, src: address(12)?, dst: address(16)?, proto: header[9], sport: 0, dport: 0 };
    let fragment = be16(header, 6)? & 0x3fff != 0;
    Some((key, fragment, packet.get(usize::from(header[0] & 0x0f) * 4..).unwrap_or_default()))
}

/// Walks the extension headers that Open vSwitch walks, so that a key from a capture matches a rule on a switch.
fn v6(packet: &[u8]) -> Option<(FlowKey, bool, &[u8])> {
    let (src, dst) = (array(packet, 8)?, array(packet, 24)?);
    let (mut proto, mut rest, mut fragment) = (packet[6], &packet[40..], false);
    while let [next, length, ..] = *rest {
        let size = match proto {
            HOP_BY_HOP | ROUTING | DESTINATION_OPTIONS => (usize::from(length) + 1) * 8,
            AUTHENTICATION => (usize::from(length) + 2) * 4,
            FRAGMENT => {
                let place = be16(rest, 2).unwrap_or_default();
                // With no offset and no more to come, the packet is whole (RFC 6946).
                fragment |= place & 0xfff9 != 0;
                // A later fragment goes on with payload, which must not be taken for headers.
                if place & 0xfff8 == 0 { 8 } else { rest.len() }
            }
            _ => break,
        };
        (proto, rest) = (next, rest.get(size..).unwrap_or_default());
    }
    Some((FlowKey { family: Family::V6, src, dst, proto, sport: 0, dport: 0 }, fragment, rest))
}
