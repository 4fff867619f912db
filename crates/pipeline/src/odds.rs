//! The probabilities that a standard switch can really give, and their description in a few bits.
//!
//! The rules are made from the same functions that weigh the samples, so the two cannot disagree.

use crate::Sampler;
use crate::size::SizeClass;

pub(crate) const CHECKSUM_BITS: u32 = 16;
/// The sum of a select group's weights. Each of the two has 16 bits.
pub(crate) const MOST_WEIGHT: u32 = 65_536;
const MOST_BUCKETS: u32 = 31;
/// The sizes of round-robin groups. With even ones, a group would keep meeting the same few of 2ⁿ flows that take turns.
const PRIMES: [u32; 8] = [7, 11, 13, 17, 19, 23, 29, 31];
const SAMPLERS: [Sampler; 4] = [Sampler::Select, Sampler::RoundRobin, Sampler::Checksum, Sampler::Compare];

/// One group of a chain. It passes on `active` packets in `total`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Stage {
    pub(crate) active: u32,
    pub(crate) total: u32,
}

impl Stage {
    /// A little under a half for one class, and a little over for the next.
    fn half(class: SizeClass) -> Self {
        Self { active: 5 + u32::from(class.0 % 2 == 1), total: 11 }
    }

    /// The fraction nearest to 1 in `one_in`, with small numbers.
    fn nearest(one_in: f64, most: u32) -> Self {
        if one_in >= f64::from(MOST_BUCKETS) {
            return Self { active: 1, total: (one_in.round() as u32).min(most) };
        }
        let with_total = |total: u32| Self { active: ((f64::from(total) / one_in).round() as u32).max(1), total };
        let error = |stage: &Self| (stage.probability() * one_in - 1.0).abs();
        let totals = (1..=MOST_BUCKETS).filter(|total| most > MOST_BUCKETS || PRIMES.contains(total));
        totals.map(with_total).min_by(|a, b| error(a).total_cmp(&error(b))).unwrap_or(Self { active: 1, total: 1 })
    }

    /// As few groups of at most `most` as give about 1 in `one_in`. None are needed to pass every packet.
    fn chain(mut one_in: f64, most: u32) -> Vec<Self> {
        let mut chain = Vec::new();
        let depth = (0..).find(|&depth| f64::from(most).powi(depth) >= one_in).unwrap_or(0);
        for left in (1..=depth).rev() {
            let share = if left == 1 { one_in } else { one_in.powf(1.0 / f64::from(left)).ceil() };
            let stage = Self::nearest(share, most);
            one_in *= stage.probability();
            chain.extend((stage.active < stage.total).then_some(stage));
        }
        chain
    }

    fn probability(self) -> f64 {
        f64::from(self.active) / f64::from(self.total)
    }
}

/// How one lane samples.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Odds {
    pub(crate) sampler: Sampler,
    /// Whether the rate is in bytes, and the rules look at the frame's length.
    pub(crate) by_size: bool,
    /// Six bits of exponent above ten of mantissa.
    pub(crate) rate_code: u16,
}

impl Odds {
    pub(crate) const BITS: u32 = 20;
    pub(crate) const COARSEST: u64 = 1 << 32;

    pub(crate) fn new(sampler: Sampler, by_size: bool, rate: u64) -> Self {
        let rate = rate.clamp(1, Self::COARSEST);
        let exponent = rate.ilog2().saturating_sub(9);
        Self { sampler, by_size, rate_code: (exponent << 10) as u16 | (rate >> exponent) as u16 }
    }

    /// Never 0.
    pub(crate) fn encode(self) -> u64 {
        let sampler = SAMPLERS.iter().position(|&sampler| sampler == self.sampler).unwrap_or(0) as u64;
        (sampler + 1) << 17 | u64::from(self.by_size) << 16 | u64::from(self.rate_code)
    }

    pub(crate) fn decode(bits: u64) -> Option<Self> {
        let sampler = *SAMPLERS.get(((bits >> 17 & 7) as usize).checked_sub(1)?)?;
        let odds = Self { sampler, by_size: bits >> 16 & 1 == 1, rate_code: bits as u16 };
        (1.0..=Self::COARSEST as f64).contains(&odds.rate()).then_some(odds)
    }

    /// The chance that a frame of this length is sampled.
    pub(crate) fn probability(self, frame_len: u16) -> f64 {
        let class = SizeClass::of(frame_len);
        match self.sampler {
            Sampler::Checksum => 1.0 / f64::from(1 << self.pattern_bits(class)),
            Sampler::Compare => (f64::from(frame_len.max(1)) / f64::from(1 << self.compared_bits())).min(1.0),
            _ => self.chain(class).into_iter().map(Stage::probability).product(),
        }
    }

    pub(crate) fn takes_all(self) -> bool {
        self.probability(1) >= 1.0
    }

    /// The groups that a frame of this class goes through.
    pub(crate) fn chain(self, class: SizeClass) -> Vec<Stage> {
        let one_in = self.one_in(class);
        if self.sampler == Sampler::Select {
            return Stage::chain(one_in, MOST_WEIGHT);
        }
        // Buckets are dear, so a class halves its packets and joins the chain of the next larger one.
        let larger = SizeClass::all().find(|&larger| self.by_size && larger > class && self.one_in(larger) > 1.0);
        match larger {
            Some(larger) => [vec![Stage::half(class)], self.chain(larger)].concat(),
            None => Stage::chain(one_in, MOST_BUCKETS),
        }
    }

    /// How many bits of the checksum a frame of this class must match.
    pub(crate) fn pattern_bits(self, class: SizeClass) -> u32 {
        nearest_power(self.one_in(class))
    }

    /// How many bits of the checksum are compared with the length.
    pub(crate) fn compared_bits(self) -> u32 {
        nearest_power(self.rate())
    }

    fn rate(self) -> f64 {
        f64::from(self.rate_code & 0x3ff) * 2f64.powi((self.rate_code >> 10).into())
    }

    fn one_in(self, class: SizeClass) -> f64 {
        if self.by_size { self.rate() / class.typical() as f64 } else { self.rate() }
    }
}

fn nearest_power(one_in: f64) -> u32 {
    (one_in.max(1.0).log2().round() as u32).min(CHECKSUM_BITS)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rates() -> impl Iterator<Item = u64> {
        (1..3000).chain((12..=32).flat_map(|power| [(1 << power) / 3, (1 << power) - 1, 1 << power]))
    }

    #[test]
    fn chains_come_near_any_rate_with_groups_that_a_switch_can_hold() {
        for (sampler, most, slack) in [(Sampler::Select, 65_536, 0.04), (Sampler::RoundRobin, 32, 0.13)] {
            for rate in rates() {
                let odds = Odds::new(sampler, false, rate);
                assert!((odds.probability(64) * rate as f64 - 1.0).abs() < slack, "{sampler} at {rate}");
                assert!(odds.chain(SizeClass(0)).iter().all(|stage| stage.active < stage.total && stage.total <= most));
            }
        }
    }

    #[test]
    fn a_full_frame_is_sampled_in_proportion_to_its_bytes() {
        for (sampler, slack) in [(Sampler::Select, 1.05), (Sampler::RoundRobin, 1.3), (Sampler::Checksum, 1.44)] {
            for rate in rates().filter(|&rate| rate < 6_000_000) {
                let ratio = Odds::new(sampler, true, rate).probability(1514) / (1514.0 / rate as f64).min(1.0);
                assert!((1.0 / slack..slack).contains(&ratio), "{sampler} at {rate}: {ratio}");
            }
        }
    }

    #[test]
    fn whatever_a_switch_sends_back_has_a_usable_probability_or_none() {
        for odds in (0..1 << Odds::BITS).step_by(37).filter_map(Odds::decode) {
            for length in [0, 64, u16::MAX] {
                assert!((f64::MIN_POSITIVE..=1.0).contains(&odds.probability(length)), "{odds:?}");
            }
        }
    }
}
