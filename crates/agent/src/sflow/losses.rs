//! Finds the samples that one data source took and that never came, and has later ones stand in for them.

use std::time::Duration;

use flowpick_detect::Timestamp;
use flowpick_packet::FlowSample;

use super::order::LARGEST_GAP;

/// Missing samples may still come for this long.
const REORDERING: Duration = Duration::from_millis(100);
/// Beyond this many in a row, or over a longer time, lost samples may have shown other flows than the next ones do.
const SCATTERED: (u32, Duration) = (128, Duration::from_millis(3500));
/// A sample stands in for one lost sample, and for one in this many of the rest, so that none gets very heavy.
const SPREAD: f64 = 16.0;
/// The pool is compared with the samples after this many. Chance then moves their ratio by 5%.
const POOL_SAMPLES: u32 = 400;
/// A lower ratio is chance, and a higher one is a pool that counts something else.
const POOL_RATIOS: std::ops::Range<f64> = 1.25..64.0;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) struct Allowance {
    /// How many samples this one stands for, itself included.
    pub(super) samples: f64,
    /// Lost samples for which none stands in.
    pub(super) unseen: f64,
}

#[derive(Debug)]
pub(super) struct Losses {
    sequence: u32,
    drops: u32,
    seen: Timestamp,
    /// Samples that have not come, and since when.
    missing: (f64, Timestamp),
    /// Lost samples that are yet to be stood in for.
    owed: f64,
    /// The pool at the last comparison, the samples since, and the packets that they and the known losses explain.
    pool: (u32, u32, f64),
    /// By how much the pool outgrew the samples, in the last two comparisons.
    shortfalls: [f64; 2],
}

impl Losses {
    /// For a source whose next sample is `sample`.
    pub(super) fn before(now: Timestamp, sample: &FlowSample<'_>) -> Self {
        Self {
            sequence: sample.sequence.wrapping_sub(1),
            drops: sample.drops,
            seen: now,
            missing: (0.0, now),
            owed: 0.0,
            pool: (sample.pool, 0, 0.0),
            shortfalls: [1.0; 2],
        }
    }

    /// A sample of a late datagram counts unless others already stand in for it.
    pub(super) fn late(&mut self) -> Allowance {
        let samples = self.missing.0.min(1.0);
        self.missing.0 -= samples;
        Allowance { samples, unseen: 0.0 }
    }

    pub(super) fn next(&mut self, now: Timestamp, sample: &FlowSample<'_>) -> Allowance {
        let gap = sample.sequence.wrapping_sub(self.sequence).wrapping_sub(1);
        if gap > LARGEST_GAP {
            *self = Self::before(now, sample);
        }
        let [gap, dropped] = [gap, sample.drops.wrapping_sub(self.drops)].map(|n| if n > LARGEST_GAP { 0 } else { n });
        let mut unseen = 0.0;
        if now - self.seen > SCATTERED.1 {
            unseen = f64::from(gap + dropped) + std::mem::take(&mut self.owed) + std::mem::take(&mut self.missing.0);
        } else if gap + dropped > SCATTERED.0 {
            unseen = f64::from(gap + dropped);
        } else {
            if self.missing.0 == 0.0 || now - self.missing.1 >= REORDERING {
                self.owed += std::mem::replace(&mut self.missing, (0.0, now)).0;
            }
            self.missing.0 += f64::from(gap);
            self.owed += f64::from(dropped);
        }
        (self.sequence, self.drops, self.seen) = (sample.sequence, sample.drops, now);
        self.compare_pool(sample, gap + dropped);
        let repaid = self.owed.min(1.0 + self.owed / SPREAD);
        self.owed -= repaid;
        Allowance { samples: (1.0 + repaid) * self.shortfalls[0].min(self.shortfalls[1]), unseen }
    }

    /// Hardware may drop samples before its agent learns of them. Then only the pool shows it.
    fn compare_pool(&mut self, sample: &FlowSample<'_>, lost: u32) {
        let (start, samples, explained) = &mut self.pool;
        *samples += 1;
        *explained += f64::from(sample.rate) * f64::from(1 + lost);
        if *samples >= POOL_SAMPLES {
            let ratio = f64::from(sample.pool.wrapping_sub(*start)) / *explained;
            self.shortfalls = [self.shortfalls[1], if POOL_RATIOS.contains(&ratio) { ratio } else { 1.0 }];
            self.pool = (sample.pool, 0, 0.0);
        }
    }
}
