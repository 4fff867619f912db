//! sFlow samples taken in for each CPU second, without loss.

use std::net::UdpSocket;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use flowpick_lab::{Lab, Process, wait_until};
use flowpick_tests::Daemon;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use super::collectors::{self, backlog};
use super::switch::{self, SAMPLES};
use super::verdict;
use crate::spread::Spread;
use crate::usage::cpu_seconds;

pub(crate) const ROUNDS: u8 = 3;
/// Samples a second.
const PACES: [u32; 2] = [100_000, 500_000];
const SECONDS: u32 = 8;
const FLOWS: f64 = 20_000.0;
/// So many different datagrams are sent in turn.
const STOCK: usize = 30_000;
/// Datagrams between two looks at the clock and at the collector's socket.
const BURST: u32 = 16;
const PORT: u16 = 6343;
const NAMES: [&str; 3] = ["flowpick", "sfcapd", "sfacctd"];
const TARGET: f64 = 2.0;
const GOAL: f64 = 5.0;

pub(crate) fn run(lab: &Lab, rounds: u8) -> Result<()> {
    let mut random = SmallRng::seed_from_u64(1);
    // Flow n gets a share of about 1/n.
    let mut packet = |_| {
        let number = FLOWS.powf(random.random()) as u16;
        (switch::flow(number, number % 1000), random.random_range(128..=1514))
    };
    let mut stock: Vec<_> = (0..STOCK).map(|_| switch::datagram(std::array::from_fn(&mut packet))).collect();

    println!("sflow-intake: samples for each CPU second, the median of {rounds} runs of {SECONDS} s");
    println!(
        "{:>10} {:>10} {:>10} {:>10}   ratio (target {TARGET}, goal {GOAL})",
        "offered/s", NAMES[0], NAMES[1], NAMES[2]
    );
    for pace in PACES {
        let mut figures = NAMES.map(|_| Vec::new());
        for _ in 0..rounds {
            for (name, figures) in NAMES.iter().zip(&mut figures) {
                // sfacctd can lose samples between its two processes, where the sender cannot see it coming.
                let figure = measure(lab, name, &mut stock, pace).or_else(|error| {
                    println!("{error}; once more");
                    measure(lab, name, &mut stock, pace)
                });
                figures.push(figure?);
            }
        }
        let [ours, sfcapd, sfacctd] = figures.map(|figures| Spread::of(figures).map_or(0.0, |spread| spread.median));
        let ratio = ours / sfcapd.max(sfacctd);
        let verdict = verdict(ratio >= TARGET, ratio >= GOAL);
        println!("{pace:>10} {ours:>10.0} {sfcapd:>10.0} {sfacctd:>10.0}   {ratio:.2}, {verdict}");
    }
    Ok(())
}

fn measure(lab: &Lab, name: &str, stock: &mut [Vec<u8>], pace: u32) -> Result<f64> {
    let mut load = |process: &Process| -> Result<(u64, f64)> {
        let before = cpu_seconds(process.id())?;
        let sent = send(stock, pace, collectors::buffer(lab, PORT)?)?;
        // A collector may still be working on what it has read. flowpick has no such queue, and is never quite idle.
        wait_until("the socket to be empty", || backlog(PORT) == Some(0))?;
        let mut used = cpu_seconds(process.id())?;
        for _ in 0..if name == "flowpick" { 1 } else { 20 } {
            sleep(Duration::from_millis(500));
            if std::mem::replace(&mut used, cpu_seconds(process.id())?) == used {
                break;
            }
        }
        Ok((sent, used - before))
    };
    let ((sent, seconds), taken) = match name {
        "flowpick" => {
            let mut daemon = Daemon::run(lab, "--sampler sflow --name s1");
            let (sent, seconds) = load(&daemon.process)?;
            let switch = daemon.switch_when("s1", "every sample to be taken", |switch| switch.samples >= sent);
            ensure!(switch.lost_samples + switch.malformed == 0, "flowpick lost samples: {switch:?}");
            ensure!(daemon.settled("heavy").flows.iter().any(|flow| flow.large), "flowpick found no large flow");
            daemon.terminate();
            ((sent, seconds), switch.samples)
        }
        "sfcapd" => {
            let process = collectors::sfcapd(lab, PORT)?;
            (load(&process)?, collectors::finish_sfcapd(process)?)
        }
        _ => {
            let process = collectors::sfacctd(lab, PORT)?;
            (load(&process)?, collectors::finish_sfacctd(lab, process)?)
        }
    };
    ensure!(taken == sent, "{name} took {taken} of {sent} samples");
    Ok(sent as f64 / seconds)
}

/// Holds back while the collector's `buffer` is half full, so that a slow one loses nothing. Returns the samples sent.
fn send(stock: &mut [Vec<u8>], pace: u32, buffer: u64) -> Result<u64> {
    let socket = UdpSocket::bind("127.0.0.1:0")?;
    socket.connect(("127.0.0.1", PORT))?;
    let (start, datagrams) = (Instant::now(), pace * SECONDS / SAMPLES as u32);
    // A look costs as much as many datagrams, each of which takes about 2.3 KB of the buffer.
    let between_looks = (buffer as u32 / 10_000).max(1);
    for sent in 0..datagrams {
        if sent % BURST == 0 {
            sleep((Duration::from_secs(SECONDS.into()) * sent / datagrams).saturating_sub(start.elapsed()));
        }
        if sent % between_looks == 0 {
            wait_until("the collector to read", || backlog(PORT).is_some_and(|bytes| bytes < buffer / 2))?;
        }
        let datagram = &mut stock[sent as usize % STOCK];
        switch::number(datagram, sent, start.elapsed().as_millis() as u32);
        socket.send(datagram)?;
    }
    Ok(u64::from(datagrams) * SAMPLES as u64)
}
