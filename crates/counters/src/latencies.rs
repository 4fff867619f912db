//! A histogram of waits.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

/// The buckets' upper bounds, in seconds.
const BOUNDS: [f64; 13] = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, f64::INFINITY];

#[derive(Debug, Default)]
pub struct Latencies {
    counts: [AtomicU64; BOUNDS.len()],
    microseconds: AtomicU64,
}

impl Latencies {
    pub const fn new() -> Self {
        Self { counts: [const { AtomicU64::new(0) }; BOUNDS.len()], microseconds: AtomicU64::new(0) }
    }

    pub fn observe(&self, wait: Duration) {
        self.counts[BOUNDS.partition_point(|bound| *bound < wait.as_secs_f64())].fetch_add(1, Relaxed);
        self.microseconds.fetch_add(wait.as_micros() as u64, Relaxed);
    }

    /// Each bound, and how many waits were no longer than it. The last is infinite.
    pub fn buckets(&self) -> impl Iterator<Item = (f64, u64)> {
        BOUNDS.into_iter().zip(&self.counts).scan(0, |sum, (bound, count)| {
            *sum += count.load(Relaxed);
            Some((bound, *sum))
        })
    }

    pub fn sum(&self) -> Duration {
        Duration::from_micros(self.microseconds.load(Relaxed))
    }
}
