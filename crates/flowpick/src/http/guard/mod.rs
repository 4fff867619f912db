//! What every request must pass before a route sees it.

mod browser;
mod keyring;
mod limits;
mod quota;

use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use axum::Extension;
use axum::extract::{Request, State};
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use flowpick_settings::Settings;

use self::keyring::Lack;
pub(super) use self::keyring::{Access, Keyring};
use self::quota::{Class, Quotas};
use super::refusal::Refusal;
use crate::counters;

pub(super) const SESSION: &str = "/api/v1/session";
/// A supervisor's probes carry no token, and must not be turned away because others have been busy.
const PROBES: [&str; 2] = ["/healthz", "/readyz"];

/// The other end of a request's connection.
#[derive(Debug, Clone, Copy)]
pub(super) struct Peer {
    pub address: IpAddr,
    pub encrypted: bool,
}

pub(super) struct Guard {
    pub keyring: Keyring,
    /// A browser sends a cookie to every port of a host, so each port has its own name.
    pub cookie: String,
    on_loopback: bool,
    allowed_hosts: Vec<String>,
    quotas: Mutex<Quotas>,
}

impl Guard {
    pub(super) fn new(settings: &Settings, keyring: Keyring, bound: SocketAddr) -> Self {
        Self {
            keyring,
            cookie: format!("flowpick{}", bound.port()),
            on_loopback: bound.ip().to_canonical().is_loopback(),
            allowed_hosts: settings.http.allowed_hosts.clone(),
            quotas: Mutex::default(),
        }
    }

    pub(super) fn access(&self, headers: &HeaderMap) -> Option<Access> {
        self.access_or_lack(headers).ok()
    }

    fn access_or_lack(&self, headers: &HeaderMap) -> Result<Access, Lack> {
        self.keyring.access(headers, &self.cookie, unix_seconds())
    }

    fn admit(&self, peer: Peer, request: &Request) -> Result<(), Refusal> {
        let (path, headers) = (request.uri().path(), request.headers());
        let changes = !request.method().is_safe();
        if PROBES.contains(&path) {
            return Ok(());
        }
        self.check_browser(changes, headers).inspect_err(|_| counters::FOREIGN_PAGE.inc())?;
        let class = match self.access_or_lack(headers) {
            // The answer tells a right token from a wrong one, as that of any other route does.
            Err(Lack::WrongToken) if path == SESSION && !changes => Class::Stranger,
            _ if path == SESSION || path.starts_with("/assets/") && !changes => Class::Public,
            Err(lack) => return Err(self.turn_away(peer, lack)),
            Ok(Access::Read) if changes => {
                counters::READ_ONLY.inc();
                return Err(Refusal::new(StatusCode::FORBIDDEN, "this token is read-only")
                    .with_help("a change needs the token of the server's --token-file"));
            }
            Ok(_) if changes => Class::Change,
            Ok(_) => Class::Read,
        };
        self.charge(peer, class)?;
        browser::check_content_type(request.method(), headers)
    }

    fn check_browser(&self, changes: bool, headers: &HeaderMap) -> Result<(), Refusal> {
        // A page under another name has neither a token nor the cookie. An open server beyond loopback is read by
        // scrapers under names that it cannot know.
        if self.keyring.is_empty() && (self.on_loopback || changes && headers.contains_key(header::ORIGIN)) {
            browser::check_host(headers, &self.allowed_hosts)?;
        }
        if changes { browser::check_origin(headers) } else { Ok(()) }
    }

    pub(super) fn wrong_token(&self, peer: Peer) -> Refusal {
        self.turn_away(peer, Lack::WrongToken)
    }

    fn turn_away(&self, peer: Peer, lack: Lack) -> Refusal {
        if let Err(refusal) = self.charge(peer, Class::Stranger) {
            return refusal;
        }
        counters::UNAUTHORIZED.inc();
        let error = match lack {
            Lack::Nothing => "the API needs a bearer token",
            Lack::WrongToken => "the bearer token is wrong",
            Lack::StaleSignIn => "the sign-in has expired, or the token has changed",
        };
        Refusal::new(StatusCode::UNAUTHORIZED, error).with_help(
            "send the server's token as \"Authorization: Bearer TOKEN\", or give `flowpick top` its --token-file",
        )
    }

    fn charge(&self, peer: Peer, class: Class) -> Result<(), Refusal> {
        if self.quotas.lock().unwrap_or_else(PoisonError::into_inner).take(Instant::now(), peer.address, class) {
            return Ok(());
        }
        counters::TOO_MANY.inc();
        let what = match class {
            Class::Read | Class::Public => "requests",
            Class::Change => "changes",
            Class::Stranger => "requests with a wrong token or none",
        };
        Err(Refusal::new(StatusCode::TOO_MANY_REQUESTS, format!("too many {what} from {}", peer.address))
            .with_help(format!("the limit is {} a second; try again in a second", class.limits().0)))
    }
}

pub(super) fn unix_seconds() -> u64 {
    std::time::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_secs())
}

pub(super) async fn guard(
    State(guard): State<Arc<Guard>>,
    Extension(peer): Extension<Peer>,
    request: Request,
    next: Next,
) -> Response {
    let wants_page = request.uri().path() == "/" && request.method() == Method::GET;
    let mut response = match guard.admit(peer, &request) {
        Ok(()) => limits::within_limits(request, next).await.into_response(),
        // The page holds no data, and shows the sign-in.
        Err(refusal) if wants_page && refusal.status() == StatusCode::UNAUTHORIZED => {
            (StatusCode::UNAUTHORIZED, flowpick_page::index(&HeaderMap::new())).into_response()
        }
        Err(refusal) => refusal.into_response(),
    };
    add_headers(&mut response);
    response
}

fn add_headers(response: &mut Response) {
    let by_status = match response.status() {
        StatusCode::UNAUTHORIZED => Some(("www-authenticate", "Bearer")),
        StatusCode::TOO_MANY_REQUESTS => Some(("retry-after", "1")),
        _ => None,
    };
    let always = [
        ("cache-control", "no-store"),
        ("content-security-policy", "default-src 'none'; frame-ancestors 'none'"),
        ("cross-origin-resource-policy", "same-origin"),
        ("referrer-policy", "same-origin"),
        ("x-content-type-options", "nosniff"),
        ("x-frame-options", "DENY"),
    ];
    for (name, value) in always.into_iter().chain(by_status) {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
}
