//! The web page: the files of `assets/`, built into the program. All its data comes from the JSON API.

mod assets;

use axum::Router;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;

use self::assets::{ASSETS, Asset, INDEX};

/// With Trusted Types and no policy to make them, the browser itself refuses to turn a string into markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
                      base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
                      require-trusted-types-for 'script'; trusted-types 'none'";

/// The answer to `GET /`, for a request with these headers.
pub fn index(request: &HeaderMap) -> Response {
    answer(&INDEX, request)
}

/// The files that the page loads, under `/assets/`. They hold no data, and need no token.
pub fn routes<S: Clone + Send + Sync + 'static>() -> Router<S> {
    ASSETS.iter().fold(Router::new(), |router, asset| {
        router.route(&format!("/assets/{}", asset.path), get(async move |request: HeaderMap| answer(asset, &request)))
    })
}

fn answer(asset: &Asset, request: &HeaderMap) -> Response {
    let tag = format!("\"{:08x}-{:x}\"", crc32fast::hash(asset.text.as_bytes()), asset.text.len());
    // A proxy that compresses makes the tag weak.
    let is_held = (request.get_all(header::IF_NONE_MATCH).iter())
        .flat_map(|list| list.to_str().unwrap_or_default().split(','))
        .any(|held| held.trim().trim_start_matches("W/") == tag);
    let headers = [
        (header::CONTENT_TYPE, asset.media_type()),
        (header::ETAG, &tag),
        // The browser asks each time, so that after an upgrade it never runs old modules with new ones.
        (header::CACHE_CONTROL, "no-cache"),
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "same-origin"),
    ];
    if is_held { (StatusCode::NOT_MODIFIED, headers).into_response() } else { (headers, asset.text).into_response() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_browser_that_holds_this_very_file_is_not_sent_it_again() {
        let first = index(&HeaderMap::new());
        let tag = first.headers()[header::ETAG].to_str().unwrap();
        let status =
            |held: &str| index(&HeaderMap::from_iter([(header::IF_NONE_MATCH, held.parse().unwrap())])).status();

        assert_eq!(first.status(), StatusCode::OK);
        assert_eq!(status(tag), StatusCode::NOT_MODIFIED);
        assert_eq!(status(&format!("\"older\", W/{tag}")), StatusCode::NOT_MODIFIED);
        assert_eq!(status("\"older\""), StatusCode::OK);
    }
}
