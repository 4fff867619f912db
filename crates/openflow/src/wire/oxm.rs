//! Fields and matches, as extensible match entries (OXMs).

use super::bytes::{Decoded, Reader, Sink, Wire};
use super::{DecodeError, EncodeError};
use crate::{Field, FieldMatch, Match};

pub(super) const NOVIFLOW: u32 = 0xff00_0002;
const FLOWPICK: u32 = 0x0002_464c;

const NXM_0: u16 = 0;
const NXM_1: u16 = 1;
const BASIC: u16 = 0x8000;
const PACKET_REGISTERS: u16 = 0x8001;
const EXPERIMENTER: u16 = 0xffff;
const FIRST_XXREG: u8 = 111;
const MATCH_TYPE_OXM: u16 = 1;

/// Classes and numbers. A field is written under its first entry; Open vSwitch uses the later ones in its own actions.
const NUMBERS: [(Field, u16, u8); 32] = [
    (Field::InPort, BASIC, 0),
    (Field::Metadata, BASIC, 2),
    (Field::EthDst, BASIC, 3),
    (Field::EthSrc, BASIC, 4),
    (Field::EthType, BASIC, 5),
    (Field::VlanVid, BASIC, 6),
    (Field::VlanPcp, BASIC, 7),
    (Field::IpProto, BASIC, 10),
    (Field::Ipv4Src, BASIC, 11),
    (Field::Ipv4Dst, BASIC, 12),
    (Field::TcpSrc, BASIC, 13),
    (Field::TcpDst, BASIC, 14),
    (Field::UdpSrc, BASIC, 15),
    (Field::UdpDst, BASIC, 16),
    (Field::SctpSrc, BASIC, 17),
    (Field::SctpDst, BASIC, 18),
    (Field::Ipv6Src, BASIC, 26),
    (Field::Ipv6Dst, BASIC, 27),
    (Field::EthDst, NXM_0, 1),
    (Field::EthSrc, NXM_0, 2),
    (Field::EthType, NXM_0, 3),
    (Field::VlanTci, NXM_0, 4),
    (Field::IpProto, NXM_0, 6),
    (Field::Ipv4Src, NXM_0, 7),
    (Field::Ipv4Dst, NXM_0, 8),
    (Field::TcpSrc, NXM_0, 9),
    (Field::TcpDst, NXM_0, 10),
    (Field::UdpSrc, NXM_0, 11),
    (Field::UdpDst, NXM_0, 12),
    (Field::Ipv6Src, NXM_1, 19),
    (Field::Ipv6Dst, NXM_1, 20),
    (Field::IpFrag, NXM_1, 26),
];

fn width(field: Field) -> usize {
    usize::from(field.bits().div_ceil(8))
}

/// What comes before an OXM's value.
#[derive(Clone, Copy)]
pub(super) struct Header {
    class: u16,
    number: u8,
    pub(super) masked: bool,
    /// Of the value and the mask.
    length: usize,
    experimenter: Option<u32>,
}

impl Header {
    fn of(field: Field, masked: bool) -> Option<Self> {
        let (class, number, experimenter) = match field {
            Field::Reg(index @ ..16) => (NXM_1, index, None),
            Field::Xreg(index @ ..8) => (PACKET_REGISTERS, index, None),
            Field::Xxreg(index @ ..4) => (NXM_1, FIRST_XXREG + index, None),
            Field::UdpPayload(1..=16) => (EXPERIMENTER, 1, Some(NOVIFLOW)),
            Field::IpPayload(1..=16) => (EXPERIMENTER, 2, Some(NOVIFLOW)),
            Field::FrameLength => (EXPERIMENTER, 1, Some(FLOWPICK)),
            _ => NUMBERS.iter().find(|entry| entry.0 == field).map(|entry| (entry.1, entry.2, None))?,
        };
        Some(Self { class, number, masked, length: width(field) << u8::from(masked), experimenter })
    }

    /// The field that the header names, whatever length it gives.
    pub(super) fn named(self) -> Option<Field> {
        let payload = (self.length >> u8::from(self.masked)).clamp(1, 16) as u8;
        match (self.class, self.number, self.experimenter) {
            (NXM_1, index @ ..16, _) => Some(Field::Reg(index)),
            (NXM_1, number @ FIRST_XXREG..115, _) => Some(Field::Xxreg(number - FIRST_XXREG)),
            (PACKET_REGISTERS, index @ ..8, _) => Some(Field::Xreg(index)),
            (_, 1, Some(NOVIFLOW)) => Some(Field::UdpPayload(payload)),
            (_, 2, Some(NOVIFLOW)) => Some(Field::IpPayload(payload)),
            (_, 1, Some(FLOWPICK)) => Some(Field::FrameLength),
            (class, number, _) => {
                NUMBERS.iter().find(|entry| (entry.1, entry.2) == (class, number)).map(|entry| entry.0)
            }
        }
    }

    pub(super) fn field(self) -> Option<Field> {
        self.named().filter(|field| self.length == width(*field) << u8::from(self.masked))
    }

    pub(super) fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        let (class, [number, mut length]) = (input.get()?, input.get::<[u8; 2]>()?);
        let mut experimenter = None;
        if class == EXPERIMENTER {
            length = length.checked_sub(4).ok_or(DecodeError::Invalid("experimenter field"))?;
            experimenter = Some(input.get()?);
        }
        Ok(Self { class, number: number >> 1, masked: number & 1 == 1, length: length.into(), experimenter })
    }
}

pub(super) fn write_header<S: Sink>(out: &mut S, field: Field, masked: bool) -> &mut S {
    let Some(header) = Header::of(field, masked) else {
        out.reject(EncodeError::OutOfRange(field));
        return out;
    };
    out.put(&header.class).put(&(header.number << 1 | u8::from(masked)));
    match header.experimenter {
        Some(experimenter) => out.put(&(header.length as u8 + 4)).put(&experimenter),
        None => out.put(&(header.length as u8)),
    }
}

pub(super) fn write_entry<S: Sink>(out: &mut S, entry: FieldMatch) -> &mut S {
    let (unused, masked) = (16 - width(entry.field), !entry.is_exact());
    if entry.value > entry.field.full_mask() {
        out.reject(EncodeError::OutOfRange(entry.field));
    }
    write_header(out, entry.field, masked).bytes(&entry.value.to_be_bytes()[unused..]);
    if masked { out.bytes(&entry.mask.to_be_bytes()[unused..]) } else { out }
}

/// Takes one OXM, and gives `None` if the codec does not know it.
pub(super) fn read_entry(input: &mut Reader<'_>) -> Decoded<Option<FieldMatch>> {
    let header = Header::read(input)?;
    let payload = input.take(header.length)?;
    let number = |bytes: &[u8]| bytes.iter().fold(0, |number, byte| number << 8 | u128::from(*byte));
    Ok(header.field().and_then(|field| {
        let (value, mask) = payload.split_at(width(field));
        let mask = field.full_mask() & if header.masked { number(mask) } else { u128::MAX };
        Some(FieldMatch { field, value: number(value), mask }).filter(|entry| entry.value <= field.full_mask())
    }))
}

/// Every field whose header occurs anywhere in `bytes`, perhaps by chance.
pub(crate) fn fields_named_in(bytes: &[u8]) -> impl Iterator<Item = Field> {
    bytes.windows(4).filter_map(|window| Header::read(&mut Reader(window)).ok()?.field())
}

impl Wire for Match {
    fn write(&self, out: &mut impl Sink) {
        out.padded(|out| {
            out.typed(MATCH_TYPE_OXM, |out| {
                let out = self.fields().iter().fold(out, |out, entry| write_entry(out, *entry));
                self.unknown().iter().fold(out, |out, oxm| out.bytes(oxm))
            })
        });
    }

    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        let (MATCH_TYPE_OXM, mut entries) = input.padded_record()? else {
            return Err(DecodeError::Invalid("type of match"));
        };
        let mut matches = Self::roomy();
        while !entries.0.is_empty() {
            let before = entries.0;
            match read_entry(&mut entries)? {
                Some(entry) if matches.get(entry.field).is_none() => {
                    matches = matches.with_masked(entry.field, entry.value, entry.mask);
                }
                _ => matches.add_unknown(before[..before.len() - entries.0.len()].to_vec()),
            }
        }
        Ok(matches)
    }
}
