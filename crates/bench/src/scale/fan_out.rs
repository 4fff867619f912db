//! The time from a new flow's first packet until every switch holds its count rule.

use std::time::Duration;

use anyhow::{Context, Result};
use flowpick_lab::Lab;

use super::network::{Network, Shape};
use super::{Options, verdict};
use crate::spread::percentile;

const SWITCHES: usize = 100;
const FLOWS: u16 = 300;
/// The mean time between two flows.
const GAP: Duration = Duration::from_millis(100);
const PATIENCE: Duration = Duration::from_secs(10);
const TARGET: f64 = 250.0;

pub(crate) fn run(lab: &Lab, options: &Options) -> Result<()> {
    println!("fan-out: {FLOWS} new flows on {SWITCHES} switches under three tiers");
    let mut network = Network::start(lab, Shape::wide(SWITCHES, options.singles), &options.root_flags)?;
    network.settle()?;
    let mut delays = measure(&mut network, FLOWS)?;
    delays.sort_by(f64::total_cmp);
    let [median, p99, worst] = [50, 99, 100].map(|percent| percentile(&delays, percent));
    println!(
        "  from the first packet until the last switch holds the rule: median {median:.0} ms, worst {worst:.0} ms"
    );
    println!("  99th percentile {p99:.0} ms (target at most {TARGET} ms: {})", verdict(p99 <= TARGET));
    let never = delays.iter().filter(|delay| delay.is_infinite()).count();
    println!("  {never} rules never reached every switch");
    Ok(())
}

/// Each flow's delay in milliseconds, which is infinite if some switch never got its rule.
pub(super) fn measure(network: &mut Network, flows: u16) -> Result<Vec<f64>> {
    for number in 1..=flows {
        let switch = &network.switches[rand::random_range(0..network.switches.len())];
        switch.probes.try_send(number).with_context(|| format!("switch {} does not keep up", switch.name))?;
        network.run_for(GAP.mul_f64(rand::random_range(0.5..1.5)))?;
    }
    let delays = || {
        let facts = network.record().facts();
        let delay = |number| {
            let probe = facts.probes.get(&number).filter(|probe| probe.installed.len() == network.switches.len())?;
            Some(1e3 * (*probe.installed.values().max()? - probe.first_packet).as_secs_f64())
        };
        (1..=flows).map(|number| delay(number).unwrap_or(f64::INFINITY)).collect::<Vec<f64>>()
    };
    let _ =
        flowpick_lab::wait_within(PATIENCE, "the last rule", || delays().iter().all(|it| it.is_finite()).then_some(()));
    Ok(delays())
}
