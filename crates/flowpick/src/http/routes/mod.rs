//! The routes, one topic a file.

mod flows;
mod health;
mod monitors;

use axum::extract::{Request, State};
use axum::http::{StatusCode, Uri, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use utoipa::OpenApi;

use super::process::Process;
use super::refusal::Refusal;
use super::token::Token;

/// Each topic's routes, and their part of the OpenAPI document.
#[rustfmt::skip]
fn topics() -> Vec<(Router<Process>, utoipa::openapi::OpenApi)> {
    vec![
        (flows::routes(), flows::Doc::openapi()),
        (health::routes(), health::Doc::openapi()),
        (monitors::routes(), monitors::Doc::openapi()),
    ]
}

pub(super) fn router(process: Process, token: Option<Token>) -> Router {
    let (mut router, mut document) = (Router::new(), utoipa::openapi::OpenApi::default());
    for (routes, part) in topics() {
        router = router.merge(routes);
        document.merge(part);
    }
    router
        .route("/api/v1/openapi.json", get(async || Json(document)))
        .fallback(no_route)
        .method_not_allowed_fallback(async || Refusal::new(StatusCode::METHOD_NOT_ALLOWED, "wrong method"))
        .layer(middleware::from_fn_with_state(token, authorize))
        .with_state(process)
}

async fn authorize(State(token): State<Option<Token>>, request: Request, next: Next) -> Response {
    if ["/healthz", "/readyz"].contains(&request.uri().path()) {
        return next.run(request).await;
    }
    let offered = request.headers().get(header::AUTHORIZATION).map(|value| value.to_str().unwrap_or_default());
    let error = match (token, offered) {
        (Some(_), None) => "the API needs a bearer token",
        (Some(token), Some(offered)) if !token.admits(offered) => "the bearer token is wrong",
        _ => return next.run(request).await,
    };
    let refusal = Refusal::new(StatusCode::UNAUTHORIZED, error).with_help(
        "send the server's token as \"Authorization: Bearer TOKEN\", or give `flowpick top` its --token-file",
    );
    ([(header::WWW_AUTHENTICATE, "Bearer")], refusal).into_response()
}

async fn no_route(uri: Uri) -> Refusal {
    Refusal::new(StatusCode::NOT_FOUND, format!("there is no route {}", uri.path())).with_help("GET / lists the routes")
}
