//! How long to wait before trying again.

use std::time::Duration;

const FIRST: Duration = Duration::from_millis(50);
const LONGEST: Duration = Duration::from_secs(2);

/// Delays that double from 50 ms to 2 s. Each is shortened at random by up to half, so that peers which failed
/// together do not return together.
#[derive(Debug, Clone)]
pub struct Backoff {
    ceiling: Duration,
}

impl Default for Backoff {
    fn default() -> Self {
        Self { ceiling: FIRST }
    }
}

impl Backoff {
    pub fn next_delay(&mut self) -> Duration {
        let delay = self.ceiling.mul_f64(rand::random_range(0.5..=1.0));
        self.ceiling = (self.ceiling * 2).min(LONGEST);
        delay
    }

    pub fn reset(&mut self) {
        *self = Self::default();
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn delays_double_up_to_two_seconds_and_start_again() {
        let mut backoff = Backoff::default();
        for ceiling in [50, 100, 200, 400, 800, 1600, 2000, 2000] {
            assert!((ceiling / 2..=ceiling).contains(&backoff.next_delay().as_millis()));
        }
        backoff.reset();
        assert!(backoff.next_delay().as_millis() <= 50);
    }

    #[test]
    fn peers_that_fail_together_wait_for_different_times() {
        let delays: BTreeSet<_> = (0..100).map(|_| Backoff::default().next_delay()).collect();
        assert!(delays.len() > 90);
    }
}
