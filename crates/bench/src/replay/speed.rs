//! `flowpick replay` beside `nfpcapd -r`, on one capture.

use std::fs::{self, File};
use std::io;
use std::path::Path;

use anyhow::{Context, Result};
use flowpick_lab::Lab;
use serde_json::Value;

use super::{backbone, replay, write};
use crate::peers::unpacked;
use crate::usage::{Usage, verdict};

pub(crate) const RUNS: u8 = 5;
const SECONDS: u64 = 50;

pub(crate) fn run(lab: &Lab, runs: u8, capture: Option<&Path>) -> Result<()> {
    let nfpcapd = unpacked("bin/nfpcapd")?;
    let capture = &capture.map_or_else(|| write(lab, "backbone.pcap", backbone(SECONDS)), |path| Ok(path.into()))?;
    // Both then find it in the page cache.
    let mut file = File::open(capture).with_context(|| format!("cannot open {capture:?}"))?;
    let bytes = io::copy(&mut file, &mut io::sink())?;

    let ours = Usage::median(runs, |usage| usage.seconds, || replay(lab, capture, ""))?;
    let summary: Value = serde_json::from_str(ours.output.lines().last().unwrap_or_default())?;
    let packets = summary["packets"].as_f64().context("replay printed no summary")?;
    println!("replay: {packets} packets in {} MB", bytes / 1_000_000);

    let flows = lab.folder().join("flows");
    fs::create_dir_all(&flows)?;
    let peer = Usage::of(lab, [nfpcapd.as_os_str(), "-r".as_ref(), capture.as_ref(), "-w".as_ref(), flows.as_ref()])?;
    let said = format!("{}{}", peer.output, peer.log);
    println!("nfpcapd says: {}", said.lines().rfind(|line| line.contains("Processed")).unwrap_or("nothing"));

    println!("{:<16} {:>9} {:>12} {:>16} {:>10}", "", "seconds", "CPU seconds", "packets a second", "peak");
    for (name, Usage { seconds, cpu_seconds, peak_megabytes, .. }) in
        [("flowpick replay", &ours), ("nfpcapd -r", &peer)]
    {
        let speed = packets / seconds / 1e6;
        println!("{name:<16} {seconds:>9.2} {cpu_seconds:>12.2} {speed:>8.2} million {peak_megabytes:>7.0} MB");
    }
    let (ratio, by_cpu) = (peer.seconds / ours.seconds, peer.cpu_seconds / ours.cpu_seconds);
    println!(
        "{ratio:.1} times as fast, and {by_cpu:.1} times by CPU time; target 10: {}; goal 30: {}",
        verdict(ratio >= 10.0),
        verdict(ratio >= 30.0)
    );
    Ok(())
}
