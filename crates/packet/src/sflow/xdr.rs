//! XDR (RFC 4506), read in place. No length is believed before it is checked against what is there.

#[derive(Debug, Clone, Copy)]
pub(super) struct Xdr<'a>(pub(super) &'a [u8]);

impl<'a> Xdr<'a> {
    #[inline(always)]
    pub(super) fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        let (bytes, rest) = self.0.split_first_chunk()?;
        self.0 = rest;
        Some(*bytes)
    }

    #[inline(always)]
    pub(super) fn word(&mut self) -> Option<u32> {
        self.array().map(u32::from_be_bytes)
    }

    #[inline(always)]
    pub(super) fn words<const N: usize>(&mut self) -> Option<[u32; N]> {
        let (bytes, rest) = self.0.split_at_checked(4 * N)?;
        self.0 = rest;
        let (words, _) = bytes.as_chunks();
        Some(std::array::from_fn(|index| u32::from_be_bytes(words[index])))
    }

    /// Bytes behind their length. Some agents leave out the padding of the last ones.
    #[inline(always)]
    pub(super) fn opaque(&mut self) -> Option<&'a [u8]> {
        let length = self.word()? as usize;
        let bytes = self.0.get(..length)?;
        self.0 = self.0.get(length.next_multiple_of(4)..).unwrap_or_default();
        Some(bytes)
    }

    /// A sample or a record: its enterprise and format in one word, and its body.
    #[inline(always)]
    pub(super) fn tagged(&mut self) -> Option<(u32, Self)> {
        Some((self.word()?, Self(self.opaque()?)))
    }
}
