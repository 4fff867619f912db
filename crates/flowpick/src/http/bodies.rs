//! The JSON that the server writes and `top` reads, besides views and trees.

use flowpick_detect::{Monitor, Threshold, Unit, Window};
use serde::{Deserialize, Serialize};

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Monitors {
    pub monitors: Vec<MonitorEntry>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct MonitorEntry {
    pub name: String,
    key: String,
    unit: Unit,
    /// Seconds, or null for all time.
    window: Option<f64>,
    threshold: ThresholdEntry,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum ThresholdEntry {
    Share(f64),
    Volume(u64),
}

impl From<&Monitor> for MonitorEntry {
    fn from(monitor: &Monitor) -> Self {
        Self {
            name: monitor.name.clone(),
            key: monitor.key.to_string(),
            unit: monitor.unit,
            window: match monitor.window {
                Window::All => None,
                Window::Sliding(length) => Some(length.as_secs_f64()),
            },
            threshold: match monitor.threshold {
                Threshold::Share(share) => ThresholdEntry::Share(share),
                Threshold::Volume(volume) => ThresholdEntry::Volume(volume),
            },
        }
    }
}

/// The body of every answer that is not a success.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Problem {
    pub error: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub help: Option<String>,
}
