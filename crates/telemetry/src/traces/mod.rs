//! Sends spans to an OpenTelemetry collector.

mod destination;
mod queue;
mod transport;

use std::sync::Arc;
use std::time::Duration;
use std::{env, fmt, fs};

use flowpick_proto::trace::TARGET;
use opentelemetry::trace::TracerProvider;
use opentelemetry::{KeyValue, Value};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::resource::{EnvResourceDetector, ResourceDetector, TelemetryResourceDetector};
use opentelemetry_sdk::trace::SdkTracerProvider;
use percent_encoding::percent_decode_str;
use tokio::runtime::{Builder, Runtime};
use tracing::Subscriber;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::Layer;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::registry::LookupSpan;

use self::destination::Destination;
use self::queue::{Progress, Queue};

/// How long the last spans may take to leave.
const FAREWELL: Duration = Duration::from_millis(250);

#[derive(Debug)]
pub(crate) struct Traces {
    provider: SdkTracerProvider,
    progress: Arc<Progress>,
    /// The exporter's own, which shares no thread with the agents and outlives theirs.
    runtime: Option<Runtime>,
}

impl Traces {
    pub(crate) fn start(service: &'static str, warnings: &mut Vec<String>) -> Option<Self> {
        let started = Destination::read(variable, warnings)
            .and_then(|destination| destination.map(|destination| Self::new(service, &destination)).transpose());
        started.map_err(|cause| warnings.push(format!("traces are off: {cause}"))).ok()?
    }

    fn new(service: &'static str, destination: &Destination) -> Result<Self, String> {
        let runtime = Builder::new_multi_thread().worker_threads(1).thread_name("traces").enable_all().build();
        let runtime = runtime.map_err(|cause| format!("cannot start a thread: {cause}"))?;
        let progress = Arc::new(Progress::new(destination.to_string()));
        let exporter = {
            let _within = runtime.enter();
            transport::exporter(destination, progress.clone())?
        };
        let queue = Queue::new(exporter, runtime.handle().clone(), progress.clone());
        let provider = SdkTracerProvider::builder().with_resource(resource(service)).with_span_processor(queue).build();
        Ok(Self { provider, progress, runtime: Some(runtime) })
    }

    pub(crate) fn layer<S: Subscriber + for<'span> LookupSpan<'span>>(&self) -> impl Layer<S> + use<S> {
        tracing_opentelemetry::layer()
            .with_tracer(self.provider.tracer("flowpick"))
            .with_location(false)
            .with_threads(false)
            .with_target(false)
            .with_tracked_inactivity(false)
            .with_filter(Targets::new().with_target(TARGET, LevelFilter::INFO))
    }
}

impl fmt::Display for Traces {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.progress.collector)
    }
}

impl Drop for Traces {
    fn drop(&mut self) {
        let patience = if self.progress.is_failing() { Duration::ZERO } else { FAREWELL };
        let _ = self.provider.shutdown_with_timeout(patience);
        // An export may still be waiting, and would panic if its timers went away before the process does.
        std::mem::forget(self.runtime.take());
    }
}

/// An empty variable counts as unset.
fn variable(name: &str) -> Option<String> {
    env::var(name).ok().map(|value| value.trim().to_owned()).filter(|value| !value.is_empty())
}

/// Later attributes beat earlier ones.
fn resource(service: &'static str) -> Resource {
    let host = fs::read_to_string("/proc/sys/kernel/hostname").unwrap_or_default().trim().to_owned();
    let own = [
        KeyValue::new("service.name", service),
        KeyValue::new("service.version", env!("CARGO_PKG_VERSION")),
        KeyValue::new("service.instance.id", format!("{host}:{}", std::process::id())),
        KeyValue::new("process.pid", i64::from(std::process::id())),
        KeyValue::new("host.name", host),
    ];
    // The specification has these values percent-encoded, and the library leaves them so.
    let decode = |value: &Value| percent_decode_str(&value.as_str()).decode_utf8_lossy().into_owned();
    let given = EnvResourceDetector::new().detect();
    Resource::builder_empty()
        .with_detector(Box::new(TelemetryResourceDetector))
        .with_attributes(own)
        .with_attributes(given.iter().map(|(key, value)| KeyValue::new(key.clone(), decode(value))))
        .with_attributes(variable("OTEL_SERVICE_NAME").map(|name| KeyValue::new("service.name", name)))
        .build()
}
