//! Samples that were not taken independently.

use flowpick_detect::{FlowKey, Tally};
use foldhash::HashMap;

const MOST_CLUSTERS: usize = 100_000;

/// A checksum sampler takes either all packets with some checksum or none, until its pattern changes. Those of one
/// flow are therefore a single draw, and their variance is that of their sum.
#[derive(Debug, Default)]
pub(crate) struct Clusters {
    pattern: u64,
    /// By lane, flow and checksum.
    volumes: HashMap<(usize, FlowKey, u16), f64>,
}

impl Clusters {
    /// Adds to a sample's variance what it shares with the earlier ones of its cluster.
    pub(crate) fn join(&mut self, pattern: u64, cluster: (usize, FlowKey, u16), sample: Tally) -> Tally {
        if std::mem::replace(&mut self.pattern, pattern) != pattern || self.volumes.len() >= MOST_CLUSTERS {
            self.volumes.clear();
        }
        let volume = self.volumes.entry(cluster).or_default();
        let earlier = std::mem::replace(volume, *volume + sample.sampled);
        Tally { variance: sample.variance * (1.0 + 2.0 * earlier / sample.sampled.max(1.0)), ..sample }
    }
}
