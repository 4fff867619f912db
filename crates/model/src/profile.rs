//! What a model switch can do.

use std::time::Duration;

/// How a select group chooses its bucket.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Select {
    /// In turn if the weights are equal, and otherwise at random by weight.
    #[default]
    ByWeights,
    WeightedRandom,
    /// In turn. Unequal weights are refused.
    RoundRobin,
    /// By a hash of the five-tuple, as Open vSwitch does.
    PerFlow,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Profile {
    pub datapath_id: u64,
    /// Ports are numbered from 1, and named `p1`, `p2`, …
    pub ports: u32,
    /// The most rules in any one table.
    pub table_size: u32,
    /// How long a change to a rule or a group takes.
    pub rule_delay: Duration,
    /// `None` is a switch without groups of any kind.
    pub select: Option<Select>,
    /// NoviFlow's match on the IP payload, at the offsets of the TCP and UDP checksums.
    pub payload_match: bool,
    pub length_match: bool,
    pub byte_counters: bool,
    pub seed: u64,
}

impl Default for Profile {
    fn default() -> Self {
        Self {
            datapath_id: 1,
            ports: 8,
            table_size: 1_000_000,
            rule_delay: Duration::from_millis(10),
            select: Some(Select::default()),
            payload_match: true,
            length_match: true,
            byte_counters: true,
            seed: 0,
        }
    }
}

impl Profile {
    pub(crate) const TABLES: u8 = 254;

    pub(crate) fn has_port(&self, port: u32) -> bool {
        (1..=self.ports).contains(&port)
    }
}
