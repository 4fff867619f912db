//! The fields that rules match and actions change.

use std::ops::Range;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Field {
    // A field comes after its prerequisites, because matches are written in this order.
    InPort,
    Metadata,
    EthDst,
    EthSrc,
    EthType,
    /// Twelve bits of VID, and [`Field::VLAN_PRESENT`].
    VlanVid,
    VlanPcp,
    /// Nicira: the priority in bits 13 to 15, [`Field::VLAN_PRESENT`], and the VID.
    VlanTci,
    IpProto,
    Ipv4Src,
    Ipv4Dst,
    Ipv6Src,
    Ipv6Dst,
    /// Nicira: bit 0 is set in any fragment, and bit 1 in all but the first.
    IpFrag,
    TcpSrc,
    TcpDst,
    UdpSrc,
    UdpDst,
    SctpSrc,
    SctpDst,
    /// Nicira: registers 0 to 15, of 32 bits.
    Reg(u8),
    /// Registers 2n (the high half) and 2n + 1.
    Xreg(u8),
    /// Registers 4n (the highest quarter) to 4n + 3.
    Xxreg(u8),
    /// NoviFlow: this many bytes (1 to 16) of the UDP payload, at the offset of the table's [`crate::PayloadTable`].
    UdpPayload(u8),
    /// NoviFlow: the same, of the IP payload.
    IpPayload(u8),
    /// The frame's length in bytes. Only the model switch has it.
    FrameLength,
}

impl Field {
    pub const VLAN_PRESENT: u16 = 0x1000;

    pub fn bits(self) -> u16 {
        match self {
            Self::IpFrag => 2,
            Self::VlanPcp => 3,
            Self::IpProto => 8,
            Self::VlanVid => 13,
            Self::EthType | Self::VlanTci | Self::FrameLength => 16,
            Self::TcpSrc | Self::TcpDst | Self::UdpSrc | Self::UdpDst | Self::SctpSrc | Self::SctpDst => 16,
            Self::InPort | Self::Ipv4Src | Self::Ipv4Dst | Self::Reg(_) => 32,
            Self::EthDst | Self::EthSrc => 48,
            Self::Metadata | Self::Xreg(_) => 64,
            Self::Ipv6Src | Self::Ipv6Dst | Self::Xxreg(_) => 128,
            Self::UdpPayload(bytes) | Self::IpPayload(bytes) => 8 * u16::from(bytes.clamp(1, 16)),
        }
    }

    /// The mask of an exact match.
    pub fn full_mask(self) -> u128 {
        ones(self.bits())
    }

    /// The source and destination port fields of an IP protocol.
    pub fn ports(proto: u8) -> Option<(Self, Self)> {
        match proto {
            6 => Some((Self::TcpSrc, Self::TcpDst)),
            17 => Some((Self::UdpSrc, Self::UdpDst)),
            132 => Some((Self::SctpSrc, Self::SctpDst)),
            _ => None,
        }
    }

    /// The 32-bit registers that make up this field, the most significant first.
    pub(crate) fn registers(self) -> Range<u8> {
        let (index, count) = match self {
            Self::Reg(index) => (index, 1),
            Self::Xreg(index) => (index, 2),
            Self::Xxreg(index) => (index, 4),
            _ => (0, 0),
        };
        index.saturating_mul(count)..index.saturating_add(1).saturating_mul(count)
    }

    pub fn whole(self) -> Subfield {
        self.slice(0, self.bits())
    }

    pub fn slice(self, offset: u16, bits: u16) -> Subfield {
        Subfield { field: self, offset, bits }
    }
}

/// A run of a field's bits. Bit 0 is the least significant.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Subfield {
    pub field: Field,
    pub offset: u16,
    pub bits: u16,
}

impl Subfield {
    /// The run's bits, in their place in the field.
    pub fn mask(self) -> u128 {
        ones(self.bits).checked_shl(self.offset.into()).unwrap_or(0)
    }
}

fn ones(bits: u16) -> u128 {
    !u128::MAX.checked_shl(bits.into()).unwrap_or(0)
}
