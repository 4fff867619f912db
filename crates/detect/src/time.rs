//! Time as a value. Nothing in the cores reads a clock.

use std::ops::{Add, Sub};
use std::time::{Duration, SystemTime};

/// A moment, in nanoseconds since the Unix epoch. Arithmetic saturates, since captures hold absurd times.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(pub u64);

impl Timestamp {
    pub const MAX: Self = Self(u64::MAX);

    pub fn from_millis(millis: u64) -> Self {
        Self(millis.saturating_mul(1_000_000))
    }

    pub fn as_secs_f64(self) -> f64 {
        (self.0 / 1_000_000_000) as f64 + (self.0 % 1_000_000_000) as f64 / 1e9
    }

    pub fn slot(self) -> Slot {
        Slot(self.0 / SLOT_NANOS)
    }
}

impl From<SystemTime> for Timestamp {
    fn from(time: SystemTime) -> Self {
        Self(0) + time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default()
    }
}

impl Add<Duration> for Timestamp {
    type Output = Self;

    fn add(self, span: Duration) -> Self {
        Self(self.0.saturating_add(u64::try_from(span.as_nanos()).unwrap_or(u64::MAX)))
    }
}

impl Sub for Timestamp {
    type Output = Duration;

    fn sub(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(earlier.0))
    }
}

const SLOT_NANOS: u64 = 100_000_000;

/// A tenth of a second, numbered from the Unix epoch. A report covers one slot, and windows are whole slots.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Slot(pub u64);

impl Slot {
    pub const LENGTH: Duration = Duration::from_nanos(SLOT_NANOS);

    /// How many whole slots fit in `span`.
    pub fn count(span: Duration) -> u64 {
        u64::try_from(span.as_nanos() / u128::from(SLOT_NANOS)).unwrap_or(u64::MAX)
    }

    pub fn start(self) -> Timestamp {
        Timestamp(self.0.saturating_mul(SLOT_NANOS))
    }

    pub fn end(self) -> Timestamp {
        (self + 1).start()
    }

    /// The latest slot up to this one whose number is a multiple of `step`.
    pub fn floor(self, step: u64) -> Self {
        Self(self.0 - self.0 % step.max(1))
    }
}

impl Add<u64> for Slot {
    type Output = Self;

    fn add(self, slots: u64) -> Self {
        Self(self.0.saturating_add(slots))
    }
}

impl Sub<u64> for Slot {
    type Output = Self;

    fn sub(self, slots: u64) -> Self {
        Self(self.0.saturating_sub(slots))
    }
}
