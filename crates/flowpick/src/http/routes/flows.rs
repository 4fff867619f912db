//! A monitor's flows, now.

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use flowpick_detect::View;
use flowpick_history::{FlowFilter, csv};
use flowpick_settings::Settings;
use utoipa::OpenApi;

use crate::http::download;
use crate::http::parameters::{FlowParameters, MonitorName, Parameters};
use crate::http::process::Process;
use crate::http::refusal::Refusal;

/// A filter looks through this many of the largest flows.
const SEARCHED: usize = 2000;

#[derive(OpenApi)]
#[openapi(paths(flows))]
pub(super) struct Doc;

pub(super) fn routes() -> Router<Process> {
    Router::new().route("/api/v1/monitors/{name}/flows", get(flows))
}

/// A monitor's flows in its latest window
#[utoipa::path(
    get, path = "/api/v1/monitors/{name}/flows",
    params(
        ("name" = String, Path), FlowParameters,
        ("top" = Option<usize>, Query, description = "All the large flows, then the next largest up to this many: 20"),
    ),
    responses((status = OK, content((View = "application/json"), (String = "text/csv"))))
)]
async fn flows(
    State(process): State<Process>,
    MonitorName(name): MonitorName,
    mut given: Parameters,
) -> Result<Response, Refusal> {
    // Unknown parameters pass here, since scripts may rely on that.
    let top = given.number("top", 0..=usize::MAX)?.unwrap_or(Settings::TOP);
    let (filter, as_csv) = (given.flows()?, given.wants_csv()?);
    let (handle, detection) = process.aggregator()?;
    let searched = if filter == FlowFilter::default() { top } else { top.max(SEARCHED) };
    let mut view = handle.view(&name, searched).ok_or_else(|| {
        let names: Vec<&str> = detection.monitors.iter().map(|monitor| &*monitor.name).collect();
        Refusal::new(StatusCode::NOT_FOUND, format!("there is no monitor {name:?}"))
            .with_help(format!("the monitors are {}", names.join(", ")))
    })?;
    view.flows.retain(|flow| filter.admits(&flow.key));
    view.flows.truncate(view.flows.iter().filter(|flow| flow.large).count().max(top));
    Ok(if as_csv { download::csv(&format!("{name}-flows"), csv::view(&view)) } else { Json(view).into_response() })
}
