//! How a test behaves on a machine that cannot run it.

use std::fmt::Display;
use std::io::Write;

use crate::Result;

/// Says why the calling test cannot run.
///
/// # Panics
///
/// When the variable `CI` is set, because there a skipped test would pass unnoticed.
pub fn skip(reason: impl Display) {
    assert!(std::env::var_os("CI").is_none(), "this test cannot run, and CI is set: {reason}");
    let thread = std::thread::current();
    // The test harness swallows `eprintln!` from a test that passes, and leaves direct writes alone.
    let _ = writeln!(std::io::stderr(), "skipped {}: {reason}", thread.name().unwrap_or("a test"));
}

/// The value, or `None` after a [`skip`] if a tool or a right is missing.
///
/// # Panics
///
/// On any other error.
pub fn or_skip<T>(result: Result<T>) -> Option<T> {
    match result {
        Ok(value) => Some(value),
        Err(error) if error.is_unavailable() => {
            skip(error);
            None
        }
        Err(error) => panic!("{error}"),
    }
}
