//! The time from a flood's true crossing of its threshold to the arrival of its webhook.

use std::ops::Range;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, ensure};
use flowpick_lab::{Flow, Lab, SendLog, Traffic, wait_until};
use flowpick_tests::{Daemon, OneBridge, Receiver, Request, agent, aggregator, deliver, root};

use crate::spread::Spread;

pub(crate) const FLOODS: u8 = 24;
/// Milliseconds.
const TARGET: u32 = 500;
const GOAL: u32 = 200;
const WINDOW: Duration = Duration::from_secs(2);
const THRESHOLD: usize = 4000;
/// Seconds of background traffic before the first flood's turn, and of each turn.
const WARM_UP: f64 = 3.0;
const TURN: f64 = 5.0;
/// The second of its turn in which a sudden flood begins.
const ONSET: f64 = 3.0;
/// Each flood is put off by a random part of the time between two polls.
const POLL: f64 = 0.5;
/// The third bytes of the prefixes that get background traffic. Floods take those below.
const BACKGROUND: Range<u8> = 230..250;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Kind {
    Sudden,
    Slow,
    IdleRule,
    AfterSilence,
}

impl Kind {
    const ALL: [Self; 4] = [Self::Sudden, Self::Slow, Self::IdleRule, Self::AfterSilence];

    fn name(self) -> &'static str {
        match self {
            Self::Sudden => "sudden",
            Self::Slow => "slow",
            Self::IdleRule => "on an idle rule",
            Self::AfterSilence => "after silence",
        }
    }

    /// Packets a second, and the seconds of the turn in which they are sent.
    fn stages(self) -> Vec<(f64, Range<f64>)> {
        let onset = (10_000.0, ONSET..ONSET + 1.0);
        match self {
            Self::Sudden | Self::AfterSilence => vec![onset],
            Self::Slow => vec![(1750.0, 0.0..3.0), (2500.0, 3.0..4.4)],
            Self::IdleRule => vec![(1000.0, 0.0..0.5), onset],
        }
    }
}

struct Flood {
    kind: Kind,
    prefix: String,
    log: SendLog,
}

pub(crate) fn run(lab: &Lab, count: u8) -> Result<()> {
    let net = OneBridge::new(lab).context("the benchmark cannot run here")?;
    net.ovs.vsctl("set Open_vSwitch . other_config:max-revalidator=100")?;
    println!("alert: twice {count} floods, in about {:.0} s", 2.0 * (WARM_UP + TURN * f64::from(count + 1)));

    println!("\nflowpick run");
    measure(lab, &net, count, |settings| vec![Daemon::run(lab, &format!("--ovs-bridge s1 {settings}"))])?;

    println!("\nan agent, a middle tier, and a root with two replicas");
    let _etcd = lab.etcd()?;
    measure(lab, &net, count, |settings| {
        let (first, second) = (root(lab, settings).ready(), root(lab, settings).ready());
        let (rack, agent) = (aggregator(lab, "rack", "--parent root").ready(), agent(lab, "rack", "s1", "").ready());
        [&first, &second].into_iter().for_each(|root| drop(root.wait_for_switches(1)));
        vec![agent, rack, second, first]
    })
}

/// `start` is given the root's settings, and returns its processes in the order in which they are to stop.
fn measure<'lab>(lab: &Lab, net: &OneBridge, count: u8, start: impl Fn(&str) -> Vec<Daemon<'lab>>) -> Result<()> {
    let (receiver, file) = (Receiver::start(), lab.folder().join("flowpick.toml"));
    let (window, webhook) = (WINDOW.as_secs(), receiver.url());
    let monitor = format!(
        "[[monitor]]\nname = 'victims'\nkey = 'dst/24'\nby = 'packets'\nwindow = '{window}s'\n\
         threshold = '{THRESHOLD}'\nwebhook = '{webhook}'\n"
    );
    std::fs::write(&file, monitor)?;
    let mut daemons = start(&format!("--config {}", file.display()));

    let mut traffic = Traffic::default();
    add_background(&mut traffic, net, 0.0..WARM_UP);
    let floods: Vec<Flood> = (0..count).map(|index| add_turn(&mut traffic, net, index)).collect();
    deliver(traffic, &net.z);
    // What has not come by then is named below.
    let _ = wait_until("the last flood to clear", || receiver.received().len() >= 2 * floods.len());
    daemons.iter_mut().for_each(Daemon::terminate);

    let webhooks = receiver.received();
    let delays: Vec<f64> = floods.iter().map(|flood| delay(flood, &webhooks)).collect::<Result<_>>()?;
    print_table(&floods, &delays);
    ensure!(webhooks.len() == 2 * floods.len(), "there were webhooks for other traffic: {webhooks:#?}");
    println!("each flood raised once and cleared once, and nothing else did");
    let p95 = Spread::of(delays).context("there were no floods")?.p95;
    println!("95th percentile: {p95:.0} ms; the target is {TARGET} ms, and the goal {GOAL} ms");
    Ok(())
}

fn add_turn(traffic: &mut Traffic, net: &OneBridge, index: u8) -> Flood {
    let (kind, log) = (Kind::ALL[usize::from(index) % Kind::ALL.len()], SendLog::default());
    let turn = WARM_UP + TURN * f64::from(index);
    let start = turn + POLL * rand::random::<f64>();
    for (rate, span) in kind.stages() {
        traffic.log_to(Some(&log));
        spread(traffic, net, (index, 250), rate, start + span.start..start + span.end);
    }
    add_background(traffic, net, if kind == Kind::AfterSilence { start + ONSET } else { turn }..turn + TURN);
    Flood { kind, prefix: format!("198.19.{index}.0/24"), log }
}

/// 3,200 packets a second: four prefixes at a fifth of the threshold, and sixteen at a twentieth.
fn add_background(traffic: &mut Traffic, net: &OneBridge, span: Range<f64>) {
    traffic.log_to(None);
    for prefix in BACKGROUND {
        spread(traffic, net, (prefix, 20), if prefix % 5 == 0 { 400.0 } else { 100.0 }, span.clone());
    }
}

/// Spreads `rate` packets a second evenly over some hosts of 198.19.`prefix`.0/24.
fn spread(traffic: &mut Traffic, net: &OneBridge, (prefix, hosts): (u8, u8), rate: f64, span: Range<f64>) {
    let packets = (rate * (span.end - span.start) / f64::from(hosts)).round() as u32;
    for host in 1..=hosts {
        let flow = Flow::numbered(u16::from_be_bytes([prefix, host])).size(200);
        let span = Duration::from_secs_f64(span.start)..Duration::from_secs_f64(span.end);
        traffic.add(&net.a, &net.z, flow, packets, span);
    }
}

/// In milliseconds. It is below zero if an estimate ran ahead of the truth.
fn delay(Flood { kind, prefix, log }: &Flood, webhooks: &[Request]) -> Result<f64> {
    let own: Vec<&Request> = webhooks.iter().filter(|request| request.body["flow"]["key"]["dst"] == **prefix).collect();
    let events: Vec<&str> = own.iter().filter_map(|request| request.body["event"].as_str()).collect();
    let flood = format!("the flood to {prefix} ({})", kind.name());
    let crossed = crossing(&log.times())
        .with_context(|| format!("{flood} was sent too slowly to cross; the machine is too busy"))?;
    ensure!(events == ["raised", "cleared"], "{flood} gave the events {events:?}");
    Ok(1000.0 * (own[0].arrived - crossed.duration_since(SystemTime::UNIX_EPOCH)?.as_secs_f64()))
}

/// When the packet was sent with which one window first held the threshold.
fn crossing(sent: &[SystemTime]) -> Option<SystemTime> {
    sent.windows(THRESHOLD).find(|run| run[THRESHOLD - 1] < run[0] + WINDOW).map(|run| run[THRESHOLD - 1])
}

fn print_table(floods: &[Flood], delays: &[f64]) {
    println!("{:<16} {:>6} {:>9} {:>9} {:>9} {:>9}", "flood", "count", "earliest", "median", "95%", "worst");
    for kind in Kind::ALL.map(Some).into_iter().chain([None]) {
        let chosen = floods.iter().zip(delays).filter(|(flood, _)| kind.is_none_or(|kind| flood.kind == kind));
        let delays: Vec<f64> = chosen.map(|(_, delay)| *delay).collect();
        let (name, count) = (kind.map_or("all", Kind::name), delays.len());
        if let Some(Spread { least, median, p95, most }) = Spread::of(delays) {
            println!("{name:<16} {count:>6} {least:>6.0} ms {median:>6.0} ms {p95:>6.0} ms {most:>6.0} ms");
        }
    }
}
