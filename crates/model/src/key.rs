//! Packets and matches, packed into the same few words, so that matching is masking and comparing.

use std::hash::{BuildHasher, Hash, Hasher};

use flowpick_detect::{Family, FlowKey};
use flowpick_openflow::{Field, Match};
use flowpick_packet::Headers;

use crate::packet::Packet;

pub(crate) const IPV4: u16 = 0x0800;
pub(crate) const IPV6: u16 = 0x86dd;
/// Headers do not tell what a frame without IP holds. No real Ethernet type is this low.
const NOT_IP: u16 = 0x05ff;

/// A word, and the bit in it where a field starts.
type Place = (usize, u32);

const ETH_TYPE: Place = (0, 0);
const PROTO: Place = (0, 16);
const LENGTH: Place = (0, 24);
const CHECKSUM: Place = (0, 40);
const HAS_CHECKSUM: Place = (0, 56);
const METADATA: Place = (1, 0);
const IN_PORT: Place = (2, 0);
const TCI: Place = (2, 32);
const PCP: Place = (2, 45);
const SOURCE_PORT: Place = (3, 0);
const DESTINATION_PORT: Place = (3, 16);
/// An address takes this word and the next.
const SOURCE: usize = 4;
const DESTINATION: usize = 6;

#[derive(Debug, Clone, Copy, Default, Eq)]
pub(crate) struct Key([u64; 8]);

/// The derived comparison is a call to `memcmp`.
impl PartialEq for Key {
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        (0..8).fold(0, |differs, at| differs | self.0[at] ^ other.0[at]) == 0
    }
}

impl Hash for Key {
    #[inline(always)]
    fn hash<H: Hasher>(&self, state: &mut H) {
        let pair = |at: usize| u128::from(self.0[at]) << 64 | u128::from(self.0[at + 1]);
        state.write_u128(pair(0));
        state.write_u128(pair(2));
        state.write_u128(pair(4));
        state.write_u128(pair(6));
    }
}

impl Key {
    pub(crate) const SHAPES: usize = 3 * 9 * 17;

    /// Packets of one shape have the same Ethernet type, the same priority or no tag, and lengths with as many bits.
    #[inline]
    pub(crate) fn shape(headers: &Headers, vlan: Option<u16>) -> usize {
        let kind = headers.key.as_ref().map_or(0, |key| 1 + usize::from(key.family == Family::V6));
        let tag = vlan.map_or(8, |tci| usize::from(tci >> 13));
        let bits = (headers.length.min(u16::MAX.into()) * 2 + 1).ilog2() as usize;
        (kind * 9 + tag) * 17 + bits
    }

    /// What a table sees of a packet.
    #[inline(always)]
    pub(crate) fn of_packet(packet: &Packet<'_>, metadata: u64, has_checksum: bool) -> Self {
        let (mut key, headers) = (Self::default(), packet.arrived);
        key.add(METADATA, metadata);
        key.add(TCI, packet.vlan().map_or(0, |tci| tci | Field::VLAN_PRESENT).into());
        key.add(HAS_CHECKSUM, has_checksum.into());
        key.add(IN_PORT, packet.in_port.into());
        key.add(LENGTH, headers.length.min(u16::MAX.into()).into());
        key.add(CHECKSUM, headers.checksum.unwrap_or(0).into());
        let Some(FlowKey { family, src, dst, proto, sport, dport }) = headers.key else {
            key.add(ETH_TYPE, NOT_IP.into());
            return key;
        };
        key.add(ETH_TYPE, if family == Family::V6 { IPV6 } else { IPV4 }.into());
        key.add(PROTO, proto.into());
        key.add(SOURCE_PORT, sport.into());
        key.add(DESTINATION_PORT, dport.into());
        key.set_address(SOURCE, src);
        key.set_address(DESTINATION, dst);
        key
    }

    #[inline(always)]
    #[expect(clippy::manual_hash_one, reason = "hash_one is not inlined, and then reads the key back from memory")]
    pub(crate) fn hash_with(self, seed: &impl BuildHasher) -> u64 {
        let mut hasher = seed.build_hasher();
        self.hash(&mut hasher);
        hasher.finish()
    }

    #[inline(always)]
    pub(crate) fn masked(&self, mask: &Self) -> Self {
        let mut masked = *self;
        for at in 0..8 {
            masked.0[at] &= mask.0[at];
        }
        masked
    }

    #[inline]
    fn add(&mut self, (word, shift): Place, value: u64) {
        self.0[word] |= value << shift;
    }

    #[inline]
    fn set_address(&mut self, word: usize, address: [u8; 16]) {
        let address = u128::from_ne_bytes(address);
        (self.0[word], self.0[word + 1]) = (address as u64, (address >> 64) as u64);
    }

    fn add_field(&mut self, field: Field, bits: u128) {
        let place = match field {
            Field::Ipv4Src => return self.set_address(SOURCE, (bits << 96).to_be_bytes()),
            Field::Ipv4Dst => return self.set_address(DESTINATION, (bits << 96).to_be_bytes()),
            Field::Ipv6Src => return self.set_address(SOURCE, bits.to_be_bytes()),
            Field::Ipv6Dst => return self.set_address(DESTINATION, bits.to_be_bytes()),
            Field::InPort => IN_PORT,
            Field::Metadata => METADATA,
            Field::EthType => ETH_TYPE,
            Field::VlanVid => TCI,
            Field::VlanPcp => PCP,
            Field::IpProto => PROTO,
            Field::TcpSrc | Field::UdpSrc | Field::SctpSrc => SOURCE_PORT,
            Field::TcpDst | Field::UdpDst | Field::SctpDst => DESTINATION_PORT,
            Field::FrameLength => LENGTH,
            Field::IpPayload(_) => {
                self.add(HAS_CHECKSUM, 1);
                CHECKSUM
            }
            // The checks refuse every other field.
            _ => return,
        };
        self.add(place, bits as u64);
    }
}

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Pattern {
    pub(crate) value: Key,
    pub(crate) mask: Key,
}

impl Pattern {
    /// Fields that share a place are told apart by their prerequisites, so the match must have been checked.
    pub(crate) fn of(matches: &Match) -> Self {
        let mut pattern = Self::default();
        for entry in matches.fields() {
            pattern.value.add_field(entry.field, entry.value);
            pattern.mask.add_field(entry.field, entry.mask);
        }
        pattern
    }

    #[inline(always)]
    pub(crate) fn matches(&self, key: &Key) -> bool {
        let differs = |at: usize| (key.0[at] ^ self.value.0[at]) & self.mask.0[at];
        differs(0) | differs(1) == 0 && differs(2) | differs(3) | differs(4) | differs(5) | differs(6) | differs(7) == 0
    }

    /// Whether, of the packets with one shape, one port and one value of metadata, it matches all or none.
    pub(crate) fn goes_by_shape(&self) -> bool {
        let length = |key: &Key| (key.0[LENGTH.0] >> LENGTH.1) as u16;
        let (value, mask) = (length(&self.value), length(&self.mask));
        let by_highest_bit = mask.leading_ones() == mask.count_ones() && (value == 0 || value == mask.wrapping_neg());
        let mut known = Key::default();
        [ETH_TYPE, LENGTH].into_iter().for_each(|place| known.add(place, 0xffff));
        known.add(METADATA, u64::MAX);
        known.add(IN_PORT, u32::MAX.into());
        known.add(TCI, Field::VLAN_PRESENT.into());
        known.add(PCP, 7);
        by_highest_bit && self.mask.masked(&known) == self.mask
    }

    /// Lets go of the bits in which `value` differs.
    pub(crate) fn widen(&mut self, value: &Key) {
        for at in 0..8 {
            self.mask.0[at] &= !(self.value.0[at] ^ value.0[at]);
        }
    }
}
