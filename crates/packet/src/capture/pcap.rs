//! The classic pcap format.

use std::io::Read;

use flowpick_detect::Timestamp;

use super::input::Input;
use super::order::Order;
use super::{Fault, Frame, LONGEST_PACKET, wire_length};
use crate::LinkType;

/// A magic number, the nanoseconds in a tick, and the size of a record's header. The last is Kuznetzov's variant.
const VARIANTS: [(u32, u64, usize); 3] = [(0xa1b2_c3d4, 1000, 16), (0xa1b2_3c4d, 1, 16), (0xa1b2_cd34, 1000, 24)];
const HAS_FCS_LENGTH: u32 = 1 << 26;

#[derive(Debug)]
pub(super) struct Pcap {
    pub(super) link: LinkType,
    order: Order,
    tick: u64,
    record_header: usize,
    snap_length: u32,
    fcs: u32,
}

impl Pcap {
    /// Reads the file header, or nothing if the magic number is another format's.
    pub(super) fn start(input: &mut Input<impl Read>) -> Result<Option<Self>, Fault> {
        let start = input.peek_some(4)?;
        let variant = VARIANTS.iter().find_map(|&(magic, tick, size)| Some((Order::of(start, magic)?, tick, size)));
        let Some((order, tick, record_header)) = variant else { return Ok(None) };
        let header = input.take(24)?;
        let link = order.u32(header, 20);
        let fcs = if link & HAS_FCS_LENGTH == 0 { 0 } else { (link >> 28) * 2 };
        Ok(Some(Self {
            link: LinkType(link as u16),
            order,
            tick,
            record_header,
            snap_length: order.u32(header, 16),
            fcs,
        }))
    }

    #[inline(always)]
    pub(super) fn frame<'a>(&self, input: &'a mut Input<impl Read>) -> Result<Frame<'a>, Fault> {
        let [seconds, ticks, captured, original] = self.order.words(input.peek(16)?);
        // Some writers overstep the snap length, and some the packet's length, but none oversteps both.
        if captured > LONGEST_PACKET || (self.snap_length != 0 && captured > self.snap_length.max(original)) {
            return Err(Fault::AbsurdLength(captured));
        }
        Ok(Frame {
            time: Timestamp(u64::from(seconds) * 1_000_000_000 + u64::from(ticks) * self.tick),
            link: self.link,
            length: wire_length(captured, original, self.fcs)?,
            data: &input.take(self.record_header + captured as usize)?[self.record_header..],
        })
    }
}
