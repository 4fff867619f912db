//! Why a capture cannot be read, or cannot be read to its end.

use std::io;
use std::path::PathBuf;

use crate::LinkType;

#[derive(Debug, thiserror::Error)]
pub enum CaptureError {
    #[error("cannot open {path:?}: {cause}")]
    Open { path: PathBuf, cause: io::Error },
    #[error("the capture is empty")]
    Empty,
    #[error("this is a text file, not a pcap or pcapng capture")]
    Text,
    #[error("the capture is compressed with {format}, and only one layer of gzip is read directly")]
    Compressed { format: &'static str, command: &'static str },
    #[error("this is not a pcap or pcapng capture: it starts with the bytes {0:02x?}")]
    UnknownFormat(Vec<u8>),
    #[error("the capture has the unknown link type {0}")]
    UnknownLink(LinkType),
    #[error("the capture's file header cannot be read: {0}")]
    Header(Fault),
    /// All packets before this one were delivered. The offset is that of its record, after decompression.
    #[error("the capture breaks off at packet {packet}, byte offset {offset}: {fault}")]
    Broken { packet: u64, offset: u64, fault: Fault },
}

impl CaptureError {
    /// What the user can do about it.
    pub fn help(&self) -> Option<String> {
        Some(match self {
            Self::Text => "give the file that `tcpdump -w FILE` or Wireshark saves, not their printed output".into(),
            Self::Compressed { command, .. } => format!("pipe it in: {command} FILE | flowpick replay -"),
            Self::UnknownFormat(_) => "if Wireshark can open it, convert it: editcap -F pcapng FILE OUT.pcapng".into(),
            Self::UnknownLink(_) => {
                "flowpick reads Ethernet, Linux cooked, raw IP, loopback, PPP and Cisco HDLC captures".into()
            }
            _ => return None,
        })
    }
}

#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error("the file is cut short")]
    CutShort,
    #[error("a record claims the absurd length of {0} bytes")]
    AbsurdLength(u32),
    #[error("the two lengths of a block differ ({0} and {1} bytes)")]
    LengthsDiffer(u32, u32),
    #[error("a packet names interface {0}, which the file does not describe")]
    NoInterface(u32),
    #[error("a section has more than {0} interfaces")]
    TooManyInterfaces(usize),
    #[error("a section header has no byte-order mark")]
    NoByteOrder,
    #[error("version {0}.{1} of the format is unknown")]
    Version(u16, u16),
    #[error("{0}")]
    Read(io::Error),
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::UnexpectedEof { Self::CutShort } else { Self::Read(error) }
    }
}

/// Names what a file is, from its first bytes, when it is no capture.
pub(super) fn diagnose(start: &[u8]) -> CaptureError {
    let compressed = |format, command| CaptureError::Compressed { format, command };
    let is_text = |byte: &u8| !byte.is_ascii_control() || byte.is_ascii_whitespace() || *byte == 0x1b;
    // The sample may end in the middle of a character.
    let is_utf8 = str::from_utf8(start).map_or_else(|error| error.error_len().is_none(), |_| true);
    match start {
        [] => CaptureError::Empty,
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => compressed("zstd", "zstd -dc"),
        [0xfd, b'7', b'z', b'X', b'Z', ..] => compressed("xz", "xz -dc"),
        [b'B', b'Z', b'h', b'1'..=b'9', ..] => compressed("bzip2", "bzip2 -dc"),
        [0x04, 0x22, 0x4d, 0x18, ..] => compressed("lz4", "lz4 -dc"),
        [b'P', b'K', 3, 4, ..] => compressed("zip", "unzip -p"),
        [0x1f, 0x8b, ..] => compressed("gzip twice", "gzip -dc"),
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => CaptureError::Text,
        _ if is_utf8 && start.iter().all(is_text) => CaptureError::Text,
        _ => CaptureError::UnknownFormat(start.iter().copied().take(4).collect()),
    }
}
