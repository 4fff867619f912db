//! `--rate auto`: holds one lane near its budget of samples.

use std::collections::VecDeque;
use std::time::Duration;

use flowpick_detect::{Timestamp, Unit};

const REVIEW: Duration = Duration::from_millis(500);
/// The load, as a share of the budget, that a change aims at, and the one above which a review makes a change.
const AIM: f64 = 0.8;
const TOO_MANY: f64 = 1.25;
const LEAST_BURST: f64 = 20.0;
/// A lull must not open the sampler wide for the burst that follows it.
const LARGEST_DROP: f64 = 8.0;
/// Nor does the rate drop below what fits the traffic of this long, lulls and bursts together.
const MEMORY: Duration = Duration::from_secs(3);
/// Samples that were on their way when the rate changed say nothing about the new rate.
const SETTLING: Duration = Duration::from_millis(50);

/// Chooses "one sample for every N units", N being a power of two. Each sample says with which probability it was
/// taken, so a change brings no bias.
#[derive(Debug, Clone)]
pub(crate) struct AutoRate {
    rate: u64,
    finest: u64,
    coarsest: u64,
    /// Samples a second.
    budget: f64,
    /// How many samples over the budget make a flood, which does not wait for a review.
    burst: f64,
    since: Timestamp,
    samples: f64,
    volume: f64,
    /// The volume between earlier reviews, with the time of each, and all that has come since the last.
    past: VecDeque<(Timestamp, f64)>,
    lately: f64,
}

impl AutoRate {
    /// With `every_packet`, it starts by taking all packets, which no live switch should be asked to do.
    pub(crate) fn new(now: Timestamp, unit: Unit, budget: f64, every_packet: bool) -> Self {
        let (finest, rate, burst) = match (every_packet, unit) {
            (true, _) => (1, 1, budget),
            (false, Unit::Bytes) => (1024, 16_384, budget / 4.0),
            (false, Unit::Packets) => (4, 32, budget / 4.0),
        };
        let (budget, burst) = (budget.max(1.0), burst.max(LEAST_BURST));
        Self {
            rate,
            finest,
            coarsest: u64::MAX,
            budget,
            burst,
            since: now,
            samples: 0.0,
            volume: 0.0,
            past: VecDeque::new(),
            lately: 0.0,
        }
    }

    /// Goes on from the present rate.
    pub(crate) fn with_budget(self, budget: f64) -> Self {
        let budget = budget.max(1.0);
        Self { budget, burst: (self.burst * budget / self.budget).max(LEAST_BURST), ..self }
    }

    pub(crate) fn rate(&self) -> u64 {
        self.rate
    }

    /// Keeps to what the sampler can do.
    pub(crate) fn limit(&mut self, coarsest: u64) {
        self.coarsest = 1 << coarsest.max(1).ilog2();
        self.rate = self.rate.min(self.coarsest);
    }

    /// The switch still has the rate `held`. A change may have to wait for another lane's, and a flood of samples
    /// until then is no reason for the next.
    pub(crate) fn note_held(&mut self, now: Timestamp, held: u64) {
        if held != self.rate {
            self.since = self.since.max(now + Duration::from_millis(1));
        }
    }

    /// Notes samples, read or lost, and the volume that they stand for. True if the rate has changed.
    pub(crate) fn observe(&mut self, now: Timestamp, samples: f64, volume: f64) -> bool {
        self.lately += volume;
        if now < self.since {
            return false;
        }
        self.samples += samples;
        self.volume += volume;
        self.samples > self.burst + self.budget * (now - self.since).as_secs_f64() && self.adjust(now)
    }

    /// To be called several times a second.
    pub(crate) fn review(&mut self, now: Timestamp) {
        if now - self.since >= REVIEW {
            self.adjust(now);
        }
    }

    fn adjust(&mut self, now: Timestamp) -> bool {
        self.past.push_back((now, std::mem::take(&mut self.lately)));
        self.past.retain(|(time, _)| now - *time < MEMORY);
        let lasting = self.past.iter().map(|(_, volume)| volume).sum::<f64>() / (self.budget * MEMORY.as_secs_f64());
        let allowed = self.budget * (now - self.since).max(SETTLING).as_secs_f64();
        let load = self.samples / allowed;
        let rate = self.rate as f64;
        // Frames longer than N bytes are all taken, so at a fine rate the volume says more than the count.
        let fitting = (rate * load).max(self.volume / allowed);
        let wanted = if load > TOO_MANY {
            fitting.max(2.0 * rate)
        } else {
            (rate * load / AIM).max(lasting).clamp(rate / LARGEST_DROP, rate)
        };
        let wanted = (wanted.ceil() as u64).checked_next_power_of_two().unwrap_or(u64::MAX);
        let wanted = wanted.max(self.finest).min(self.coarsest);
        let changed = std::mem::replace(&mut self.rate, wanted) != wanted;
        (self.since, self.samples, self.volume) = (if changed { now + SETTLING } else { now }, 0.0, 0.0);
        changed
    }
}
