//! What a running network costs, by role.

use std::time::Instant;

use anyhow::Result;
use flowpick_lab::Lab;

use super::gauges::{EtcdUse, bytes_received, memory, processor_seconds};
use super::network::{Network, ROOT_PORT, Role};
use super::verdict;

/// Totals at one moment.
#[derive(Debug)]
pub(super) struct Reading {
    time: Instant,
    /// For each process of the network.
    processor_seconds: Vec<f64>,
    fleet_seconds: f64,
    root_bytes: f64,
    /// At the first rack.
    rack_bytes: f64,
    samples: u64,
    rule_changes: u64,
    etcd: EtcdUse,
}

impl Reading {
    pub(super) fn take(lab: &Lab, network: &Network) -> Result<Self> {
        let (shape, processes) = (network.shape, network.processes.iter());
        let [samples, rule_changes] = {
            let facts = network.record().facts();
            [facts.samples, facts.rule_changes]
        };
        Ok(Self {
            processor_seconds: processes.map(|(_, it)| processor_seconds(it.process.id())).collect::<Result<_>>()?,
            fleet_seconds: processor_seconds(std::process::id())?,
            root_bytes: bytes_received(lab, ROOT_PORT, shape.pods)?,
            time: Instant::now(),
            rack_bytes: bytes_received(lab, ROOT_PORT + 1 + shape.pods as u16, shape.switches.div_ceil(shape.racks))?,
            samples,
            rule_changes,
            etcd: EtcdUse::read(lab)?,
        })
    }

    /// Prints the cost since this reading, and returns the bytes a second that the root has taken in.
    pub(super) fn print_since(&self, lab: &Lab, network: &Network) -> Result<f64> {
        let (end, shape) = (Self::take(lab, network)?, network.shape);
        let seconds = (end.time - self.time).as_secs_f64();
        let (rate, percent) =
            (|from: f64, to: f64| (to - from) / seconds, |from: f64, to: f64| 100.0 * (to - from) / seconds);
        let each = |from: u64, to: u64| rate(from as f64, to as f64) / shape.switches as f64;
        println!(
            "  each switch: {:.0} samples and {:.1} rule changes a second, and {:.1} kB/s to its rack",
            each(self.samples, end.samples),
            each(self.rule_changes, end.rule_changes),
            rate(self.rack_bytes, end.rack_bytes) / 1e3 / shape.switches.div_ceil(shape.racks) as f64,
        );
        let mut all = 0.0;
        for role in Role::ALL {
            let (mut shares, mut peak) = (Vec::new(), 0.0_f64);
            for (index, (_, daemon)) in network.processes.iter().enumerate().filter(|(_, (its, _))| *its == role) {
                shares.push(percent(self.processor_seconds[index], end.processor_seconds[index]));
                peak = peak.max(memory(daemon.process.id())?[1]);
            }
            let (count, sum, most) = (shares.len(), shares.iter().sum::<f64>(), role.megabytes());
            all += sum;
            println!(
                "  {:<6} {count:>3} × {:>5.2}% of a core, at most {peak:>5.1} MB (target under {most} MB: {})",
                format!("{role:?}").to_lowercase(),
                sum / count as f64,
                verdict(peak < most),
            );
        }
        let (etcd, fleet) = (
            percent(self.etcd.processor_seconds, end.etcd.processor_seconds),
            percent(self.fleet_seconds, end.fleet_seconds),
        );
        let requests = rate(self.etcd.requests, end.etcd.requests);
        println!(
            "  etcd     1 × {etcd:>5.2}% of a core, {:.0} MB, {requests:.0} requests a second",
            end.etcd.megabytes
        );
        println!(
            "  the switches, their traffic and the other agents {fleet:.0}% of a core; everything {:.0}%",
            all + etcd + fleet
        );
        let intake = rate(self.root_bytes, end.root_bytes);
        println!("  the root takes in {:.0} kB/s", intake / 1e3);
        Ok(intake)
    }
}
