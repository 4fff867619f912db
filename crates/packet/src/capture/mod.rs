//! Capture files, read as a stream.
//!
//! pcap-file writes them, but does not read them here. Its reader reports a cut file and an absurd length as the same
//! unexpected end, and its checks refuse records that real writers make, such as one longer than the snap length.

mod ahead;
mod error;
mod input;
mod order;
mod pcap;
mod pcapng;
mod writer;

use std::collections::BTreeMap;
use std::fmt;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use flowpick_detect::Timestamp;

pub use self::ahead::{Batch, ReadAhead};
pub use self::error::{CaptureError, Fault};
use self::input::Input;
use self::pcap::Pcap;
use self::pcapng::PcapNg;
pub use self::writer::PcapWriter;
use crate::{Headers, LinkType};

/// Twice the largest segment that Linux hands to a card (BIG TCP). Anything longer is taken for damage.
const LONGEST_PACKET: u32 = 1 << 20;

/// One packet as it is in the file.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Frame<'a> {
    pub time: Timestamp,
    pub link: LinkType,
    /// The length on the wire, without the FCS if the file says that it has one.
    pub length: u32,
    pub data: &'a [u8],
}

impl Frame<'_> {
    #[inline(always)]
    pub fn headers(&self) -> Headers {
        Headers::parse(self.link, self.data, self.length)
    }
}

/// Packets that were delivered without a key, because their interface's link type is unknown.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct UnknownLink {
    pub link: LinkType,
    pub packets: u64,
}

impl fmt::Display for UnknownLink {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let plural = if self.packets == 1 { "" } else { "s" };
        write!(f, "skipped {} packet{plural} of the unknown link type {}", self.packets, self.link)
    }
}

#[derive(Debug)]
enum Format {
    Pcap(Pcap),
    PcapNg(PcapNg),
}

/// The packets of a pcap or pcapng stream, gzipped or not, in the file's order. An error is the last item.
pub struct Capture<R = Box<dyn Read + Send>> {
    input: Input<R>,
    format: Format,
    size: Option<u64>,
    packets: u64,
    unknown: BTreeMap<LinkType, u64>,
    finished: bool,
}

impl<R> fmt::Debug for Capture<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Capture").field("format", &self.format).field("packets", &self.packets).finish_non_exhaustive()
    }
}

impl Capture {
    /// Opens a file, or standard input for `-`.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, CaptureError> {
        let path = path.as_ref();
        if path == Path::new("-") {
            return Self::new(Box::new(io::stdin()));
        }
        let failed = |cause| CaptureError::Open { path: path.to_owned(), cause };
        let file = File::open(path).map_err(failed)?;
        let metadata = file.metadata().map_err(failed)?;
        if metadata.is_dir() {
            return Err(failed(io::ErrorKind::IsADirectory.into()));
        }
        Ok(Self { size: metadata.is_file().then_some(metadata.len()), ..Self::new(Box::new(file))? })
    }
}

impl<R: Read> Capture<R> {
    /// Reads the file header. `reader` needs no buffer of its own.
    pub fn new(reader: R) -> Result<Self, CaptureError> {
        let mut input = Input::new(reader).map_err(|error| CaptureError::Header(error.into()))?;
        let format = if let Some(pcap) = Pcap::start(&mut input).map_err(CaptureError::Header)? {
            if !pcap.link.is_known() {
                return Err(CaptureError::UnknownLink(pcap.link));
            }
            Format::Pcap(pcap)
        } else if let Some(pcapng) = PcapNg::start(&mut input).map_err(CaptureError::Header)? {
            Format::PcapNg(pcapng)
        } else {
            let start = input.peek_some(64).map_err(CaptureError::Header)?;
            return Err(error::diagnose(start.get(..64).unwrap_or(start)));
        };
        Ok(Self { input, format, size: None, packets: 0, unknown: BTreeMap::new(), finished: false })
    }

    /// The size of the file, if [`Capture::open`] was given a regular one.
    pub fn size(&self) -> Option<u64> {
        self.size
    }

    /// How much of the file has been consumed. This counts compressed bytes, so it runs up to [`Capture::size`].
    pub fn bytes_read(&self) -> u64 {
        self.input.bytes_read()
    }

    /// What was skipped so far in a file that mixes known and unknown link types.
    pub fn unknown_links(&self) -> Vec<UnknownLink> {
        self.unknown.iter().map(|(&link, &packets)| UnknownLink { link, packets }).collect()
    }

    /// The next packet with its bytes, for callers that need more than its [`Headers`].
    #[inline(always)]
    pub fn next_frame(&mut self) -> Result<Option<Frame<'_>>, CaptureError> {
        // Every way out but a packet leaves this set.
        if std::mem::replace(&mut self.finished, true) {
            return Ok(None);
        }
        let packet = self.packets + 1;
        let offset = loop {
            let offset = self.input.offset();
            let broken = |fault| CaptureError::Broken { packet, offset, fault };
            if self.input.is_at_end().map_err(broken)? {
                return self.check_some_link_was_known().map(|()| None);
            }
            let Format::PcapNg(pcapng) = &mut self.format else { break offset };
            if !pcapng.pass_other_block(&mut self.input).map_err(broken)? {
                break offset;
            }
        };
        let frame = match &mut self.format {
            Format::Pcap(pcap) => pcap.frame(&mut self.input),
            Format::PcapNg(pcapng) => pcapng.frame(&mut self.input).inspect(|frame| {
                if !frame.link.is_known() {
                    *self.unknown.entry(frame.link).or_default() += 1;
                }
            }),
        };
        let frame = frame.map_err(|fault| CaptureError::Broken { packet, offset, fault })?;
        (self.packets, self.finished) = (packet, false);
        Ok(Some(frame))
    }

    /// pcapng may describe a new interface anywhere, so only its end shows that nothing in it could be read.
    fn check_some_link_was_known(&self) -> Result<(), CaptureError> {
        match self.unknown.keys().next() {
            Some(link) if self.unknown.values().sum::<u64>() == self.packets => Err(CaptureError::UnknownLink(*link)),
            _ => Ok(()),
        }
    }
}

impl<R: Read> Iterator for Capture<R> {
    type Item = Result<(Timestamp, Headers), CaptureError>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        match self.next_frame() {
            Ok(Some(frame)) => Some(Ok((frame.time, frame.headers()))),
            Ok(None) => None,
            Err(error) => Some(Err(error)),
        }
    }
}

/// The length to account for a record. Some writers leave the original length 0.
#[inline]
fn wire_length(captured: u32, original: u32, fcs: u32) -> Result<u32, Fault> {
    match original {
        0 => Ok(captured.saturating_sub(fcs)),
        1..=LONGEST_PACKET => Ok(original.saturating_sub(fcs)),
        _ => Err(Fault::AbsurdLength(original)),
    }
}
