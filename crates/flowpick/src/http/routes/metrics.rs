//! What Prometheus scrapes.

use std::time::UNIX_EPOCH;

use axum::Router;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use axum::routing::get;
use flowpick_aggregator::driver::Handle;
use flowpick_telemetry::metrics::Scrape;
use utoipa::OpenApi;

use crate::http::process::{Process, Role};
use crate::http::refusal::Refusal;

#[derive(OpenApi)]
#[openapi(paths(metrics))]
pub(super) struct Doc;

pub(super) fn routes() -> Router<Process> {
    Router::new().route("/metrics", get(metrics))
}

/// Metrics, in Prometheus's text format
#[utoipa::path(get, path = "/metrics", responses((status = OK, body = String, content_type = "text/plain")))]
async fn metrics(State(process): State<Process>) -> Result<impl IntoResponse, Refusal> {
    let text = tokio::task::spawn_blocking(move || scrape(&process).to_string()).await;
    let text =
        text.map_err(|_| Refusal::new(StatusCode::INTERNAL_SERVER_ERROR, "the metrics could not be gathered"))?;
    Ok(([(header::CONTENT_TYPE, Scrape::CONTENT_TYPE)], text))
}

fn scrape(process: &Process) -> Scrape {
    let mut scrape = Scrape::default();
    let (role, etcd, problems) = match &process.role {
        Role::Aggregator(handle) => {
            let status = handle.status();
            let role = match status.parent {
                Some(_) => "middle",
                None if process.switches.is_empty() => "root",
                None => "run",
            };
            let labels = [("group", &*status.group), ("role", role)];
            scrape.gauge("leader", "Whether this replica leads its group", &labels, status.leader);
            scrape.counted(flowpick_aggregator::counters::ALL);
            // A middle tier sees only a part of each flow.
            if status.parent.is_none() {
                detection(&mut scrape, handle);
            }
            (role, status.etcd, status.problems)
        }
        Role::Agent { membership, .. } => {
            ("agent", Some(membership.standing().borrow().connected), membership.problems())
        }
    };
    scrape.gauge(
        "build_info",
        "The release and the role",
        &[("version", env!("CARGO_PKG_VERSION")), ("role", role)],
        1,
    );
    scrape.gauge("ready", "Whether /readyz answers 200", &[], process.hindrances().is_empty());
    scrape.gauge("problems", "The process's problems, which /api/v1/status names", &[], problems.len() as f64);
    etcd.into_iter().for_each(|answers| scrape.gauge("etcd_up", "Whether etcd answers", &[], answers));
    scrape.tree(&process.tree());
    if !process.switches.is_empty() {
        let help = "From a plan's arrival to the switch's confirmation of a new count rule";
        scrape.histogram("plan_latency_seconds", help, &flowpick_agent::counters::PLAN_LATENCY);
        scrape.counted(flowpick_agent::counters::ALL);
    }
    for all in [flowpick_link::counters::ALL, flowpick_proto::counters::ALL, flowpick_telemetry::counters::ALL] {
        scrape.counted(all);
    }
    for flowpick_tls::Expiry { file, not_after } in flowpick_tls::expiries() {
        let time = not_after.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64();
        let help = "When a certificate in use expires, in Unix time";
        scrape.gauge("certificate_expiry_time_seconds", help, &[("file", &file.to_string_lossy())], time);
    }
    scrape.process();
    scrape
}

fn detection(scrape: &mut Scrape, handle: &Handle) {
    let Some(detection) = handle.detection() else { return };
    scrape.gauge("rule_budget", "The most count rules that a switch gets", &[], detection.rules);
    for view in detection.monitors.iter().filter_map(|monitor| handle.view(&monitor.name, 0)) {
        scrape.view(&view);
    }
}
