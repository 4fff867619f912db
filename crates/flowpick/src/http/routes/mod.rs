//! The routes, one topic a file.

mod alerts;
mod flows;
mod health;
mod history;
mod metrics;
mod monitors;
mod page;
mod session;

use std::sync::Arc;

use axum::http::{Method, StatusCode, Uri};
use axum::response::IntoResponse;
use axum::routing::get;
use axum::{Extension, Json, Router, middleware};
use utoipa::OpenApi;

use super::guard::{self, Guard};
use super::openapi;
use super::process::Process;
use super::refusal::Refusal;

/// Each topic's routes, and their part of the OpenAPI document.
#[rustfmt::skip]
fn topics() -> Vec<(Router<Process>, utoipa::openapi::OpenApi)> {
    vec![
        (alerts::routes(), alerts::Doc::openapi()),
        (flows::routes(), flows::Doc::openapi()),
        (health::routes(), health::Doc::openapi()),
        (history::routes(), history::Doc::openapi()),
        (metrics::routes(), metrics::Doc::openapi()),
        (monitors::routes(), monitors::Doc::openapi()),
        (session::routes(), session::Doc::openapi()),
        (page::routes(), page::Doc::openapi()),
    ]
}

pub(super) fn router(process: Process, guard: Arc<Guard>) -> Router {
    let (routers, parts): (Vec<_>, Vec<_>) = topics().into_iter().unzip();
    let document = Arc::new(openapi::document(parts));
    (routers.into_iter().fold(Router::new(), Router::merge))
        .route("/api/v1/openapi.json", get(async move || Json(&*document).into_response()))
        .fallback(no_route)
        .method_not_allowed_fallback(wrong_method)
        .layer(Extension(guard.clone()))
        .layer(middleware::from_fn_with_state(guard, guard::guard))
        .with_state(process)
}

async fn no_route(uri: Uri) -> Refusal {
    Refusal::new(StatusCode::NOT_FOUND, format!("there is no route {}", uri.path()))
        .with_help("GET /api/v1/openapi.json lists the routes")
}

async fn wrong_method(method: Method, uri: Uri) -> Refusal {
    Refusal::new(StatusCode::METHOD_NOT_ALLOWED, format!("{} does not take {method}", uri.path()))
}
