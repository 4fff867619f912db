//! Keeps pages from elsewhere from using the API through an operator's browser.

use std::net::IpAddr;

use axum::http::{HeaderMap, Method, StatusCode, header};

use crate::http::refusal::Refusal;

fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name).map(|value| value.to_str().unwrap_or("?"))
}

/// Refuses a change that another origin asks for. Programs other than browsers send neither header.
pub(super) fn check_origin(headers: &HeaderMap) -> Result<(), Refusal> {
    let is_own = match (text(headers, "sec-fetch-site"), text(headers, "origin")) {
        // Unlike the comparison below, this also holds behind a proxy that rewrites `Host`.
        (Some(site), _) => site == "same-origin",
        (None, Some(origin)) => (origin.split_once("://").zip(text(headers, "host")))
            .is_some_and(|((_, authority), host)| authority.eq_ignore_ascii_case(host)),
        (None, None) => true,
    };
    if is_own {
        return Ok(());
    }
    Err(Refusal::new(StatusCode::FORBIDDEN, "a page from another origin may not change anything")
        .with_help("use flowpick's own page; a proxy in front of it must pass the Host header on"))
}

/// A browser sends JSON to another origin only with that origin's leave, which is never given.
pub(super) fn check_content_type(method: &Method, headers: &HeaderMap) -> Result<(), Refusal> {
    let kind = text(headers, header::CONTENT_TYPE.as_str()).and_then(|value| value.split(';').next());
    let kind = kind.unwrap_or_default().trim().to_ascii_lowercase();
    let has_body = [Method::POST, Method::PUT, Method::PATCH].contains(method);
    if !has_body || kind == "application/json" || kind.starts_with("application/") && kind.ends_with("+json") {
        return Ok(());
    }
    Err(Refusal::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, "the body must be declared as JSON")
        .with_help("send the header \"Content-Type: application/json\", as `curl --json` does"))
}

/// Whoever owns a name can point it at this server, and a page from that name is then of the same origin. Nobody can
/// do so with an address or with `localhost`.
pub(super) fn check_host(headers: &HeaderMap, allowed: &[String]) -> Result<(), Refusal> {
    let Some(authority) = text(headers, "host") else { return Ok(()) };
    let host = match authority.strip_prefix('[') {
        Some(bracketed) => bracketed.split([']', '%']).next(),
        None => authority.split(':').next(),
    };
    let host = host.unwrap_or_default().trim_end_matches('.').to_ascii_lowercase();
    if host.parse::<IpAddr>().is_ok() || host.rsplit('.').next() == Some("localhost") || allowed.contains(&host) {
        return Ok(());
    }
    Err(Refusal::new(StatusCode::FORBIDDEN, format!("the host name {host:?} is not known to be this server's"))
        .with_help("use its address, list the name in --allowed-hosts, or give the server a --token-file"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn headers(pairs: &[(&'static str, &'static str)]) -> HeaderMap {
        let pair = |(name, value): &(&'static str, &'static str)| {
            (header::HeaderName::from_static(name), header::HeaderValue::from_static(value))
        };
        pairs.iter().map(pair).collect()
    }

    #[test]
    fn only_addresses_localhost_and_listed_names_are_this_servers() {
        let admits = |host| check_host(&headers(&[("host", host)]), &["noc.example".to_owned()]).is_ok();
        for host in ["127.0.0.1:8400", "[::1]:8400", "localhost", "a.localhost:1", "NOC.example.:443"] {
            assert!(admits(host), "{host}");
        }
        for host in ["other.example:8400", "localhost.example", "127.0.0.1.example", "notlocalhost", ""] {
            assert!(!admits(host), "{host}");
        }
    }

    #[test]
    fn another_port_of_the_same_host_is_another_origin() {
        let admits = |pair| check_origin(&headers(&[("host", "127.0.0.1:8400"), pair])).is_ok();
        assert!(admits(("origin", "http://127.0.0.1:8400")) && admits(("sec-fetch-site", "same-origin")));
        assert!(!admits(("origin", "http://127.0.0.1:3000")) && !admits(("sec-fetch-site", "same-site")));
        assert!(!admits(("origin", "null")));
    }
}
