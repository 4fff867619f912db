//! The monitors.

use axum::extract::State;
use axum::routing::get;
use axum::{Json, Router};
use utoipa::OpenApi;

use crate::http::bodies::Monitors;
use crate::http::process::Process;
use crate::http::refusal::Refusal;

#[derive(OpenApi)]
#[openapi(paths(list_monitors))]
pub(super) struct Doc;

pub(super) fn routes() -> Router<Process> {
    Router::new().route("/api/v1/monitors", get(list_monitors))
}

/// The monitors
#[utoipa::path(get, path = "/api/v1/monitors", responses((status = OK, body = Monitors)))]
async fn list_monitors(State(process): State<Process>) -> Result<Json<Monitors>, Refusal> {
    let (_, detection) = process.aggregator()?;
    Ok(Json(Monitors { monitors: detection.monitors.iter().map(Into::into).collect() }))
}
