//! The state of this process, and of the switches below it.

use std::sync::Arc;

use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::routing::get;
use axum::{Extension, Json, Router};
use flowpick_detect::Tree;
use serde_json::json;
use utoipa::OpenApi;

use crate::http::guard::Guard;
use crate::http::process::{Process, Role};
use crate::http::refusal::{Problem, Refusal};

#[derive(OpenApi)]
#[openapi(paths(switches, status, alive, ready))]
pub(super) struct Doc;

pub(super) fn routes() -> Router<Process> {
    Router::new()
        .route("/api/v1/switches", get(switches))
        .route("/api/v1/status", get(status))
        .route("/healthz", get(alive))
        .route("/readyz", get(ready))
}

/// The switches and groups below this process
#[utoipa::path(get, path = "/api/v1/switches", responses((status = OK, body = Tree)))]
async fn switches(State(process): State<Process>) -> Json<Tree> {
    Json(process.tree())
}

/// This very process
#[utoipa::path(get, path = "/api/v1/status", responses((status = OK, body = Object)))]
async fn status(State(process): State<Process>) -> Json<serde_json::Value> {
    let mut status = match &process.role {
        Role::Aggregator(handle) => json!(handle.status()),
        Role::Agent { parent, .. } => json!({"group": null, "parent": parent, "leader": false}),
    };
    status["problems"] = process.problems().into();
    status["ready"] = process.hindrances().is_empty().into();
    status["version"] = env!("CARGO_PKG_VERSION").into();
    Json(status)
}

/// Whether the process is alive
#[utoipa::path(get, path = "/healthz", security(()), responses((status = OK, body = String)))]
async fn alive() -> &'static str {
    "ok\n"
}

/// Whether the process works
#[utoipa::path(
    get, path = "/readyz", security(()),
    responses((status = OK, body = String), (status = SERVICE_UNAVAILABLE, body = Problem))
)]
async fn ready(
    State(process): State<Process>,
    Extension(guard): Extension<Arc<Guard>>,
    headers: HeaderMap,
) -> Result<&'static str, Refusal> {
    match process.hindrances() {
        none if none.is_empty() => Ok("ok\n"),
        // The reasons name groups, switches and addresses.
        _ if guard.access(&headers).is_none() => Err(Refusal::new(StatusCode::SERVICE_UNAVAILABLE, "not ready")
            .with_help("to learn why, send the server's token, or give `flowpick ready` its --token-file")),
        some => Err(Refusal::new(StatusCode::SERVICE_UNAVAILABLE, format!("not ready: {}", some.join("; ")))),
    }
}
