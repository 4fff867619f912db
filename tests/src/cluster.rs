//! The members of a cluster, on the lab's etcd.

use flowpick_lab::{Etcd, Lab, wait_for};

use crate::daemon::unused_port;
use crate::{Daemon, flowpick};

/// A replica of the group `root`, with these settings.
pub fn root<'lab>(lab: &'lab Lab, settings: &str) -> Daemon<'lab> {
    aggregator(lab, "root", settings)
}

pub fn aggregator<'lab>(lab: &'lab Lab, group: &str, words: &str) -> Daemon<'lab> {
    let words = format!("aggregator --etcd {} --group {group} --grpc 127.0.0.1:{} {words}", Etcd::URL, unused_port());
    Daemon::start(lab, group, flowpick(lab, &words))
}

pub fn agent<'lab>(lab: &'lab Lab, parent: &str, bridge: &str, words: &str) -> Daemon<'lab> {
    let words = format!("agent --etcd {} --parent {parent} --ovs-bridge {bridge} {words}", Etcd::URL);
    Daemon::start(lab, &format!("agent-{bridge}"), flowpick(lab, &words))
}

/// Waits until exactly one of the replicas leads, and returns its index.
pub fn leader(replicas: &[Daemon]) -> usize {
    let sole = || match (0..replicas.len()).filter(|index| replicas[*index].is_leader()).collect::<Vec<_>>()[..] {
        [index] => Some(index),
        _ => None,
    };
    wait_for("one replica to lead", sole).unwrap_or_else(|error| panic!("{error}"))
}
