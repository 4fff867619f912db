//! Metrics as Prometheus takes them, traces as an OTLP receiver takes them, and logs.

mod catalogue;
mod logs;
mod metrics;
mod prometheus;
mod traces;
