//! Size classes, which turn a sampler of packets into a sampler of bytes.

/// Frames of under 128 bytes, of under 256, and so on. The last class has all from 8,192 bytes up.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SizeClass(pub(crate) u8);

impl SizeClass {
    pub(crate) const BITS: u8 = 3;
    const COUNT: u8 = 1 << Self::BITS;

    pub(crate) fn all() -> impl DoubleEndedIterator<Item = Self> {
        (0..Self::COUNT).map(Self)
    }

    pub(crate) fn of(frame_len: u16) -> Self {
        Self(((frame_len >> 6).max(1).ilog2() as u8).min(Self::COUNT - 1))
    }

    /// Ternary patterns, as value and mask, that cover each frame length once and lie within one class.
    pub(crate) fn patterns() -> impl Iterator<Item = (u16, u16)> {
        std::iter::once((0, !127)).chain((7..16).map(|bit| (1 << bit, u16::MAX << bit)))
    }

    pub(crate) fn shortest(self) -> u16 {
        64 << self.0
    }

    /// The size that sets the class's probability: its middle, which for 1,514 bytes is 1,536.
    pub(crate) fn typical(self) -> u64 {
        96 << self.0
    }
}
