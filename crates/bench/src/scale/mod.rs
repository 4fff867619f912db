//! Large networks: real aggregators and etcd as processes, and real agents with model switches in this one.

mod accuracy;
mod cost;
pub(crate) mod fan_out;
mod fleet;
mod gauges;
mod network;
mod record;
pub(crate) mod restart;
pub(crate) mod slowed;
pub(crate) mod soak;
mod station;
mod traffic;

use std::time::Duration;

use anyhow::Result;
use flowpick_lab::Lab;

use self::accuracy::Accuracy;
use self::cost::Reading;
use self::network::{Network, Shape};
use crate::usage::verdict;

/// Reports are held whole for 30 s, so memory has reached its level by the last of these.
const VIEWS: u32 = 8;
const MOST_GROWTH: f64 = 2.0;

#[derive(Debug, clap::Args)]
pub(crate) struct Options {
    /// The size of the network in `scale` and `restart`
    #[arg(long, default_value_t = 1000, value_parser = clap::value_parser!(u16).range(200..=20_000))]
    switches: u16,
    /// The one-packet flows a second at each switch in `scale`, `fan-out` and `restart`
    #[arg(long, default_value_t = traffic::LIGHT, value_parser = clap::value_parser!(u32).range(1..=100_000))]
    singles: u32,
    /// How many times slower the clocks run in `scale` and `restart`. With 1, about 500 switches fit on two cores
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u8).range(1..=10))]
    pub(crate) slowdown: u8,
    /// The length of `soak`
    #[arg(long, default_value = "20m", value_parser = humantime::parse_duration)]
    duration: Duration,
    /// Flags for the root of a network of model switches, such as '--rule-changes 50'
    #[arg(long, default_value = "", allow_hyphen_values = true)]
    root_flags: String,
}

impl Options {
    fn shape(&self, switches: usize) -> Shape {
        Shape { slowdown: self.slowdown, ..Shape::wide(switches, self.singles) }
    }
}

/// The error and the cost of a network, beside those of one a tenth of its size.
pub(crate) fn run(lab: &Lab, options: &Options) -> Result<()> {
    let switches = usize::from(options.switches);
    let small = measure(lab, options, "scale", options.shape(switches / 10), VIEWS / 2)?;
    let growth = measure(lab, options, "scale", options.shape(switches), VIEWS)? / small;
    println!(
        "scale: for ten times the switches the root takes in {growth:.2} times as much (target at most {MOST_GROWTH}: {})",
        verdict(growth <= MOST_GROWTH)
    );
    Ok(())
}

/// One rack whose switches all use their whole budget of samples, until every process holds all the reports that it keeps.
pub(crate) fn full_rack(lab: &Lab, options: &Options) -> Result<()> {
    let shape = Shape { pods: 1, racks: 1, ..Shape::wide(48, traffic::FULL) };
    measure(lab, options, "rack", shape, 12).map(drop)
}

/// Returns the bytes a second that the root takes in.
fn measure(lab: &Lab, options: &Options, name: &str, shape: Shape, views: u32) -> Result<f64> {
    let Shape { pods, racks, switches, .. } = shape;
    println!("{name}: {switches} switches; racks {racks}, pods {pods}, and the root");
    let mut network = Network::start(lab, shape, &options.root_flags)?;
    network.settle()?;
    let start = Reading::take(lab, &network)?;
    Accuracy::measure(&mut network, views)?.print()?;
    start.print_since(lab, &network)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thirty_switches_under_three_tiers_count_well_share_new_rules_and_restart_calmly() -> Result<()> {
        let Some(lab) = flowpick_tests::lab() else { return Ok(()) };
        let Some(_) = flowpick_lab::or_skip(flowpick_lab::find_tool("etcd", "etcd-server")) else { return Ok(()) };
        // Fewer rules, since unoptimised agents would take a whole processor to follow the usual ones.
        let shape = Shape { pods: 2, racks: 4, ..Shape::wide(30, traffic::LIGHT) };
        let network = &mut Network::start(&lab, shape, "--rules 32 --rule-changes 64")?;
        network.settle()?;

        // A busy machine reads counters late, which moves traffic from one window into the next.
        for view in 1.. {
            let accuracy = Accuracy::measure(network, 1)?;
            accuracy.print()?;
            if accuracy.errors.len() >= 10 && accuracy.mean() <= 2.0 {
                break;
            }
            assert!(view < 8, "{accuracy:?}");
        }

        // A flow is one burst, and rightly gets no rule if it comes while the budget of changes is spent.
        let delays = fan_out::measure(network, 12)?;
        assert!(delays.iter().filter(|delay| delay.is_finite()).count() >= 3, "{delays:?}");

        let storm = restart::measure(&lab, network)?;
        println!("{storm:?}");
        assert!(storm.requests <= restart::MOST_REQUESTS && storm.events <= restart::MOST_EVENTS, "{storm:?}");
        network.settle()
    }
}
