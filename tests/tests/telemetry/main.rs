//! Metrics as Prometheus takes them, traces as an OTLP receiver takes them, and logs.

mod logs;
mod metrics;
mod prometheus;
mod traces;

use std::path::{Path, PathBuf};

fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}
