//! A monitor's flows, now.

use axum::extract::rejection::{PathRejection, QueryRejection};
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::routing::get;
use axum::{Json, Router};
use flowpick_detect::View;
use flowpick_settings::Settings;
use serde::Deserialize;
use utoipa::{IntoParams, OpenApi};

use crate::http::process::Process;
use crate::http::refusal::Refusal;

#[derive(OpenApi)]
#[openapi(paths(flows))]
pub(super) struct Doc;

pub(super) fn routes() -> Router<Process> {
    Router::new().route("/api/v1/monitors/{name}/flows", get(flows))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct FlowsQuery {
    /// List all the large flows, and then the next largest up to this many. The default is 20.
    top: Option<usize>,
}

/// A monitor's flows in its latest window
#[utoipa::path(
    get, path = "/api/v1/monitors/{name}/flows", params(("name" = String, Path), FlowsQuery),
    responses((status = OK, body = View))
)]
async fn flows(
    State(process): State<Process>,
    name: Result<Path<String>, PathRejection>,
    query: Result<Query<FlowsQuery>, QueryRejection>,
) -> Result<Json<View>, Refusal> {
    let Path(name) = name.map_err(|_| Refusal::new(StatusCode::BAD_REQUEST, "the monitor's name is not UTF-8"))?;
    let Query(query) = query.map_err(|_| {
        Refusal::new(StatusCode::BAD_REQUEST, "top is not one whole number").with_help("write it as ?top=20")
    })?;
    let (handle, detection) = process.aggregator()?;
    handle.view(&name, query.top.unwrap_or(Settings::TOP)).map(Json).ok_or_else(|| {
        let names: Vec<&str> = detection.monitors.iter().map(|monitor| &*monitor.name).collect();
        Refusal::new(StatusCode::NOT_FOUND, format!("there is no monitor {name:?}"))
            .with_help(format!("the monitors are {}", names.join(", ")))
    })
}
