//! The alerts that are open now.

use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::http::StatusCode;
use axum::routing::get;
use axum::{Json, Router};
use flowpick_alerts::OpenAlert;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, OpenApi, ToSchema};

use crate::http::process::Process;
use crate::http::refusal::Refusal;

#[derive(OpenApi)]
#[openapi(paths(alerts))]
pub(super) struct Doc;

pub(super) fn routes() -> Router<Process> {
    Router::new().route("/api/v1/alerts", get(alerts))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct AlertsQuery {
    /// Only this monitor's.
    monitor: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct OpenAlerts {
    alerts: Vec<OpenAlert>,
}

/// The alerts that are raised and not yet cleared, newest first
#[utoipa::path(get, path = "/api/v1/alerts", params(AlertsQuery), responses((status = OK, body = OpenAlerts)))]
async fn alerts(
    State(process): State<Process>,
    query: Result<Query<AlertsQuery>, QueryRejection>,
) -> Result<Json<OpenAlerts>, Refusal> {
    let Query(query) = query.map_err(|_| {
        Refusal::new(StatusCode::BAD_REQUEST, "monitor is not one name").with_help("write it as ?monitor=victims")
    })?;
    let alerts = process.alerts.as_ref().ok_or_else(|| {
        Refusal::new(StatusCode::NOT_FOUND, "only the root has alerts").with_help("ask a replica of the root")
    })?;
    let (mut alerts, wanted) = (alerts.open(), query.monitor.filter(|name| !name.is_empty()));
    alerts.retain(|alert| wanted.as_ref().is_none_or(|name| *name == alert.raised.monitor));
    Ok(Json(OpenAlerts { alerts }))
}
