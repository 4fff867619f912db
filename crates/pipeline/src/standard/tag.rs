//! The metadata that a packet carries through a lane's sample tables, and that comes back with a packet-in.

use flowpick_openflow::{Field, Instruction, Match};

use crate::odds::Odds;

const LANE_SHIFT: u32 = Odds::BITS;
const PATTERN_SHIFT: u32 = 24;
const PATTERN_MASK: u64 = 0xffff << PATTERN_SHIFT;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Tag {
    pub(crate) lane: usize,
    pub(crate) odds: Odds,
    /// What the checksum samplers hold a checksum against.
    pub(crate) pattern: u16,
}

impl Tag {
    /// The packet has no count rule. Alone, this says that it has no chance of being sampled either.
    pub(super) const UNCOUNTED: u64 = 1 << 23;
    /// Set in every tag.
    pub(super) const TAGGED: u64 = 1 << 40;
    /// The bits of metadata that flowpick uses.
    pub(crate) const MASK: u64 = (Self::TAGGED << 1) - 1;

    pub(super) fn encode(self) -> u64 {
        let pattern = u64::from(self.pattern) << PATTERN_SHIFT;
        Self::TAGGED | pattern | Self::UNCOUNTED | (self.lane as u64) << LANE_SHIFT | self.odds.encode()
    }

    /// Reads metadata, or the part of it that fits in a cookie.
    pub(crate) fn decode(bits: u64) -> Option<Self> {
        let odds = Odds::decode(bits).filter(|_| bits & Self::UNCOUNTED != 0 && bits & !Self::MASK == 0)?;
        Some(Self { lane: (bits >> LANE_SHIFT & 7) as usize, odds, pattern: (bits >> PATTERN_SHIFT) as u16 })
    }

    pub(super) fn matches(self) -> Match {
        self.matches_pattern_bits(u16::MAX)
    }

    /// Matches this tag, but only these bits of its pattern.
    pub(super) fn matches_pattern_bits(self, bits: u16) -> Match {
        let mask = Self::MASK & !PATTERN_MASK | u64::from(bits) << PATTERN_SHIFT;
        Match::any().with_masked(Field::Metadata, self.encode(), mask)
    }

    pub(super) fn has(flag: u64) -> Match {
        Match::any().with_masked(Field::Metadata, flag, flag)
    }

    pub(super) fn write(value: u64) -> Instruction {
        Instruction::WriteMetadata { value, mask: Self::MASK }
    }
}
