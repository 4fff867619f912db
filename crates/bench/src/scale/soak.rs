//! Whether memory stays level while flows and switches come and go.

use std::time::{Duration, Instant};

use anyhow::Result;
use flowpick_lab::Lab;

use super::gauges::memory;
use super::network::{Network, Role, Shape};
use super::traffic::{FULL, LIGHT};
use super::{Options, verdict};

const SHAPE: Shape = Shape { pods: 2, racks: 4, switches: 40, singles: LIGHT, lone_singles: FULL, slowdown: 1 };
/// A switch is replaced, and memory is read, this often.
const STEP: Duration = Duration::from_secs(2);
const QUARTERS: u32 = 4;
/// From the third quarter to the fourth. A switch that has left is remembered for the length of the first two.
const MOST_GROWTH: f64 = 0.03;

pub(crate) fn run(lab: &Lab, options: &Options) -> Result<()> {
    let (switches, duration) = (SHAPE.switches, options.duration);
    println!(
        "soak: {switches} switches for {}, with one replaced every {STEP:?}",
        humantime::format_duration(duration)
    );
    let mut network = Network::start(lab, SHAPE, &options.root_flags)?;
    // For each process, its mean memory in each quarter.
    let mut means = vec![Vec::new(); network.processes.len()];
    for _ in 0..QUARTERS {
        let (began, mut sums, mut readings) = (Instant::now(), vec![0.0; means.len()], 0.0);
        while readings == 0.0 || began.elapsed() < duration / QUARTERS {
            network.replace_switch(rand::random_range(1..switches))?;
            network.run_for(STEP)?;
            for (sum, (_, daemon)) in sums.iter_mut().zip(&network.processes) {
                *sum += memory(daemon.process.id())?[0];
            }
            readings += 1.0;
        }
        means.iter_mut().zip(sums).for_each(|(means, sum)| means.push(sum / readings));
    }
    network.wait_for_switches()?;

    println!("  mean MB in each quarter, growth in the last (target at most {}%), and peak", 100.0 * MOST_GROWTH);
    for ((role, daemon), means) in network.processes.iter().zip(means) {
        let (growth, [_, peak]) = (means[3] / means[2] - 1.0, memory(daemon.process.id())?);
        println!(
            "  {:<6} {means:>5.1?} {:>+5.1}% ({}) {peak:>5.1} MB (target under {} MB: {})",
            format!("{role:?}").to_lowercase(),
            100.0 * growth,
            verdict(growth <= MOST_GROWTH),
            Role::megabytes(*role),
            verdict(peak < role.megabytes()),
        );
    }
    Ok(())
}
