//! Process-wide counters and gauges, for `/metrics`.
//!
//! A crate declares its own with [`counters!`], and the binary lists each crate's `ALL`, so that a series is there
//! at zero before anything has happened. Labels are literals, which bounds them. What is labelled by switch, monitor
//! or flow does not belong here: that is read from the current state at each scrape.

mod latencies;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

pub use latencies::Latencies;

/// Declares statics, and `ALL`, which lists them.
///
/// ```
/// flowpick_counters::counters! {
///     QUEUE_FULL = dropped("event", "webhook_queue_full");
///     SENT = counter("webhook_attempts", "Requests to webhooks", outcome = "delivered");
///     FAILED = counter("webhook_attempts", "Requests to webhooks", outcome = "failed");
///     SIZE = gauge("history_size_bytes", "Size of the history on disk");
/// }
///
/// QUEUE_FULL.add(2);
/// SENT.inc();
/// SIZE.set(4096);
/// assert_eq!(ALL.iter().map(|series| series.get()).collect::<Vec<_>>(), [2, 1, 0, 4096]);
/// ```
#[macro_export]
macro_rules! counters {
    ($($(#[$doc:meta])* $name:ident = $kind:ident($($arguments:tt)*);)+) => {
        $($(#[$doc])* pub(crate) static $name: $crate::Series = $crate::counters!(@$kind $($arguments)*);)+

        /// All that this crate counts.
        pub static ALL: &[&$crate::Series] = &[$(&$name),+];
    };
    (@dropped $what:literal, $reason:literal $(,)?) => {
        $crate::counters!(
            @counter "dropped", "What was shed, refused or lost, by kind and reason", what = $what, reason = $reason
        )
    };
    (@counter $name:literal, $help:literal $(, $label:ident = $value:literal)* $(,)?) => {
        $crate::Series::new($crate::Kind::Counter, $name, $help, &[$((stringify!($label), $value)),*])
    };
    (@gauge $name:literal, $help:literal $(, $label:ident = $value:literal)* $(,)?) => {
        $crate::Series::new($crate::Kind::Gauge, $name, $help, &[$((stringify!($label), $value)),*])
    };
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Counter,
    Gauge,
}

/// One number. Those of one name make one metric, and differ in their labels.
#[derive(Debug)]
pub struct Series {
    pub kind: Kind,
    /// Without `flowpick_` and `_total`.
    pub name: &'static str,
    pub help: &'static str,
    pub labels: &'static [(&'static str, &'static str)],
    value: AtomicU64,
}

impl Series {
    pub const fn new(
        kind: Kind,
        name: &'static str,
        help: &'static str,
        labels: &'static [(&'static str, &'static str)],
    ) -> Self {
        Self { kind, name, help, labels, value: AtomicU64::new(0) }
    }

    pub fn inc(&self) {
        self.add(1);
    }

    pub fn add(&self, amount: u64) {
        // Most callers add nothing most of the time, and threads should not fight over a cache line for that.
        if amount > 0 {
            self.value.fetch_add(amount, Relaxed);
        }
    }

    /// For a gauge.
    pub fn set(&self, value: u64) {
        self.value.store(value, Relaxed);
    }

    pub fn get(&self) -> u64 {
        self.value.load(Relaxed)
    }
}
