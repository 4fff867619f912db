//! Benchmarks on capture files.

pub(crate) mod flood;
pub(crate) mod growth;
pub(crate) mod speed;
pub(crate) mod summary;

use std::ffi::OsStr;
use std::fs::File;
use std::io::BufWriter;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Result;
use flowpick_detect::Timestamp;
use flowpick_lab::Lab;
use flowpick_packet::{Headers, LinkType, PcapWriter};
use flowpick_sim::backbone::Backbone;

use crate::usage::Usage;

/// What `flowpick eval --seed 1` generates.
fn backbone(seconds: u64) -> Backbone {
    Backbone::new(1, Duration::from_secs(seconds))
}

/// Writes the packets' headers as a pcap file in the lab's folder.
fn write(lab: &Lab, name: &str, packets: impl Iterator<Item = (Timestamp, Headers)>) -> Result<PathBuf> {
    let path = lab.folder().join(name);
    let mut writer = PcapWriter::new(BufWriter::with_capacity(1 << 20, File::create(&path)?), LinkType::ETHERNET)?;
    for (time, headers) in packets {
        writer.write(time, &headers.first_bytes(), headers.length)?;
    }
    // Otherwise the disk would be written during a measurement.
    writer.into_inner().into_inner()?.sync_all()?;
    Ok(path)
}

fn replay(lab: &Lab, capture: &Path, flags: &str) -> Result<Usage> {
    let flags = ["replay", "--json", "--seed", "1"].into_iter().chain(flags.split_whitespace()).map(OsStr::new);
    Usage::of(lab, [flowpick_tests::binary().as_os_str()].into_iter().chain(flags).chain([capture.as_os_str()]))
}
