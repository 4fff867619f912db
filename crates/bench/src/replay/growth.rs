//! What ten times the capture, flows, monitors or switches costs a replay.

use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Result;
use flowpick_detect::{FlowKey, Timestamp};
use flowpick_lab::Lab;
use flowpick_packet::Headers;

use super::{backbone, replay, write};
use crate::usage::{Usage, verdict};

pub(crate) const RUNS: u8 = 3;
/// "About ten": caches hold less of more.
const MOST_GROWTH: f64 = 12.0;

pub(crate) fn run(lab: &Lab, runs: u8) -> Result<()> {
    println!("growth: CPU seconds of flowpick replay");
    println!("{:<50} {:>7} {:>9} {:>6}  at most {MOST_GROWTH}", "", "usual", "ten times", "ratio");
    let compare = |name: &str, cases: [(&Path, &str); 2]| -> Result<()> {
        let time = |(capture, flags)| Usage::median(runs, |usage| usage.cpu_seconds, || replay(lab, capture, flags));
        let (usual, tenfold) = (time(cases[0])?.cpu_seconds, time(cases[1])?.cpu_seconds);
        let ratio = tenfold / usual;
        println!("{name:<50} {usual:>7.2} {tenfold:>9.2} {ratio:>6.1}  {}", verdict(ratio <= MOST_GROWTH));
        Ok(())
    };

    let (short, long) = (write(lab, "short.pcap", backbone(5))?, write(lab, "long.pcap", backbone(50))?);
    compare("capture: 5 s and 50 s", [(&short, ""), (&long, "")])?;
    std::fs::remove_file(long)?;

    let (few, many) = (even_flows(lab, 100_000)?, even_flows(lab, 1_000_000)?);
    for flags in ["", "--rate 1", "--algorithm exact"] {
        compare(&format!("flows: 100,000 and 1,000,000 {flags}"), [(&few, flags), (&many, flags)])?;
    }

    let (few, many) = (monitors(lab, 25)?, monitors(lab, 250)?);
    compare("monitors with filters: 25 and 250", [(&short, &few), (&short, &many)])?;

    for shape in ["split", "chain", "tree"] {
        let [few, many] = [25, 250].map(|switches| format!("--topology {shape}:{switches}"));
        compare(&format!("switches: {shape}:25 and {shape}:250"), [(&short, &few), (&short, &many)])?;
    }
    Ok(())
}

/// Four seconds in which each flow sends three packets.
fn even_flows(lab: &Lab, flows: u32) -> Result<PathBuf> {
    let packet = |index: u32| {
        let [_, port, high, low] = (index % flows).to_be_bytes();
        let (src, dst) = (Ipv4Addr::new(198, 18, high, low), Ipv4Addr::new(198, 19, low, high));
        let time = Timestamp::from_millis(1_800_000_000_000) + Duration::from_secs(4) * index / (3 * flows);
        (time, Headers::new(FlowKey::new(src.into(), dst.into(), FlowKey::UDP, 1024 + u16::from(port), 443), 500))
    };
    write(lab, &format!("{flows}.pcap"), (0..3 * flows).map(packet))
}

/// The flags for so many monitors, each of one customer's prefix, and with one of three windows.
fn monitors(lab: &Lab, count: u8) -> Result<String> {
    let monitor = |number: u8| {
        let window = ["2s", "10s", "60s"][usize::from(number % 3)];
        format!(
            "[[monitor]]\nname = 'm{number}'\nkey = 'dst'\nwindow = '{window}'\nthreshold = '5%'\nfilter = 'dst=198.19.{number}.0/24'\n"
        )
    };
    let path = lab.folder().join(format!("{count}.toml"));
    std::fs::write(&path, (0..count).map(monitor).collect::<String>())?;
    Ok(format!("--config {}", path.display()))
}
