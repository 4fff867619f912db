//! Benchmarks of the built binary on real Open vSwitch. docs/benchmarks.md has their methods.

mod alert;
mod forwarding;
mod peers;
mod replay;
mod scale;
mod sflow;
mod spread;
mod usage;

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::{Parser, ValueEnum};

/// The binary's, since agents run in this process too.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[derive(Debug, Clone, Copy, ValueEnum)]
enum Benchmark {
    /// The time from a flood's crossing of its threshold to the webhook
    Alert,
    /// sFlow samples taken in for each CPU second, beside sfcapd and sfacctd
    SflowIntake,
    /// The time from a flood's start to its alert, from the same sFlow as FastNetMon
    SflowFlood,
    /// The error and the cost at 100 and at 1,000 switches
    Scale,
    /// The time until a new count rule is on each of 100 switches
    FanOut,
    /// A restart of a whole cluster
    Restart,
    /// The cost of a rack whose switches use their whole budget of samples
    Rack,
    /// Memory while flows and switches come and go. It runs only when it is named
    Soak,
    /// The speed of replay, beside nfpcapd
    Replay,
    /// Updates of a summary, beside the heavykeeper crate
    Summary,
    /// Replay of three million one-packet flows
    Flood,
    /// Replay with ten times the capture, flows, monitors or switches
    Growth,
    /// Forwarding through Open vSwitch, with flowpick and without
    Forwarding,
}

/// Measures flowpick on a private network. TESTED_BINARY names the binary to measure.
#[derive(Debug, Parser)]
struct Arguments {
    /// The benchmarks to run [default: all]
    #[arg(value_name = "NAME")]
    names: Vec<Benchmark>,
    /// How many times to repeat the measurement [default: the benchmark's own]
    #[arg(long, value_parser = clap::value_parser!(u8).range(1..=200))]
    count: Option<u8>,
    #[command(flatten)]
    scale: scale::Options,
    /// The capture for replay and summary [default: generated backbone traffic]
    #[arg(long, value_name = "FILE")]
    capture: Option<PathBuf>,
    /// The one benchmark to run, in a process whose clocks have been slowed
    #[arg(long, hide = true)]
    slowed: Option<Benchmark>,
}

fn main() -> Result<()> {
    let Arguments { names, count, scale, capture, slowed } = Arguments::parse();
    let (names, to_slow) = slowed.map_or((names, scale.slowdown > 1), |name| (vec![name], false));
    for name in if names.is_empty() { Benchmark::value_variants() } else { &names } {
        // Labs take turns, so the slowed process could not have one while this one did.
        if to_slow && matches!(name, Benchmark::Scale | Benchmark::Restart) {
            scale::slowed::run(&format!("{name:?}").to_lowercase(), scale.slowdown)?;
            continue;
        }
        let lab = flowpick_tests::lab().context("the benchmarks cannot run here")?;
        match name {
            Benchmark::Alert => alert::run(&lab, count.unwrap_or(alert::FLOODS))?,
            Benchmark::SflowIntake => sflow::intake::run(&lab, count.unwrap_or(sflow::intake::ROUNDS))?,
            Benchmark::SflowFlood => sflow::flood::run(&lab, count.unwrap_or(sflow::flood::FLOODS))?,
            Benchmark::Scale => scale::run(&lab, &scale)?,
            Benchmark::FanOut => scale::fan_out::run(&lab, &scale)?,
            Benchmark::Restart => scale::restart::run(&lab, &scale)?,
            Benchmark::Rack => scale::full_rack(&lab, &scale)?,
            Benchmark::Soak if names.is_empty() => {}
            Benchmark::Soak => scale::soak::run(&lab, &scale)?,
            Benchmark::Replay => replay::speed::run(&lab, count.unwrap_or(replay::speed::RUNS), capture.as_deref())?,
            Benchmark::Summary => replay::summary::run(count.unwrap_or(replay::summary::RUNS), capture.as_deref())?,
            Benchmark::Flood => replay::flood::run(&lab)?,
            Benchmark::Growth => replay::growth::run(&lab, count.unwrap_or(replay::growth::RUNS))?,
            Benchmark::Forwarding => forwarding::run(&lab, count.unwrap_or(forwarding::ROUNDS))?,
        }
    }
    Ok(())
}
