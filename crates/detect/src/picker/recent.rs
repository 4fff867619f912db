//! Each flow's recent rate, which foretells its next seconds better than its share of a window does.

use crate::{FlowKey, FlowMap, Timestamp};

/// Seconds over which a rate is averaged.
pub(super) fn memory() -> f64 {
    knob("TAU", 1.0)
}
pub(super) fn knob(name: &str, default: f64) -> f64 {
    static KNOBS: std::sync::LazyLock<Vec<(String, f64)>> = std::sync::LazyLock::new(|| {
        std::env::vars().filter_map(|(k, v)| Some((k.strip_prefix("K_")?.to_owned(), v.parse().ok()?))).collect()
    });
    KNOBS.iter().find(|(k, _)| k == name).map_or(default, |(_, v)| *v)
}

/// Volumes that decay exponentially. Newer volume is scaled up instead of older volume down, so nothing is touched as
/// time passes. Scores can be compared with each other, and have no unit.
#[derive(Debug)]
pub(super) struct Recent {
    scores: FlowMap<f64>,
    capacity: usize,
    /// The time at which a volume is scaled by 1.
    landmark: Timestamp,
}

impl Recent {
    pub(super) fn new(rules: usize) -> Self {
        Self { scores: FlowMap::default(), capacity: 8192.max(4 * rules), landmark: Timestamp(0) }
    }

    pub(super) fn add(&mut self, time: Timestamp, key: FlowKey, volume: f64) {
        if (time - self.landmark).as_secs_f64() > 20.0 * memory() {
            let scale = self.scale(time);
            self.scores.values_mut().for_each(|score| *score /= scale);
            self.landmark = time;
        }
        let scaled = volume * self.scale(time);
        let score = self.scores.entry(key).or_default();
        *score = (*score + scaled).max(0.0);
        if self.scores.len() > 2 * self.capacity {
            let mut scores: Vec<f64> = self.scores.values().copied().collect();
            let bar = *scores.select_nth_unstable_by(self.capacity, |a, b| b.total_cmp(a)).1;
            self.scores.retain(|_, score| *score > bar);
        }
    }

    pub(super) fn score(&self, key: &FlowKey) -> f64 {
        self.scores.get(key).copied().unwrap_or(0.0)
    }

    fn scale(&self, time: Timestamp) -> f64 {
        (((time - self.landmark).as_secs_f64() - (self.landmark - time).as_secs_f64()) / memory()).exp()
    }
}
