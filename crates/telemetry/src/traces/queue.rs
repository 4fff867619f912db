//! Spans on their way to the collector, and the count of those that do not get there.

use std::fmt::Display;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use opentelemetry::Context;
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::error::{OTelSdkError, OTelSdkResult};
use opentelemetry_sdk::trace::{BatchConfigBuilder, BatchSpanProcessor, Span, SpanData, SpanExporter, SpanProcessor};
use tokio::runtime::Handle;

use crate::counters;

const CAPACITY: usize = 2048;

#[derive(Debug)]
pub(super) struct Progress {
    pub(super) collector: String,
    waiting: AtomicUsize,
    failing: AtomicBool,
}

impl Progress {
    pub(super) fn new(collector: String) -> Self {
        Self { collector, waiting: AtomicUsize::new(0), failing: AtomicBool::new(false) }
    }

    pub(super) fn is_failing(&self) -> bool {
        self.failing.load(Relaxed)
    }

    /// Logs only the first failure of a run.
    pub(super) fn fail(&self, cause: impl Display) {
        if !self.failing.swap(true, Relaxed) {
            tracing::warn!("cannot send traces to {}: {cause}", self.collector);
        }
    }

    fn succeed(&self) {
        if self.failing.swap(false, Relaxed) {
            tracing::info!("traces reach {} again", self.collector);
        }
    }
}

/// The library's queue, which never blocks, and which by itself would tell nobody what it sheds.
#[derive(Debug)]
pub(super) struct Queue {
    batches: BatchSpanProcessor,
    progress: Arc<Progress>,
}

impl Queue {
    pub(super) fn new(exporter: opentelemetry_otlp::SpanExporter, runtime: Handle, progress: Arc<Progress>) -> Self {
        let sender = Sender { exporter, runtime, progress: progress.clone() };
        let config = BatchConfigBuilder::default().with_max_queue_size(CAPACITY).build();
        Self { batches: BatchSpanProcessor::builder(sender).with_batch_config(config).build(), progress }
    }
}

impl SpanProcessor for Queue {
    fn on_start(&self, _: &mut Span, _: &Context) {}

    fn on_end(&self, span: SpanData) {
        match self.progress.waiting.fetch_update(Relaxed, Relaxed, |count| (count < CAPACITY).then_some(count + 1)) {
            Ok(_) => self.batches.on_end(span),
            Err(_) => counters::SURPLUS_SPANS.inc(),
        }
    }

    fn force_flush(&self) -> OTelSdkResult {
        self.batches.force_flush()
    }

    fn shutdown_with_timeout(&self, timeout: Duration) -> OTelSdkResult {
        self.batches.shutdown_with_timeout(timeout)
    }

    fn set_resource(&mut self, resource: &Resource) {
        self.batches.set_resource(resource);
    }
}

#[derive(Debug)]
struct Sender {
    exporter: opentelemetry_otlp::SpanExporter,
    runtime: Handle,
    progress: Arc<Progress>,
}

impl SpanExporter for Sender {
    async fn export(&self, batch: Vec<SpanData>) -> OTelSdkResult {
        let count = batch.len();
        self.progress.waiting.fetch_sub(count, Relaxed);
        // The queue's thread has no runtime, and gRPC needs one.
        let outcome = self.runtime.block_on(self.exporter.export(batch));
        match &outcome {
            Ok(()) => self.progress.succeed(),
            Err(OTelSdkError::InternalFailure(cause)) => self.progress.fail(cause),
            Err(cause) => self.progress.fail(cause),
        }
        let counter = if outcome.is_ok() { &counters::EXPORTED_SPANS } else { &counters::FAILED_SPANS };
        counter.add(count as u64);
        outcome
    }

    fn set_resource(&mut self, resource: &Resource) {
        self.exporter.set_resource(resource);
    }
}
