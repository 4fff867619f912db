//! Big-endian reading that cannot overrun, and writing that can also just measure.

use std::time::Duration;

use super::{DecodeError, EncodeError};
use crate::Counters;

pub(super) type Decoded<T> = Result<T, DecodeError>;

pub(super) trait Wire: Sized {
    fn write(&self, out: &mut impl Sink);
    fn read(input: &mut Reader<'_>) -> Decoded<Self>;
}

#[derive(Clone, Copy)]
pub(super) struct Reader<'a>(pub(super) &'a [u8]);

impl<'a> Reader<'a> {
    pub(super) fn get<T: Wire>(&mut self) -> Decoded<T> {
        T::read(self)
    }

    pub(super) fn take(&mut self, count: usize) -> Decoded<&'a [u8]> {
        self.0.split_off(..count).ok_or(DecodeError::Short)
    }

    pub(super) fn skip(&mut self, count: usize) -> Decoded<&mut Self> {
        self.take(count)?;
        Ok(self)
    }

    pub(super) fn rest(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.0).to_vec()
    }

    /// Takes a structure that has its own length at `offset`.
    pub(super) fn record(&mut self, offset: usize) -> Decoded<Self> {
        let length = usize::from(Self(self.0).skip(offset)?.get::<u16>()?);
        if length < offset + 2 {
            return Err(DecodeError::Invalid("length"));
        }
        self.take(length).map(Self)
    }

    /// Takes a type, a length and a value, and then the padding that the length leaves out.
    pub(super) fn padded_record(&mut self) -> Decoded<(u16, Self)> {
        let mut record = self.record(2)?;
        self.skip(padding(record.0.len()).min(self.0.len()))?;
        Ok((record.get()?, *record.skip(2)?))
    }

    pub(super) fn text(&mut self, room: usize) -> Decoded<String> {
        let text = self.take(room)?.split(|byte| *byte == 0).next().unwrap_or_default();
        Ok(String::from_utf8_lossy(text).into_owned())
    }
}

pub(super) fn padding(length: usize) -> usize {
    length.next_multiple_of(8) - length
}

pub(super) trait Sink: Sized {
    fn bytes(&mut self, bytes: &[u8]) -> &mut Self;
    fn zeros(&mut self, count: usize) -> &mut Self;
    fn position(&self) -> usize;
    fn patch(&mut self, at: usize, value: u16);
    fn reject(&mut self, error: EncodeError);

    fn put(&mut self, value: &impl Wire) -> &mut Self {
        value.write(self);
        self
    }

    /// Writes a structure, and then its length into the two bytes that it left at `offset`.
    fn record(&mut self, offset: usize, write: impl FnOnce(&mut Self) -> &mut Self) -> &mut Self {
        let start = self.position();
        write(self);
        // A length that does not fit is caught when the whole message is measured.
        self.patch(start + offset, (self.position() - start) as u16);
        self
    }

    /// Writes a type, a length and a value.
    fn typed(&mut self, kind: u16, write: impl FnOnce(&mut Self) -> &mut Self) -> &mut Self {
        self.record(2, |out| write(out.put(&kind).zeros(2)))
    }

    /// Pads what `write` writes to a multiple of eight bytes.
    fn padded(&mut self, write: impl FnOnce(&mut Self) -> &mut Self) -> &mut Self {
        let start = self.position();
        write(self);
        self.zeros(padding(self.position() - start))
    }

    fn text(&mut self, text: &str, room: usize) -> &mut Self {
        let length = text.floor_char_boundary(room - 1);
        self.bytes(&text.as_bytes()[..length]).zeros(room - length)
    }
}

pub(super) struct Buffer<'a> {
    pub(super) bytes: &'a mut Vec<u8>,
    pub(super) error: Option<EncodeError>,
}

impl Sink for Buffer<'_> {
    fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        self.bytes.extend_from_slice(bytes);
        self
    }

    fn zeros(&mut self, count: usize) -> &mut Self {
        self.bytes.resize(self.bytes.len() + count, 0);
        self
    }

    fn position(&self) -> usize {
        self.bytes.len()
    }

    fn patch(&mut self, at: usize, value: u16) {
        self.bytes[at..at + 2].copy_from_slice(&value.to_be_bytes());
    }

    fn reject(&mut self, error: EncodeError) {
        self.error = Some(error);
    }
}

struct Ruler(usize);

impl Sink for Ruler {
    fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        self.zeros(bytes.len())
    }

    fn zeros(&mut self, count: usize) -> &mut Self {
        self.0 += count;
        self
    }

    fn position(&self) -> usize {
        self.0
    }

    fn patch(&mut self, _: usize, _: u16) {}

    fn reject(&mut self, _: EncodeError) {}
}

pub(super) fn measure(value: &impl Wire) -> usize {
    Ruler(0).put(value).0
}

macro_rules! integers {
    ($($integer:ty),*) => {$(
        impl Wire for $integer {
            fn write(&self, out: &mut impl Sink) {
                out.bytes(&self.to_be_bytes());
            }

            fn read(input: &mut Reader<'_>) -> Decoded<Self> {
                let (bytes, rest) = input.0.split_first_chunk().ok_or(DecodeError::Short)?;
                input.0 = rest;
                Ok(Self::from_be_bytes(*bytes))
            }
        }
    )*};
}

integers!(u8, u16, u32, u64);

impl<T: Wire + Default + Copy, const N: usize> Wire for [T; N] {
    fn write(&self, out: &mut impl Sink) {
        self.iter().for_each(|item| item.write(out));
    }

    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        let mut items = [T::default(); N];
        for item in &mut items {
            *item = input.get()?;
        }
        Ok(items)
    }
}

/// A list runs to the end of its input.
impl<T: Wire> Wire for Vec<T> {
    fn write(&self, out: &mut impl Sink) {
        self.iter().for_each(|item| item.write(out));
    }

    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        std::iter::from_fn(|| (!input.0.is_empty()).then(|| input.get())).collect()
    }
}

impl Wire for Duration {
    fn write(&self, out: &mut impl Sink) {
        out.put(&u32::try_from(self.as_secs()).unwrap_or(u32::MAX)).put(&self.subsec_nanos());
    }

    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        // Switches that do not keep an age fill both words with ones.
        Ok(Self::new(input.get::<u32>()?.into(), input.get::<u32>()?.min(999_999_999)))
    }
}

impl Wire for Counters {
    fn write(&self, out: &mut impl Sink) {
        out.put(&self.packets).put(&self.bytes);
    }

    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        Ok(Self { packets: input.get()?, bytes: input.get()? })
    }
}
