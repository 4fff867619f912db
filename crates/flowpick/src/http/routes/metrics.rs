//! What Prometheus scrapes.

use axum::Router;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use axum::routing::get;
use flowpick_aggregator::driver::Handle;
use flowpick_alerts::Alerts;
use flowpick_counters::Series;
use flowpick_detect::Monitor;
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
    let (role, etcd) = match &process.role {
        Role::Aggregator(handle) => {
            let status = handle.status();
            let role = match status.parent {
                Some(_) => "middle",
                None if process.switches.is_empty() => "root",
                None => "run",
            };
            let labels = [("group", &*status.group), ("role", role)];
            scrape.gauge("leader", "Whether this replica leads its group", &labels, status.leader);
            // A middle tier sees only a part of each flow.
            if status.parent.is_none() {
                detection(&mut scrape, handle, process.alerts.as_ref());
            }
            (role, status.etcd)
        }
        Role::Agent { membership, .. } => ("agent", Some(membership.standing().borrow().connected)),
    };
    let build = [("version", env!("CARGO_PKG_VERSION")), ("role", role)];
    scrape.gauge("build_info", "The release and the role", &build, 1);
    scrape.gauge("ready", "Whether /readyz answers 200", &[], process.hindrances().is_empty());
    let problems = process.problems().len() as f64;
    scrape.gauge("problems", "The process's problems, which /api/v1/status names", &[], problems);
    etcd.into_iter().for_each(|answers| scrape.gauge("etcd_up", "Whether etcd answers", &[], answers));
    scrape.tree(&process.tree());
    counters(process).for_each(|all| scrape.counted(all));
    if !process.switches.is_empty() {
        let help = "From a plan's arrival to the switch's confirmation of a new count rule";
        scrape.histogram("plan_latency_seconds", help, &flowpick_agent::counters::PLAN_LATENCY);
    }
    scrape.certificates();
    scrape.process();
    scrape
}

/// Each crate's, in the roles in which it works: an agent's `history_healthy` of 0 would pass for a fault.
/// The telemetry tests fail on a `counters!` that is missing here.
fn counters(process: &Process) -> impl Iterator<Item = &'static [&'static Series]> {
    [
        (crate::counters::ALL, true),
        (flowpick_agent::counters::ALL, !process.switches.is_empty()),
        (flowpick_aggregator::counters::ALL, matches!(process.role, Role::Aggregator(_))),
        (flowpick_alerts::counters::ALL, process.alerts.is_some()),
        (flowpick_history::counters::ALL, process.history.is_some()),
        (flowpick_link::counters::ALL, true),
        (flowpick_proto::counters::ALL, true),
        (flowpick_telemetry::counters::ALL, true),
    ]
    .into_iter()
    .filter_map(|(all, works)| works.then_some(all))
}

fn detection(scrape: &mut Scrape, handle: &Handle, alerts: Option<&Alerts>) {
    let Some(detection) = handle.detection() else { return };
    scrape.gauge("rule_budget", "The most count rules that a switch gets", &[], detection.rules);
    let open = alerts.map(Alerts::open).unwrap_or_default();
    for Monitor { name, .. } in &detection.monitors {
        let count = open.iter().filter(|alert| alert.raised.monitor == *name).count() as f64;
        scrape.gauge("alerts_open", "Alerts that are raised and not yet cleared", &[("monitor", name)], count);
        handle.view(name, 0).inspect(|view| scrape.view(view));
    }
}
