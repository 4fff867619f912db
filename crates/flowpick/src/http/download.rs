//! CSV as a file to save.

use axum::body::Body;
use axum::http::header;
use axum::response::{IntoResponse, Response};

const LONGEST_NAME: usize = 100;

/// `name` may be a user's, so only its plainest characters are kept.
pub(super) fn csv(name: &str, body: impl Into<Body>) -> Response {
    let plain = |c: char| if c.is_ascii_alphanumeric() || c == '-' { c } else { '_' };
    let name: String = name.chars().map(plain).take(LONGEST_NAME).collect();
    let headers = [
        (header::CONTENT_TYPE, "text/csv; charset=utf-8".to_owned()),
        (header::CONTENT_DISPOSITION, format!("attachment; filename=\"flowpick-{name}.csv\"")),
    ];
    (headers, body.into()).into_response()
}
