//! Each flow's recent rate, which foretells its next seconds better than its share of a window does.

use crate::{FlowKey, FlowMap, Timestamp};

/// A flow's rate is averaged over the time in which this many samples arrive for each rule, within these seconds.
const SAMPLES_A_RULE: f64 = 1.5;
const SHORTEST_MEMORY: f64 = 0.3;
const LONGEST_MEMORY: f64 = 5.0;
/// The shortest while samples are not [prompt](super::Picker::set_prompt).
const CALM_MEMORY: f64 = 3.0;
/// Seconds over which the rate of samples is averaged.
const PULSE: f64 = 5.0;

/// Volumes that decay exponentially. Newer volume is scaled up instead of older volume down, so nothing is touched as
/// time passes. Scores can be compared with each other, and have no unit.
///
/// How fast they decay follows the samples. Where many flows compete for the rules, a short memory gives a new flow
/// its rule soonest. Where few do, a long one keeps the rules of flows that pause and come back.
#[derive(Debug)]
pub(super) struct Recent {
    scores: FlowMap<f64>,
    rules: usize,
    shortest_memory: f64,
    /// The latest time seen, and the factor by which a volume of that time is scaled.
    time: Timestamp,
    scale: f64,
    /// Samples, and the seconds in which they came. Both decay over [`PULSE`].
    samples: f64,
    seconds: f64,
    /// The score of the latest sample.
    one_sample: f64,
}

impl Recent {
    pub(super) fn new(rules: usize) -> Self {
        Self {
            scores: FlowMap::default(),
            rules,
            shortest_memory: SHORTEST_MEMORY,
            time: Timestamp(0),
            scale: 1.0,
            samples: 0.0,
            seconds: 0.0,
            one_sample: 0.0,
        }
    }

    pub(super) fn fit(&mut self, rules: usize, prompt: bool) {
        (self.rules, self.shortest_memory) = (rules, if prompt { SHORTEST_MEMORY } else { CALM_MEMORY });
    }

    /// Seconds over which a flow's rate is averaged.
    pub(super) fn memory(&self) -> f64 {
        let sample_interval = self.seconds / self.samples.max(1.0);
        (SAMPLES_A_RULE * self.rules as f64 * sample_interval).clamp(self.shortest_memory, LONGEST_MEMORY)
    }

    pub(super) fn sampled(&mut self, time: Timestamp, key: FlowKey, volume: f64) {
        self.add(time, key, volume);
        self.samples += 1.0;
        self.one_sample = volume * self.scale;
    }

    pub(super) fn one_sample(&self) -> f64 {
        self.one_sample
    }

    pub(super) fn add(&mut self, time: Timestamp, key: FlowKey, volume: f64) {
        self.advance(time);
        let scaled = volume * self.scale * (-(self.time - time).as_secs_f64() / self.memory()).exp();
        let score = self.scores.entry(key).or_default();
        *score = (*score + scaled).max(0.0);
        let capacity = 8192.max(4 * self.rules);
        if self.scores.len() > 2 * capacity {
            let mut scores: Vec<f64> = self.scores.values().copied().collect();
            let bar = *scores.select_nth_unstable_by(capacity, |a, b| b.total_cmp(a)).1;
            self.scores.retain(|_, score| *score > bar);
        }
    }

    pub(super) fn score(&self, key: &FlowKey) -> f64 {
        self.scores.get(key).copied().unwrap_or(0.0)
    }

    fn advance(&mut self, time: Timestamp) {
        if time <= self.time {
            return;
        }
        let elapsed = (time - std::mem::replace(&mut self.time, time)).as_secs_f64();
        if self.scores.is_empty() {
            return;
        }
        let kept = (-elapsed / PULSE).exp();
        self.samples *= kept;
        self.seconds = self.seconds * kept + PULSE * (1.0 - kept);
        self.scale *= (elapsed / self.memory()).min(50.0).exp();
        if self.scale > 1e9 {
            self.scores.values_mut().for_each(|score| *score /= self.scale);
            self.scale = 1.0;
        }
    }
}
