//! The page's sign-in.

use std::sync::Arc;

use axum::body::Bytes;
use axum::http::{HeaderMap, HeaderName, StatusCode, header};
use axum::routing::get;
use axum::{Extension, Json, Router};
use serde::{Deserialize, Serialize};
use utoipa::{OpenApi, ToSchema};

use crate::http::guard::{Access, Guard, Peer, SESSION, unix_seconds};
use crate::http::process::Process;
use crate::http::refusal::Refusal;

const LASTS: u64 = 12 * 3600;

#[derive(OpenApi)]
#[openapi(paths(session, sign_in, sign_out))]
pub(super) struct Doc;

pub(super) fn routes() -> Router<Process> {
    Router::new().route(SESSION, get(session).post(sign_in).delete(sign_out))
}

#[derive(Serialize, ToSchema)]
struct Session {
    /// Whether the server has a token.
    required: bool,
    access: Option<Access>,
}

/// What this client may do
#[utoipa::path(get, path = SESSION, security(()), responses((status = OK, body = Session)))]
async fn session(Extension(guard): Extension<Arc<Guard>>, headers: HeaderMap) -> Json<Session> {
    Json(Session { required: !guard.keyring.is_empty(), access: guard.access(&headers) })
}

#[derive(Deserialize, ToSchema)]
struct SignIn {
    token: String,
}

type SetCookie = (StatusCode, [(HeaderName, String); 1]);

/// Trades a token for a cookie that lasts twelve hours
#[utoipa::path(post, path = SESSION, security(()), request_body = SignIn, responses((status = NO_CONTENT)))]
async fn sign_in(
    Extension(guard): Extension<Arc<Guard>>,
    Extension(peer): Extension<Peer>,
    headers: HeaderMap,
    body: Bytes,
) -> Result<SetCookie, Refusal> {
    // The parser's own message could quote the token.
    let SignIn { token } = serde_json::from_slice(&body)
        .map_err(|_| Refusal::new(StatusCode::BAD_REQUEST, "the body is not {\"token\": \"…\"}"))?;
    if guard.keyring.is_empty() {
        return Err(Refusal::new(StatusCode::BAD_REQUEST, "this server has no token, and needs no sign-in"));
    }
    let pass = guard.keyring.pass(&token, unix_seconds() + LASTS).ok_or_else(|| guard.wrong_token(peer))?;
    let encrypted = peer.encrypted || headers.get("x-forwarded-proto").is_some_and(|scheme| scheme == "https");
    Ok(set_cookie(&guard, &format!("{pass}; Max-Age={LASTS}{}", if encrypted { "; Secure" } else { "" })))
}

/// Drops the cookie
#[utoipa::path(delete, path = SESSION, security(()), responses((status = NO_CONTENT)))]
async fn sign_out(Extension(guard): Extension<Arc<Guard>>) -> SetCookie {
    set_cookie(&guard, "; Max-Age=0")
}

fn set_cookie(guard: &Guard, value: &str) -> SetCookie {
    let cookie = format!("{}={value}; Path=/; HttpOnly; SameSite=Strict", guard.cookie);
    (StatusCode::NO_CONTENT, [(header::SET_COOKIE, cookie)])
}
