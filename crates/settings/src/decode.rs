//! Text files as editors save them.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

const LARGEST: u64 = 16 << 20;

/// Reads a text file in UTF-8 or UTF-16, with or without a byte-order mark, and with any line ends.
///
/// Bytes that are not valid become U+FFFD. They do no harm in a comment, so the caller decides.
pub fn read_text(path: &Path) -> io::Result<String> {
    let mut bytes = Vec::new();
    File::open(path)?.take(LARGEST + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > LARGEST {
        return Err(io::Error::other("it is larger than 16 MiB"));
    }
    let text = decode(&bytes);
    if text.contains('\0') {
        return Err(io::Error::other("it is not text in UTF-8 or UTF-16"));
    }
    // A mark also turns up in the middle of files that were joined, and DOS ends a file with Ctrl-Z.
    Ok(text.replace("\r\n", "\n").replace('\r', "\n").replace(['\u{feff}', '\u{1a}'], ""))
}

fn decode(bytes: &[u8]) -> String {
    let unit = match bytes {
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => u16::from_be_bytes,
        _ => return String::from_utf8_lossy(bytes).into_owned(),
    };
    let units: Vec<u16> = bytes.as_chunks().0.iter().copied().map(unit).collect();
    String::from_utf16_lossy(&units)
}
