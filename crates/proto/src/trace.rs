//! How a trace gets from one process to the next: as the W3C `traceparent` of a plan.

use std::collections::HashMap;

use flowpick_link::{Plan, Suspect};
use opentelemetry::propagation::TextMapPropagator;
use opentelemetry::trace::TraceContextExt;
use opentelemetry_sdk::propagation::TraceContextPropagator;
use tracing::Span;
use tracing_opentelemetry::OpenTelemetrySpanExt;

/// The target of the spans that are exported.
pub const TARGET: &str = "flowpick_trace";

const HEADER: &str = "traceparent";

/// `None` unless the span is going to be exported.
pub fn traceparent(span: &Span) -> Option<String> {
    let (context, mut headers) = (span.context(), HashMap::new());
    TraceContextPropagator::new().inject_context(&context, &mut headers);
    headers.remove(HEADER).filter(|_| context.span().span_context().is_sampled())
}

/// Makes a new span the child of another process's.
pub fn adopt(span: &Span, traceparent: &str) {
    let headers = HashMap::from([(HEADER.to_owned(), traceparent.to_owned())]);
    // It fails only where traces are off.
    let _ = span.set_parent(TraceContextPropagator::new().extract(&headers));
}

/// The trace that a plan is part of. Replicas pass one plan on under different parents, and in the same trace.
pub fn trace_id(plan: &Plan) -> Option<&str> {
    plan.traceparent.as_deref()?.split('-').nth(1)
}

/// A suspect's flow, for a span.
pub fn describe(plan: &Plan, suspect: &Suspect) -> String {
    let lanes = plan.detection.lanes();
    let Some(key) = lanes.get(usize::from(suspect.lane)).map(|lane| lane.key.fields(&suspect.key)) else {
        return String::new();
    };
    key.named().map(|(name, value)| format!("{name}={value}")).collect::<Vec<_>>().join(" ")
}
