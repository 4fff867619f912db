//! The web page, and the files that it loads.

use axum::Router;
use axum::http::HeaderMap;
use axum::response::Response;
use axum::routing::get;
use utoipa::OpenApi;

use crate::http::process::Process;

#[derive(OpenApi)]
#[openapi(paths(page))]
pub(super) struct Doc;

pub(super) fn routes() -> Router<Process> {
    flowpick_page::routes().route("/", get(page))
}

/// The web page
#[utoipa::path(get, path = "/", responses((status = 200, description = "The page", content_type = "text/html")))]
async fn page(headers: HeaderMap) -> Response {
    flowpick_page::index(&headers)
}
