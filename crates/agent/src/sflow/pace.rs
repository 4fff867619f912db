//! The sampling rate to ask of a bridge whose sFlow flowpick has set up.

use std::time::Duration;

use flowpick_detect::{Detection, SampleRate, Timestamp, Unit};

use crate::rate::AutoRate;

/// sFlow chooses packets whatever their size, so a rate in bytes is taken to be for frames of this length.
const ASSUMED_FRAME: u64 = 768;
const COARSEST: u64 = 1 << 24;
/// The longest that Open vSwitch is expected to need for a new rate.
const REVALIDATION: Duration = Duration::from_millis(200);
/// A flood may have begun only milliseconds before the rate rises.
const FRESH: Duration = Duration::from_millis(3);

pub(crate) fn units_per_sample(unit: Unit, rate: u32) -> u64 {
    u64::from(rate) * if unit == Unit::Bytes { ASSUMED_FRAME } else { 1 }
}

#[derive(Debug, Default)]
pub(crate) struct Pace {
    /// Whether the switch samples as it is asked to.
    pub(super) obeyed: bool,
    /// The rate, unless it follows the traffic. 0 before there is a plan.
    fixed: u64,
    auto: Option<AutoRate>,
    budget: u32,
    /// Packets a second, over the last [`FRESH`] or so, and when that was.
    traffic: (f64, Timestamp),
    rise: Option<Rise>,
}

/// Open vSwitch puts a new rate on its samples at once, but takes them at the old one until it has revalidated its
/// cached flows. After a rise, each of those would stand for many times too much.
#[derive(Debug, Clone, Copy)]
struct Rise {
    from: u32,
    at: Timestamp,
    /// The packets a second that can be expected, and those that samples have stood for since.
    expected: f64,
    packets: f64,
}

impl Pace {
    pub(crate) fn configure(&mut self, now: Timestamp, detection: &Detection) {
        let budget = detection.sample_budget;
        match detection.rate_in(Unit::Packets) {
            SampleRate::OneIn(rate) => (self.fixed, self.auto) = (rate.clamp(1, COARSEST), None),
            SampleRate::Auto if self.auto.is_some() && self.budget == budget => {}
            SampleRate::Auto => {
                self.auto.insert(AutoRate::new(now, Unit::Packets, budget.into(), false)).limit(COARSEST);
                self.budget = budget;
            }
        }
    }

    /// One packet in this many, or 0 for none.
    pub(crate) fn wanted(&self) -> u32 {
        self.auto.as_ref().map_or(self.fixed, AutoRate::rate) as u32
    }

    /// The rate at which a sample was taken that names `rate`. Just after a rise, the samples that would make the
    /// traffic much more than it was are taken to be of the old rate.
    #[inline]
    pub(super) fn believed(&mut self, now: Timestamp, rate: u32) -> u32 {
        let Some(rise) = self.rise.as_mut().filter(|rise| rate > rise.from) else { return rate };
        let rate = if rise.packets < rise.expected * (now - rise.at).as_secs_f64() { rate } else { rise.from };
        rise.packets += f64::from(rate);
        rate
    }

    /// Takes note of samples that stand for this many packets.
    pub(super) fn observe(&mut self, now: Timestamp, packets: f64) {
        let elapsed = (now - self.traffic.1).max(Duration::from_micros(1));
        let weight = 1.0 - (-elapsed.div_duration_f64(FRESH)).exp();
        self.traffic = (self.traffic.0 + weight * (packets / elapsed.as_secs_f64() - self.traffic.0), now);
        self.adjust(now, |auto| {
            auto.observe(now, packets / auto.rate() as f64, packets);
        });
    }

    pub(super) fn review(&mut self, now: Timestamp) {
        self.rise.take_if(|rise| now - rise.at > REVALIDATION);
        self.adjust(now, |auto| auto.review(now));
    }

    fn adjust(&mut self, now: Timestamp, change: impl FnOnce(&mut AutoRate)) {
        let before = self.wanted();
        if let Some(auto) = self.auto.as_mut().filter(|_| self.obeyed) {
            change(auto);
        }
        if self.wanted() > before {
            let expected = (1.25 * self.traffic.0).max(f64::from(self.budget) * f64::from(self.wanted()));
            self.rise = Some(Rise { from: before, at: now, expected, packets: 0.0 });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn samples_that_name_a_new_rate_too_early_do_not_multiply_a_flood() {
        let mut pace = Pace { obeyed: true, ..Pace::default() };
        pace.configure(Timestamp(0), &Detection { sample_budget: 1000, ..Detection::default() });
        // A million packets a second. The switch names a new rate at once, and uses it 20 ms later.
        let (mut named, mut due, mut estimate) = (vec![pace.wanted(); 20], 0.0, 0.0);
        for millisecond in 0..1000 {
            let (now, rate) = (Timestamp::from_millis(millisecond + 1), pace.wanted());
            due += 1000.0 / f64::from(named[millisecond as usize]);
            let packets: f64 = (0..due as u32).map(|_| f64::from(pace.believed(now, rate))).sum();
            (due, estimate) = (due.fract(), estimate + packets);
            pace.observe(now, packets);
            pace.review(now);
            named.push(rate);
        }
        assert!((512..=2048).contains(&pace.wanted()), "{pace:?}");
        assert!((0.95e6..1.05e6).contains(&estimate), "{estimate}");
    }
}
