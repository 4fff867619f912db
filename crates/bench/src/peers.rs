//! Finds the programs that flowpick is measured beside.

use std::env;
use std::path::PathBuf;

use anyhow::{Context, Result};
use flowpick_tests::repository;

/// What `scripts/peers` has unpacked at this path.
pub(crate) fn unpacked(path: &str) -> Result<PathBuf> {
    let target = repository().join(env::var_os("CARGO_TARGET_DIR").unwrap_or_else(|| "target".into()));
    target.join("peers/usr").join(path).canonicalize().with_context(|| format!("{path} is missing; run scripts/peers"))
}
