//! The time from a flood's start to its alert, beside FastNetMon. Both get the same datagrams at the same time.

use std::fs;
use std::net::UdpSocket;
use std::path::PathBuf;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use flowpick_detect::FlowKey;
use flowpick_lab::{Lab, Process};
use flowpick_tests::{Daemon, Receiver, unix_now};
use rand::rngs::ThreadRng;
use rand::{RngExt, rng};

use super::switch::{self, RATE, SAMPLES};
use super::{collectors, verdict};
use crate::spread::Spread;

/// Of each strength.
pub(crate) const FLOODS: u8 = 12;
/// Packets a second to one host: FastNetMon's default.
const THRESHOLD: u32 = 20_000;
/// The seconds over which that is averaged: FastNetMon's least, and its default.
const AVERAGES: [u32; 2] = [1, 5];
/// As multiples of the threshold.
const STRENGTHS: [u32; 3] = [2, 10, 50];
/// Packets a second, spread evenly over so many hosts.
const BACKGROUND: (f64, u16) = (1e6, 1000);
/// Seconds before the first flood, between the starts of two at the least, and for which the weakest lasts.
const WARM_UP: f64 = 8.0;
const TURN: f64 = 1.0;
const LONGEST: f64 = 9.0;
const TARGET: f64 = 0.5;
const GOAL: f64 = 0.2;

struct Flood {
    strength: u32,
    victim: u16,
    start: f64,
}

/// flowpick and FastNetMon, with the same threshold and the same time to average over.
struct Pair<'lab> {
    seconds: u32,
    ports: [u16; 2],
    receiver: Receiver,
    bans: PathBuf,
    _processes: (Daemon<'lab>, Process),
}

impl<'lab> Pair<'lab> {
    fn start(lab: &'lab Lab, seconds: u32) -> Result<Self> {
        let (ports, receiver) = ([6400, 6500].map(|first| first + seconds as u16), Receiver::start());
        let [file, bans] = ["flowpick.toml", "bans"].map(|name| lab.folder().join(format!("{seconds}-{name}")));
        let monitor = format!(
            "[[monitor]]\nname = 'victims'\nkey = 'dst'\nby = 'packets'\nwindow = '{seconds}s'\n\
             threshold = '{THRESHOLD}pps'\nwebhook = '{}'\n",
            receiver.url()
        );
        fs::write(&file, monitor)?;
        let ours =
            Daemon::run(lab, &format!("--sampler sflow --sflow-listen {} --config {}", ports[0], file.display()));
        let theirs = collectors::fastnetmon(lab, ports[1], THRESHOLD, seconds, &bans)?;
        Ok(Self { seconds, ports, receiver, bans, _processes: (ours, theirs) })
    }

    /// Each one's alerts, as the victim and the Unix time.
    fn alerts(&self) -> [Vec<(String, f64)>; 2] {
        let raised = self.receiver.received().into_iter().filter(|request| request.body["event"] == "raised");
        let ours = raised.filter_map(|it| Some((it.body["flow"]["key"]["dst"].as_str()?.to_owned(), it.arrived)));
        let bans = fs::read_to_string(&self.bans).unwrap_or_default();
        let ban =
            |line: &str| line.split_once(' ').and_then(|(host, time)| Some((host.to_owned(), time.parse().ok()?)));
        [ours.collect(), bans.lines().filter_map(ban).collect()]
    }
}

pub(crate) fn run(lab: &Lab, count: u8) -> Result<()> {
    let pairs: Vec<Pair> = AVERAGES.into_iter().map(|seconds| Pair::start(lab, seconds)).collect::<Result<_>>()?;
    let (mut random, mut start) = (rng(), WARM_UP);
    let strengths = STRENGTHS.into_iter().cycle().take(STRENGTHS.len() * usize::from(count));
    let flood = |(strength, victim)| {
        // So that floods fall anywhere between two of FastNetMon's calculations, which are a second apart.
        start += TURN + random.random::<f64>();
        Flood { strength, victim, start }
    };
    let floods: Vec<Flood> = strengths.zip(2 * BACKGROUND.1..).map(flood).collect();
    println!("sflow-flood: {} floods, in about {:.0} s", floods.len(), start + LONGEST);
    let ports: Vec<u16> = pairs.iter().flat_map(|pair| pair.ports).collect();
    let began = play(&floods, start + LONGEST, &ports, &mut random)?;

    println!("median and worst time to the alert");
    println!(
        "{:>7} {:>6} {:>9} {:>18} {:>18}   ratio (target {TARGET}, goal {GOAL})",
        "average", "flood", "crossing", "flowpick", "fastnetmon"
    );
    for pair in &pairs {
        let alerts = pair.alerts();
        ensure!(alerts[0].len() <= floods.len(), "flowpick raised alerts for other traffic: {:?}", alerts[0]);
        for strength in STRENGTHS {
            let chosen = || floods.iter().filter(|flood| flood.strength == strength);
            let ours = delays(chosen(), &alerts[0], began).context("flowpick missed a flood")?;
            let theirs = delays(chosen(), &alerts[1], began).context("fastnetmon missed a flood")?;
            let ratio = ours.median / theirs.median;
            let [ours, theirs] = [ours, theirs].map(|spread| format!("{:.0} / {:.0} ms", spread.median, spread.most));
            let crossing = 1000 * pair.seconds / strength;
            let verdict = verdict(ratio <= TARGET, ratio <= GOAL);
            println!(
                "{:>5} s {strength:>5}x {crossing:>6} ms {ours:>18} {theirs:>18}   {ratio:.2}, {verdict}",
                pair.seconds
            );
        }
    }
    Ok(())
}

/// In milliseconds. `None` if a flood has no alert.
fn delays<'a>(floods: impl Iterator<Item = &'a Flood>, alerts: &[(String, f64)], began: f64) -> Option<Spread> {
    let delay = |flood: &Flood| {
        let victim = switch::flow(0, flood.victim).dst_addr().to_string();
        alerts.iter().find(|(host, _)| *host == victim).map(|(_, time)| 1000.0 * (time - began - flood.start))
    };
    Spread::of(floods.map(delay).collect::<Option<_>>()?)
}

/// Sends each datagram to every port as soon as it is full, and returns the Unix time of the start.
fn play(floods: &[Flood], length: f64, ports: &[u16], random: &mut ThreadRng) -> Result<f64> {
    let mut samples: Vec<(f64, FlowKey)> = Vec::new();
    let mut sample = |mut time: f64, end: f64, packets: f64, hosts: std::ops::Range<u16>| loop {
        time -= (1.0 - random.random::<f64>()).ln() * f64::from(RATE) / packets;
        if time >= end {
            break;
        }
        samples.push((time, switch::flow(random.random(), random.random_range(hosts.clone()))));
    };
    sample(0.0, length, BACKGROUND.0, 1..1 + BACKGROUND.1);
    for &Flood { strength, victim, start } in floods {
        let end = start + LONGEST / f64::from(strength / STRENGTHS[0]).min(3.0);
        sample(start, end, f64::from(strength * THRESHOLD), victim..victim + 1);
    }
    samples.sort_by(|a, b| a.0.total_cmp(&b.0));

    let socket = UdpSocket::bind("127.0.0.1:0")?;
    let (start, began) = (Instant::now(), unix_now());
    for (sent, batch) in (0..).zip(samples.as_chunks::<SAMPLES>().0) {
        let (mut datagram, due) = (switch::datagram(batch.map(|(_, key)| (key, 200))), batch[SAMPLES - 1].0);
        switch::number(&mut datagram, sent, (due * 1000.0) as u32);
        sleep(Duration::from_secs_f64(due).saturating_sub(start.elapsed()));
        for port in ports {
            socket.send_to(&datagram, ("127.0.0.1", *port))?;
        }
    }
    Ok(began)
}
