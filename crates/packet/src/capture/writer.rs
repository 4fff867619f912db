//! Writes classic pcap.

use std::io::{self, Write};

use flowpick_detect::Timestamp;
use pcap_file::pcap::{self, PcapHeader, PcapWriteError, RawPcapPacket};

use crate::LinkType;

const SNAP_LENGTH: u32 = 262_144;

/// A pcap file with times in microseconds. It does not buffer: wrap a file in a `BufWriter`.
#[derive(Debug)]
pub struct PcapWriter<W: Write>(pcap::PcapWriter<W>);

impl<W: Write> PcapWriter<W> {
    pub fn new(writer: W, link: LinkType) -> io::Result<Self> {
        let header = PcapHeader {
            snaplen: SNAP_LENGTH,
            datalink: u32::from(link.0).into(),
            ts_resolution: pcap::PcapTsResolution::MicroSecond,
            endianness: pcap_file::Endianness::Little,
            ..PcapHeader::default()
        };
        pcap::PcapWriter::with_header(writer, header).map(Self).map_err(into_io)
    }

    /// Adds what was captured of a frame that had `length` bytes on the wire.
    pub fn write(&mut self, time: Timestamp, captured: &[u8], length: u32) -> io::Result<()> {
        let data = captured.get(..length.min(SNAP_LENGTH) as usize).unwrap_or(captured);
        let packet = RawPcapPacket {
            ts_sec: u32::try_from(time.0 / 1_000_000_000).unwrap_or(u32::MAX),
            ts_frac: (time.0 % 1_000_000_000 / 1000) as u32,
            incl_len: data.len() as u32,
            orig_len: length,
            data: data.into(),
        };
        self.0.write_raw_packet(&packet).map(drop).map_err(into_io)
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.0.flush().map_err(into_io)
    }

    pub fn into_inner(self) -> W {
        self.0.into_inner()
    }
}

/// Keeps the kind of an I/O error, by which callers know a closed pipe.
fn into_io(error: PcapWriteError) -> io::Error {
    let mut causes = std::iter::successors(Some(&error as &dyn std::error::Error), |error| error.source());
    match causes.find_map(|cause| cause.downcast_ref::<io::Error>()) {
        Some(cause) => io::Error::new(cause.kind(), cause.to_string()),
        None => io::Error::other(error),
    }
}
