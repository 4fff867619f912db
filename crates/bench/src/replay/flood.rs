//! The memory that a flood of one-packet flows takes, and whether it hides the large flows within it.

use std::net::Ipv4Addr;
use std::time::Duration;

use anyhow::{Context, Result};
use flowpick_detect::{FlowKey, Timestamp, View};
use flowpick_lab::Lab;
use flowpick_packet::Headers;

use super::{replay, write};
use crate::usage::verdict;

const FLOOD: u32 = 3_000_000;
const LARGE_FLOWS: u16 = 20;
/// After each run of this many packets of the flood comes one of a large flow.
const RUN: u32 = 50;
const LARGE_FRAME: u32 = 1500;
/// All of it falls in one window.
const START: Timestamp = Timestamp(1_800_000_000 * 1_000_000_000);
const LENGTH: Duration = Duration::from_millis(4900);
const MOST_MEGABYTES: f64 = 256.0;

/// The large flows have the source ports from 1 up, and each has 1.7% of the bytes.
fn packets() -> impl Iterator<Item = (Timestamp, Headers)> {
    let key = |source: u16, port| {
        let [high, low] = source.to_be_bytes();
        FlowKey::new(
            Ipv4Addr::new(198, 18, high, low).into(),
            Ipv4Addr::new(198, 19, 0, 1).into(),
            FlowKey::TCP,
            port,
            443,
        )
    };
    (0..FLOOD).flat_map(move |index| {
        let small = Headers::new(key(index as u16, 1024 + (index >> 16) as u16), 60);
        let port = 1 + (index / RUN) as u16 % LARGE_FLOWS;
        let large = index.is_multiple_of(RUN).then(|| Headers::new(key(0, port), LARGE_FRAME));
        [small].into_iter().chain(large).map(move |headers| (START + LENGTH * index / FLOOD, headers))
    })
}

pub(crate) fn run(lab: &Lab) -> Result<()> {
    let capture = write(lab, "flood.pcap", packets())?;
    let truth = f64::from(FLOOD / RUN / u32::from(LARGE_FLOWS) * LARGE_FRAME);
    println!("flood: {FLOOD} one-packet flows and {LARGE_FLOWS} large ones, in one window");
    println!(
        "{:<22} {:>8} {:>6} {:>13} {:>11}  under 256 MB, and all found",
        "flags", "peak", "found", "false alarms", "mean error"
    );
    for flags in ["", "--algorithm paper", "--algorithm hold", "--algorithm samples", "--algorithm exact", "--rate 1"] {
        let usage = replay(lab, &capture, flags)?;
        let view: View = serde_json::from_str(usage.output.lines().next().context("replay printed nothing")?)?;
        let (found, wrong): (Vec<_>, Vec<_>) =
            view.flows.iter().filter(|flow| flow.large).partition(|flow| flow.key.sport <= Some(LARGE_FLOWS));
        let errors = found.iter().map(|flow| (flow.estimate as f64 - truth).abs() / truth);
        println!(
            "{:<22} {:>5.0} MB {:>6} {:>13} {:>10.2}%  {}",
            if flags.is_empty() { "none" } else { flags },
            usage.peak_megabytes,
            found.len(),
            wrong.len(),
            100.0 * errors.sum::<f64>() / found.len() as f64,
            verdict(usage.peak_megabytes < MOST_MEGABYTES && found.len() == usize::from(LARGE_FLOWS))
        );
    }
    Ok(())
}
