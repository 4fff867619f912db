//! Waiting for a condition rather than for a fixed time.

use std::thread;
use std::time::{Duration, Instant};

use crate::{Error, Result};

/// Long enough for a busy machine: only a failure waits it out.
pub const PATIENCE: Duration = Duration::from_secs(30);
const PAUSE: Duration = Duration::from_millis(25);

/// Asks `probe` until it has an answer, for at most `limit`.
pub fn wait_within<T>(limit: Duration, what: &str, mut probe: impl FnMut() -> Option<T>) -> Result<T> {
    let deadline = Instant::now() + limit;
    loop {
        if let Some(answer) = probe() {
            return Ok(answer);
        }
        if Instant::now() >= deadline {
            return Err(Error::Timeout { what: what.to_owned(), limit });
        }
        thread::sleep(PAUSE);
    }
}

pub fn wait_for<T>(what: &str, probe: impl FnMut() -> Option<T>) -> Result<T> {
    wait_within(PATIENCE, what, probe)
}

pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) -> Result<()> {
    wait_for(what, || holds().then_some(()))
}
