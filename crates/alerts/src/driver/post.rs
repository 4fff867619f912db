//! One request to a webhook. Everything here blocks.

use std::time::{Duration, SystemTime};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use flowpick_detect::WebhookFormat;
use percent_encoding::percent_decode_str;
use ureq::http::Uri;
use ureq::tls::{Certificate, TlsConfig};
use ureq::{Agent, Error};

use super::body::body;
use crate::{Cargo, Delivery, Fault, Receiver};

const TIMEOUT: Duration = Duration::from_secs(5);
const ALERTMANAGER_PATH: &str = "/api/v2/alerts";

pub(super) fn post(delivery: &Delivery) -> Result<(), Fault> {
    let (url, credentials) = split(&delivery.receiver).ok_or_else(|| Fault::Unreachable(MALFORMED.to_owned()))?;
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64();
    let body = body(delivery, now).map_err(|error| Fault::Unreachable(error.to_string()))?;

    // Neither a proxy from the environment nor a redirect is followed, so the secret goes only where it was sent.
    let mut config = Agent::config_builder().proxy(None).max_redirects(0).http_status_as_error(false);
    if url.starts_with("https:") {
        config = config.tls_config(tls()?);
    }
    let agent = config.user_agent(concat!("flowpick/", env!("CARGO_PKG_VERSION"))).timeout_global(Some(TIMEOUT));
    let mut request = agent.build().new_agent().post(url).content_type("application/json");
    if let Cargo::Event(event, _) = &delivery.cargo {
        request = request.header("idempotency-key", &event.id);
    }
    if let Some(credentials) = credentials {
        request = request.header("authorization", format!("Basic {}", STANDARD.encode(credentials)));
    }
    match request.send(&body).map_err(explain)?.status() {
        status if status.is_success() => Ok(()),
        status => Err(Fault::Status(status.as_u16())),
    }
}

const MALFORMED: &str = "its URL is malformed";

/// The URL without its credentials, and those as `user:password`.
fn split(receiver: &Receiver) -> Option<(String, Option<Vec<u8>>)> {
    let uri: Uri = receiver.webhook.expose().parse().ok()?;
    let authority = uri.authority()?.as_str();
    let (credentials, place) =
        authority.rsplit_once('@').map_or((None, authority), |(user, place)| (Some(user), place));
    let credentials =
        credentials.map(|text| percent_decode_str(text).chain((!text.contains(':')).then_some(b':')).collect());
    let bare = receiver.format == WebhookFormat::Alertmanager && uri.path() == "/";
    let path = if bare { ALERTMANAGER_PATH } else { uri.path() };
    let query = uri.query().map(|query| format!("?{query}")).unwrap_or_default();
    Some((format!("{}://{place}{path}{query}", uri.scheme_str()?), credentials))
}

fn tls() -> Result<TlsConfig, Fault> {
    static ROOTS: std::sync::OnceLock<flowpick_tls::Authority> = std::sync::OnceLock::new();
    let roots = match ROOTS.get() {
        Some(roots) => roots,
        None => {
            let roots = flowpick_tls::Authority::system().map_err(|error| Fault::Unreachable(error.to_string()))?;
            ROOTS.get_or_init(|| roots)
        }
    };
    let roots = roots.certificates().into_iter().map(|root| Certificate::from_der(&root).to_owned());
    Ok(TlsConfig::builder()
        .unversioned_rustls_crypto_provider(flowpick_tls::provider())
        .root_certs(roots.into())
        .build())
}

/// Some of the library's errors quote the URL, so only those that are known not to are passed on.
fn explain(error: Error) -> Fault {
    Fault::Unreachable(match error {
        Error::Timeout(_) => format!("it does not answer within {} s", TIMEOUT.as_secs()),
        Error::Io(error) => flowpick_tls::explain(&error),
        Error::HostNotFound | Error::ConnectionFailed | Error::Tls(_) | Error::Rustls(_) => error.to_string(),
        Error::BadUri(_) | Error::Http(_) => MALFORMED.to_owned(),
        _ => "its answer is not HTTP".to_owned(),
    })
}
