//! Packet headers, capture files, and IPFIX and sFlow datagrams.

mod builder;
mod capture;
mod headers;
mod ip;
mod ipfix;
mod link;
mod sflow;

pub use builder::FrameBuilder;
pub use capture::{Batch, Capture, CaptureError, Fault, Frame, PcapWriter, ReadAhead, UnknownLink};
pub use headers::Headers;
pub use ipfix::{IpfixCounters, IpfixDecoder, IpfixSample};
pub use link::LinkType;
pub use sflow::{
    DataSource, FlowSample, OpenFlowPort, SampledPacket, SflowBuilder, SflowDatagram, SflowError, SflowSample, Wrapping,
};

/// The `N` bytes at `offset`, if that many were captured.
#[inline(always)]
fn array<const N: usize>(bytes: &[u8], offset: usize) -> Option<[u8; N]> {
    bytes.get(offset..)?.first_chunk().copied()
}

#[inline(always)]
fn be16(bytes: &[u8], offset: usize) -> Option<u16> {
    array(bytes, offset).map(u16::from_be_bytes)
}
