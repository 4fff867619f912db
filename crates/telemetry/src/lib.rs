//! Logs, traces and metrics.

pub mod counters;
pub mod logs;
pub mod metrics;
mod traces;

use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

use crate::logs::Logs;
use crate::traces::Traces;

/// Sends the last spans when it is dropped, which must not be within an async runtime.
#[derive(Debug)]
#[must_use]
pub struct Telemetry {
    _traces: Option<Traces>,
}

/// Starts the logs, and for a `service` also traces if the `OTEL_*` variables ask for them.
///
/// Those variables are often set for a whole host, so a wrong one is a warning and never keeps flowpick from working.
pub fn start(logs: Logs, service: Option<&'static str>) -> Telemetry {
    let mut warnings = Vec::new();
    let traces = service.and_then(|service| Traces::start(service, &mut warnings));
    tracing_subscriber::registry().with(logs.layer()).with(traces.as_ref().map(Traces::layer)).init();
    warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    traces.iter().for_each(|traces| tracing::info!("sending traces to {traces}"));
    Telemetry { _traces: traces }
}
