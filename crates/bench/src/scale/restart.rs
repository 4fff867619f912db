//! What it costs when etcd, every aggregator and every agent are killed and started again at once.

use std::time::{Duration, Instant};

use anyhow::Result;
use flowpick_lab::Lab;

use super::gauges::{EtcdUse, connection_attempts, memory};
use super::network::{Network, Role};
use super::{Options, verdict};

/// For so long the usual rate of rule changes is measured before, and the calm is checked afterwards.
const CALM: Duration = Duration::from_secs(5);
/// By then the root holds all the reports that it keeps whole, and has saved most of them.
const WARM_UP: Duration = Duration::from_secs(25);
/// A member needs two connections, eight requests and a few events. A storm costs it more with each other member.
pub(super) const MOST_ATTEMPTS: f64 = 20.0;
pub(super) const MOST_REQUESTS: f64 = 25.0;
pub(super) const MOST_EVENTS: f64 = 25.0;
/// Beyond the usual ones: each of the 100 rules is replaced once at most.
const MOST_CHANGES: f64 = 200.0;

/// From the start until the root has every switch up again.
#[derive(Debug)]
pub(super) struct Storm {
    seconds: f64,
    /// For each member.
    pub(super) attempts: f64,
    pub(super) requests: f64,
    pub(super) events: f64,
}

pub(crate) fn run(lab: &Lab, options: &Options) -> Result<()> {
    let switches = usize::from(options.switches);
    println!("restart: {switches} agents, 31 aggregators and etcd, all at once");
    let network = &mut Network::start(lab, options.shape(switches), &options.root_flags)?;
    network.settle()?;
    let changes = |network: &Network| network.record().facts().rule_changes as f64 / switches as f64;
    let before = changes(network);
    network.run_for(WARM_UP)?;
    let (began, at_kill) = (Instant::now(), changes(network));
    let usual = (at_kill - before) / WARM_UP.as_secs_f64();

    let Storm { seconds, attempts, requests, events } = measure(lab, network)?;
    network.settle()?;
    let (took, changed) = (began.elapsed().as_secs_f64(), changes(network) - at_kill);
    println!("  every switch is up after {seconds:.1} s, and a whole window is complete after {took:.1} s");
    for (what, count, most) in [
        ("connection attempts", attempts, MOST_ATTEMPTS),
        ("requests to etcd", requests, MOST_REQUESTS),
        ("events from etcd", events, MOST_EVENTS),
    ] {
        println!("  {what} for each member: {count:.1} (target at most {most}: {})", verdict(count <= most));
    }
    let usual = usual * took;
    println!(
        "  rule changes on each switch: {changed:.0}, where {usual:.0} are usual (target at most {MOST_CHANGES} more: {})",
        verdict(changed - usual <= MOST_CHANGES)
    );
    let before = connection_attempts()?;
    network.run_for(CALM)?;
    let later = connection_attempts()? - before;
    println!("  connection attempts in the next {CALM:?}: {later} (target none: {})", verdict(later == 0.0));
    let ([_, peak], most) = (memory(network.processes[0].1.process.id())?, Role::Root.megabytes());
    println!("  the root's memory: at most {peak:.0} MB (target under {most} MB: {})", verdict(peak < most));
    Ok(())
}

pub(super) fn measure(lab: &Lab, network: &mut Network) -> Result<Storm> {
    network.kill();
    let (began, before) = (Instant::now(), connection_attempts()?);
    network.revive()?;
    network.wait_for_switches()?;
    let (seconds, etcd) = (began.elapsed().as_secs_f64(), EtcdUse::read(lab)?);
    let members = (network.shape.switches + network.processes.len() - 1) as f64;
    let [attempts, requests, events] =
        [connection_attempts()? - before, etcd.requests, etcd.events].map(|it| it / members);
    Ok(Storm { seconds, attempts, requests, events })
}
