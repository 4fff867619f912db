//! What is known of a flow's volume, and of all the flows in one lane.

use std::ops::AddAssign;

use crate::{FlowKey, Lane};

/// Flows by key. The hasher is seeded at random, since senders choose the keys.
pub type FlowMap<T> = foldhash::HashMap<FlowKey, T>;

/// An unbiased estimate of a volume, with what is needed to bound it. Tallies of disjoint traffic add up.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Tally {
    /// The volume that samples stand for.
    pub sampled: f64,
    /// An estimate of the variance of `sampled`.
    pub variance: f64,
    /// The volume read from counters.
    pub counted: f64,
    /// How far `counted` may be wrong, either way, because a rule came or went between two readings.
    pub slack: f64,
}

impl Tally {
    /// One packet of `size` units that was sampled with `probability`.
    pub fn sample(size: f64, probability: f64) -> Self {
        let weight = size / probability;
        Self { sampled: weight, variance: weight * weight * (1.0 - probability), ..Self::default() }
    }

    pub fn count(growth: f64) -> Self {
        Self { counted: growth, ..Self::default() }
    }

    pub fn volume(&self) -> f64 {
        self.sampled + self.counted
    }
}

impl AddAssign for Tally {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        self.sampled += other.sampled;
        self.variance += other.variance;
        self.counted += other.counted;
        self.slack += other.slack;
    }
}

/// What holds for a lane's traffic as a whole, beside its flows.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Totals {
    /// The volume of all flows, and `unseen`.
    pub volume: f64,
    /// Volume that is known to have passed and belongs to no known flow: lost samples, and what a sampler cannot see.
    pub unseen: f64,
    /// A generous guess at the volume that passed while nobody was looking. It widens bounds, and is in no estimate.
    pub unknown: f64,
    /// What a heavy sample stood for, or 0 if every packet was taken. It bounds a flow without samples.
    pub weight: f64,
    /// Seconds by which counters may trail the traffic.
    pub lag: f64,
    /// Seconds since the last word from a switch that was sending samples. It may have fallen idle, or be cut off.
    pub quiet: f64,
}

impl AddAssign for Totals {
    fn add_assign(&mut self, other: Self) {
        self.volume += other.volume;
        self.unseen += other.unseen;
        self.unknown += other.unknown;
        self.weight = self.weight.max(other.weight);
        self.lag = self.lag.max(other.lag);
        self.quiet = self.quiet.max(other.quiet);
    }
}

/// One lane's traffic in one slot.
#[derive(Debug, Clone, PartialEq)]
pub struct LaneReport {
    pub lane: Lane,
    pub totals: Totals,
    /// By rule key, each at most once.
    pub flows: Vec<(FlowKey, Tally)>,
}
