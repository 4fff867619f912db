//! What flowpick's rules cost Open vSwitch's forwarding.

use std::fs;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use flowpick_lab::{Flow, Lab, Traffic};
use flowpick_tests::{Daemon, OneBridge, count_rules};

use crate::spread::Spread;
use crate::usage::{cpu_seconds, verdict};

pub(crate) const ROUNDS: u8 = 5;
const FLOWS: u16 = 20_000;
/// These send half of the frames, and so get the count rules.
const LARGE_FLOWS: u16 = 100;
const WARM_UP: u32 = 300_000;
const FRAMES: u32 = 600_000;

#[derive(Debug)]
struct Round {
    frames_a_second: f64,
    /// Microseconds of CPU time for each frame.
    switch: f64,
    flowpick: f64,
    megaflows: f64,
    rules: f64,
    samples_a_second: f64,
}

pub(crate) fn run(lab: &Lab, rounds: u8) -> Result<()> {
    let net = OneBridge::new(lab).context("the benchmark cannot run here")?;
    println!("forwarding: {FLOWS} flows, {rounds} rounds of {FRAMES} frames without flowpick and with it, in turn");
    let (mut without, mut with) = (Vec::new(), Vec::new());
    for _ in 0..rounds {
        without.push(round(lab, &net, None)?);
        let mut daemon = Daemon::run(lab, "--ovs-bridge s1");
        with.push(round(lab, &net, Some(&daemon))?);
        daemon.terminate();
    }

    println!("{:<38} {:>26} {:>26}", "median (least to most)", "without flowpick", "with flowpick");
    let row = |name: &str, digits: usize, of: fn(&Round) -> f64| {
        let spreads = [&without, &with].map(|rounds| Spread::of(rounds.iter().map(of).collect()));
        let [Some(before), Some(after)] = spreads else { return f64::NAN };
        let show = |Spread { least, median, most, .. }: &Spread| {
            format!("{median:.digits$} ({least:.digits$} to {most:.digits$})")
        };
        println!("{name:<38} {:>26} {:>26}", show(&before), show(&after));
        100.0 * (after.median / before.median - 1.0)
    };
    let speed = row("frames a second", 0, |round| round.frames_a_second);
    let cost = row("ovs-vswitchd, µs of CPU a frame", 2, |round| round.switch);
    row("flowpick, µs of CPU a frame", 2, |round| round.flowpick);
    row("entries in the datapath's cache", 0, |round| round.megaflows);
    row("count rules", 0, |round| round.rules);
    row("samples a second", 0, |round| round.samples_a_second);
    println!("frames a second: {speed:+.1}%; goal within 5%: {}", verdict(speed >= -5.0));
    println!("the switch's CPU time: {cost:+.1}%; goal within 5%: {}", verdict(cost <= 5.0));
    Ok(())
}

fn round(lab: &Lab, net: &OneBridge, daemon: Option<&Daemon>) -> Result<Round> {
    let switch = fs::read_to_string(lab.folder().join("ovs-vswitchd.pid"))?.trim().parse()?;
    let readings = || -> Result<[f64; 3]> {
        let Some(daemon) = daemon else { return Ok([cpu_seconds(switch)?, 0.0, 0.0]) };
        let samples = daemon.switch_when("s1", "the switch's status", |_| true).samples;
        Ok([cpu_seconds(switch)?, cpu_seconds(daemon.process.id())?, samples as f64])
    };
    // What an earlier round left in the cache would be revalidated in this one.
    net.ovs.appctl("revalidator/purge")?;
    send(net, WARM_UP)?;
    let before = readings()?;
    let (frames, seconds) = send(net, FRAMES)?;
    let after = readings()?;
    Ok(Round {
        frames_a_second: frames / seconds,
        switch: 1e6 * (after[0] - before[0]) / frames,
        flowpick: 1e6 * (after[1] - before[1]) / frames,
        samples_a_second: (after[2] - before[2]) / seconds,
        megaflows: net.ovs.appctl("dpctl/dump-flows")?.lines().filter(|line| line.contains("actions:")).count() as f64,
        rules: count_rules(&net.ovs, "s1").len() as f64,
    })
}

/// Sends about so many frames, as fast as the bridge takes them. Gives their number, and the seconds until all were out.
fn send(net: &OneBridge, frames: u32) -> Result<(f64, f64)> {
    let mut traffic = Traffic::default();
    for index in 0..FLOWS {
        let sharing = if index < LARGE_FLOWS { LARGE_FLOWS } else { FLOWS - LARGE_FLOWS };
        // An odd factor scatters the large flows' addresses among the others, which is harder on the cache.
        let flow = Flow::numbered(index.wrapping_mul(40_503)).size(100 + index % 15 * 100);
        // The span only mixes the flows: no switch keeps up with it.
        traffic.add(&net.a, &net.z, flow, frames / 2 / u32::from(sharing), Duration::ZERO..Duration::from_millis(100));
    }
    let arrived = || net.z.inspect(|tally| tally.total.packets);
    let (before, start) = (arrived(), Instant::now());
    let sent = traffic.play()?.finish()?.total.packets;
    let seconds = start.elapsed().as_secs_f64();
    net.z.wait_for(before + sent);
    ensure!(arrived() == before + sent, "{} of {sent} frames arrived", arrived() - before);
    Ok((sent as f64, seconds))
}
