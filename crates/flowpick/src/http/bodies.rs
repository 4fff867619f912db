//! Monitors, as the server writes them and `top` reads them.

use flowpick_detect::{Monitor, Threshold, Unit, Window};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub(crate) struct Monitors {
    pub monitors: Vec<MonitorEntry>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub(crate) struct MonitorEntry {
    pub name: String,
    key: String,
    unit: Unit,
    /// Seconds, or null for all time.
    window: Option<f64>,
    threshold: ThresholdEntry,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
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
