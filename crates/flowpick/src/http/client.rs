//! The API from the outside, for `top` and `ready`.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use flowpick_detect::{Tree, View};
use flowpick_settings::{Error, Listen, Settings};
use flowpick_tls::Authority;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::de::DeserializeOwned;
use ureq::tls::{Certificate, TlsConfig};

use super::bodies::MonitorNames;
use super::refusal::Problem;
use super::token::Token;
use crate::failure::Failure;

const PATIENCE: Duration = Duration::from_secs(5);
const LARGEST_ANSWER: u64 = 256 << 20;

pub(crate) struct Client {
    url: String,
    token: Option<Token>,
    agent: ureq::Agent,
}

impl Client {
    pub(crate) fn new(settings: &Settings) -> Result<Self, Failure> {
        let scheme = if settings.http.identity.is_some() { "https" } else { "http" };
        let url = match (&settings.api, settings.listen) {
            (Some(url), _) => url.clone(),
            (None, Listen::Default) => format!("{scheme}://{}", Settings::LISTEN),
            (None, Listen::At(mut address)) => {
                if address.ip().is_unspecified() {
                    address.set_ip(if address.is_ipv4() {
                        IpAddr::V4(Ipv4Addr::LOCALHOST)
                    } else {
                        Ipv6Addr::LOCALHOST.into()
                    });
                }
                format!("{scheme}://{address}")
            }
            (None, Listen::Off) => {
                let error = Error::new("there is no API to ask").with_help("name an aggregator's with --api URL");
                return Err(settings.blame("listen", error).into());
            }
        };
        // Neither a proxy from the environment nor a redirect is followed, so the token goes only where it was sent.
        let mut config = ureq::Agent::config_builder().proxy(None).max_redirects(0).http_status_as_error(false);
        if url.starts_with("https:") {
            config = config.tls_config(trust(settings)?);
        }
        Ok(Self { url, token: token(settings)?, agent: config.timeout_global(Some(PATIENCE)).build().into() })
    }

    pub(crate) fn monitor_names(&self) -> Result<Vec<String>, Failure> {
        Ok(self.get::<MonitorNames>("monitors")?.monitors.into_iter().map(|monitor| monitor.name).collect())
    }

    pub(crate) fn view(&self, monitor: &str, top: usize) -> Result<View, Failure> {
        self.get(&format!("monitors/{}/flows?top={top}", utf8_percent_encode(monitor, NON_ALPHANUMERIC)))
    }

    pub(crate) fn tree(&self) -> Result<Tree, Failure> {
        self.get("switches")
    }

    pub(crate) fn check_ready(&self) -> Result<(), Failure> {
        self.fetch("readyz", |body| (body == b"ok\n").then_some(()))
    }

    fn get<T: DeserializeOwned>(&self, route: &str) -> Result<T, Failure> {
        self.fetch(&format!("api/v1/{route}"), |body| serde_json::from_slice(body).ok())
    }

    fn fetch<T>(&self, path: &str, read: impl Fn(&[u8]) -> Option<T>) -> Result<T, Failure> {
        let url = &self.url;
        let unreachable = |error| {
            let cause = match error {
                ureq::Error::Io(error) if error.kind() == io::ErrorKind::InvalidData => {
                    return Failure::because(format!("no TLS with {url}"), flowpick_tls::explain(&error))
                        .with_help("--api-ca names the authority of the server's --http-cert");
                }
                ureq::Error::Io(error) => error.to_string(),
                ureq::Error::Timeout(_) => format!("no answer in {} s", PATIENCE.as_secs()),
                other => other.to_string(),
            };
            Failure::because(format!("cannot reach flowpick at {url}"), cause)
                .with_help("start `flowpick run` or an aggregator, or give the address of its --listen with --api URL")
        };
        let mut request = self.agent.get(format!("{url}/{path}"));
        if let Some(token) = &self.token {
            request = request.header("Authorization", token.header());
        }
        let mut response = request.call().map_err(unreachable)?;
        let body = response.body_mut().with_config().limit(LARGEST_ANSWER).read_to_vec().map_err(unreachable)?;
        let status = response.status();
        let foreign = || {
            Failure::new(format!("the answer of {url} ({status}) is not that of flowpick's API"))
                .with_help("give the address of an aggregator's --listen with --api URL")
        };
        if status.is_success() {
            return read(&body).ok_or_else(foreign);
        }
        let problem: Problem = serde_json::from_slice(&body).map_err(|_| foreign())?;
        Err(Failure::because(url, problem.error).with_any_help(problem.help))
    }
}

/// With the server's own configuration file, this is the token that allows less.
fn token(settings: &Settings) -> Result<Option<Token>, Error> {
    let files = [("read-token-file", &settings.http.read_token_file), ("token-file", &settings.token_file)];
    let given = files.into_iter().find_map(|(name, path)| Some((name, path.as_ref()?)));
    given.map(|(name, path)| Token::read(path).map_err(|error| settings.blame(name, error))).transpose()
}

fn trust(settings: &Settings) -> Result<TlsConfig, Failure> {
    let authority = settings.http.api_ca.as_deref().map_or_else(Authority::system, Authority::load)?;
    let roots = authority.certificates().into_iter().map(|der| Certificate::from_der(&der).to_owned());
    Ok(TlsConfig::builder()
        .unversioned_rustls_crypto_provider(flowpick_tls::provider())
        .root_certs(roots.into())
        .build())
}
