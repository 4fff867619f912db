//! Numbers in the byte order of whichever machine wrote the capture.

use crate::array;

/// Callers check lengths first; a number past the end reads as 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Order {
    Little,
    Big,
}

impl Order {
    /// The order in which the first four of `bytes` spell `magic`.
    pub(super) fn of(bytes: &[u8], magic: u32) -> Option<Self> {
        [Self::Little, Self::Big].into_iter().find(|order| order.u32(bytes, 0) == magic)
    }

    #[inline(always)]
    pub(super) fn u16(self, bytes: &[u8], offset: usize) -> u16 {
        array(bytes, offset)
            .map_or(0, |n| if self == Self::Big { u16::from_be_bytes(n) } else { u16::from_le_bytes(n) })
    }

    #[inline(always)]
    pub(super) fn u32(self, bytes: &[u8], offset: usize) -> u32 {
        array(bytes, offset)
            .map_or(0, |n| if self == Self::Big { u32::from_be_bytes(n) } else { u32::from_le_bytes(n) })
    }

    /// The first `N` numbers of 32 bits, with one test of the order for all of them.
    #[inline(always)]
    pub(super) fn words<const N: usize>(self, bytes: &[u8]) -> [u32; N] {
        let words = bytes.as_chunks().0.first_chunk().copied().unwrap_or([[0; 4]; N]);
        if self == Self::Big { words.map(u32::from_be_bytes) } else { words.map(u32::from_le_bytes) }
    }

    pub(super) fn i64(self, bytes: &[u8], offset: usize) -> i64 {
        array(bytes, offset)
            .map_or(0, |n| if self == Self::Big { i64::from_be_bytes(n) } else { i64::from_le_bytes(n) })
    }
}
