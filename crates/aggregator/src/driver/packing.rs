//! Makes long lists of prefixes fit into a value of etcd.

use std::borrow::Cow;
use std::io::{self, Read};

use flate2::Compression;
use flate2::bufread::{GzDecoder, GzEncoder};

/// etcd takes requests of up to 1.5 MiB.
pub(super) const LARGEST_PACKED: usize = 1_500_000;
/// The first release reads no packed value, and wrote none that is this large.
const LARGEST_PLAIN: usize = 256 << 10;
const LARGEST_UNPACKED: u64 = 128 << 20;
/// No protobuf message begins like this.
const GZIP: [u8; 2] = [0x1f, 0x8b];

pub(super) fn pack(bytes: Vec<u8>) -> Vec<u8> {
    if bytes.len() <= LARGEST_PLAIN {
        return bytes;
    }
    let mut packed = Vec::new();
    let outcome = GzEncoder::new(bytes.as_slice(), Compression::new(2)).read_to_end(&mut packed);
    if outcome.is_ok() { packed } else { bytes }
}

pub(super) fn unpack(bytes: &[u8]) -> io::Result<Cow<'_, [u8]>> {
    if !bytes.starts_with(&GZIP) {
        return Ok(bytes.into());
    }
    let mut plain = Vec::new();
    if GzDecoder::new(bytes).take(LARGEST_UNPACKED).read_to_end(&mut plain)? as u64 == LARGEST_UNPACKED {
        return Err(io::Error::other("it unpacks to 128 MiB or more"));
    }
    Ok(plain.into())
}
