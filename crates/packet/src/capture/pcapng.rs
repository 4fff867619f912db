//! The pcapng format.

use std::io::Read;

use flowpick_detect::Timestamp;

use super::input::Input;
use super::order::Order;
use super::{Fault, Frame, LONGEST_PACKET, wire_length};
use crate::LinkType;

const SECTION: u32 = 0x0a0d_0d0a;
const INTERFACE: u32 = 1;
const OBSOLETE_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
const ENHANCED_PACKET: u32 = 6;
const BYTE_ORDER_MARK: u32 = 0x1a2b_3c4d;

const IF_TSRESOL: u16 = 9;
const IF_FCSLEN: u16 = 13;
const IF_TSOFFSET: u16 = 14;
const PACKET_FLAGS: u16 = 2;

/// The longest block that is held in memory: a packet and its options.
const LONGEST_READ: u32 = 2 * LONGEST_PACKET;
/// The longest block that is passed over, such as a log of TLS keys.
const LONGEST_SKIPPED: u32 = 256 << 20;
const MOST_INTERFACES: usize = 65_536;
const NANOS: u128 = 1_000_000_000;

#[derive(Debug)]
pub(super) struct PcapNg {
    order: Order,
    interfaces: Vec<Interface>,
    /// A simple packet block has no time, and gets that of the packet before it.
    time: Timestamp,
}

impl PcapNg {
    /// Reads the first section header, or nothing if the magic number is another format's.
    pub(super) fn start(input: &mut Input<impl Read>) -> Result<Option<Self>, Fault> {
        if Order::of(input.peek_some(4)?, SECTION).is_none() {
            return Ok(None);
        }
        let mut reader = Self { order: Order::Little, interfaces: Vec::new(), time: Timestamp(0) };
        reader.pass_other_block(input)?;
        Ok(Some(reader))
    }

    /// Deals with the next block unless it holds a packet, and says whether it did.
    #[inline]
    pub(super) fn pass_other_block(&mut self, input: &mut Input<impl Read>) -> Result<bool, Fault> {
        match self.order.u32(input.peek(4)?, 0) {
            ENHANCED_PACKET | SIMPLE_PACKET | OBSOLETE_PACKET => return Ok(false),
            SECTION => self.section(input)?,
            INTERFACE if self.interfaces.len() == MOST_INTERFACES => {
                return Err(Fault::TooManyInterfaces(MOST_INTERFACES));
            }
            INTERFACE => self.interfaces.push(Interface::parse(self.order, self.body(input, 8)?)),
            _ => self.skip(input, 0)?,
        }
        Ok(true)
    }

    /// Reads the packet block that comes next.
    #[inline]
    pub(super) fn frame<'a>(&mut self, input: &'a mut Input<impl Read>) -> Result<Frame<'a>, Fault> {
        let order = self.order;
        let kind = order.u32(input.peek(4)?, 0);
        if kind == SIMPLE_PACKET {
            return self.simple_frame(self.body(input, 4)?);
        }
        let body = self.body(input, 20)?;
        let interface =
            self.interface(if kind == OBSOLETE_PACKET { order.u16(body, 0).into() } else { order.u32(body, 0) })?;
        let [_, time_high, time_low, captured, original] = order.words(body);
        let Some((data, rest)) = body[20..].split_at_checked(captured as usize) else {
            return Err(Fault::AbsurdLength(captured));
        };
        let flags = options(order, &rest[rest.len() % 4..]).find(|(code, _)| *code == PACKET_FLAGS);
        let own_fcs = flags.map(|(_, flags)| (order.u32(flags, 0) >> 5) & 0x0f).filter(|fcs| *fcs != 0);
        let length = wire_length(captured, original, own_fcs.unwrap_or(interface.fcs))?;
        self.time = interface.time(u64::from(time_high) << 32 | u64::from(time_low));
        Ok(Frame { time: self.time, link: interface.link, length, data })
    }

    fn simple_frame<'a>(&self, body: &'a [u8]) -> Result<Frame<'a>, Fault> {
        let interface = self.interface(0)?;
        let original = self.order.u32(body, 0);
        let captured = if interface.snap_length == 0 { original } else { original.min(interface.snap_length) };
        let data = body[4..].get(..captured as usize).unwrap_or(&body[4..]);
        Ok(Frame {
            time: self.time,
            link: interface.link,
            length: wire_length(captured, original, interface.fcs)?,
            data,
        })
    }

    #[inline]
    fn interface(&self, id: u32) -> Result<Interface, Fault> {
        match self.interfaces.get(id as usize) {
            Some(interface) => Ok(*interface),
            None => Err(Fault::NoInterface(id)),
        }
    }

    fn section(&mut self, input: &mut Input<impl Read>) -> Result<(), Fault> {
        let header = input.peek(16)?;
        self.order = Order::of(&header[8..], BYTE_ORDER_MARK).ok_or(Fault::NoByteOrder)?;
        let (major, minor) = (self.order.u16(header, 12), self.order.u16(header, 14));
        if major != 1 {
            return Err(Fault::Version(major, minor));
        }
        self.interfaces.clear();
        self.skip(input, 16)
    }

    /// The length of the next block, whose body must have at least `least` bytes.
    #[inline]
    fn length(&self, input: &mut Input<impl Read>, least: u32, most: u32) -> Result<u32, Fault> {
        let length = self.order.u32(input.peek(8)?, 4);
        if (least + 12..=most).contains(&length) { Ok(length) } else { Err(Fault::AbsurdLength(length)) }
    }

    #[inline(always)]
    fn body<'a>(&self, input: &'a mut Input<impl Read>, least: u32) -> Result<&'a [u8], Fault> {
        let length = self.length(input, least, LONGEST_READ)?;
        let size = length.next_multiple_of(4) as usize;
        let (block, trailer) = input.take(size)?.split_at(size - 4);
        self.check_trailer(length, trailer)?;
        Ok(&block[8..])
    }

    fn skip(&self, input: &mut Input<impl Read>, least: u32) -> Result<(), Fault> {
        let length = self.length(input, least, LONGEST_SKIPPED)?;
        input.skip(length.next_multiple_of(4) as usize - 4)?;
        self.check_trailer(length, input.take(4)?)
    }

    /// Some old writers leave the padding out of a length, though not out of the block.
    #[inline]
    fn check_trailer(&self, length: u32, trailer: &[u8]) -> Result<(), Fault> {
        let again = self.order.u32(trailer, 0);
        if again.div_ceil(4) == length.div_ceil(4) { Ok(()) } else { Err(Fault::LengthsDiffer(length, again)) }
    }
}

#[derive(Debug, Clone, Copy)]
struct Interface {
    link: LinkType,
    snap_length: u32,
    fcs: u32,
    tick: Tick,
    offset_seconds: i64,
}

#[derive(Debug, Clone, Copy)]
enum Tick {
    /// The usual case, which needs no division for each packet.
    Nanos(u128),
    PerSecond(u128),
}

impl Interface {
    fn parse(order: Order, body: &[u8]) -> Self {
        let (link, snap_length) = (LinkType(order.u16(body, 0)), order.u32(body, 4));
        let mut interface = Self { link, snap_length, fcs: 0, tick: Tick::Nanos(1000), offset_seconds: 0 };
        for option in options(order, &body[8..]) {
            match option {
                (IF_TSRESOL, &[power @ ..=9]) => interface.tick = Tick::Nanos(NANOS / 10u128.pow(power.into())),
                (IF_TSRESOL, &[power @ 0x80..=0xff]) => interface.tick = Tick::PerSecond(1 << (power & 0x7f)),
                (IF_TSRESOL, &[power]) => interface.tick = Tick::PerSecond(10u128.saturating_pow(power.into())),
                // The specification says bits and gives an example in bytes, so writers differ.
                (IF_FCSLEN, &[length]) => interface.fcs = if length < 8 { length } else { length / 8 }.into(),
                (IF_TSOFFSET, value) => interface.offset_seconds = order.i64(value, 0),
                _ => {}
            }
        }
        interface
    }

    #[inline]
    fn time(&self, ticks: u64) -> Timestamp {
        let nanos = match self.tick {
            Tick::Nanos(nanos) => u128::from(ticks) * nanos,
            Tick::PerSecond(per_second) => u128::from(ticks) * NANOS / per_second,
        };
        let shifted = nanos.saturating_add_signed(i128::from(self.offset_seconds) * NANOS as i128);
        Timestamp(u64::try_from(shifted).unwrap_or(u64::MAX))
    }
}

/// Codes and values, up to the end mark or the first malformed option.
fn options(order: Order, mut bytes: &[u8]) -> impl Iterator<Item = (u16, &[u8])> {
    std::iter::from_fn(move || {
        let (code, length) = (order.u16(bytes, 0), usize::from(order.u16(bytes, 2)));
        let value = bytes.get(4..4 + length).filter(|_| code != 0)?;
        bytes = bytes.get(4 + length.next_multiple_of(4)..).unwrap_or_default();
        Some((code, value))
    })
}
