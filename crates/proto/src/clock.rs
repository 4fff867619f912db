//! The one clock of a process.

use std::sync::LazyLock;
use std::time::{Duration, Instant, SystemTime};

use flowpick_detect::Timestamp;

static START: LazyLock<(Timestamp, Instant)> = LazyLock::new(|| (SystemTime::now().into(), Instant::now()));

/// The wall time at the first call, plus the monotonic time since. Setting the host's clock does not move it.
pub fn now() -> Timestamp {
    START.0 + START.1.elapsed()
}

/// Waits until [`now`] reaches `deadline`, or for ever without one.
pub async fn sleep_until(deadline: Option<Timestamp>) {
    match deadline.map(|deadline| deadline - now()) {
        // The timer would round even this up to its next millisecond.
        Some(Duration::ZERO) => tokio::task::yield_now().await,
        Some(wait) => tokio::time::sleep(wait).await,
        None => std::future::pending().await,
    }
}
