//! Who may use the HTTP API, and how it is encrypted.

use std::path::PathBuf;

use crate::Error;
use crate::given::Values;

#[derive(Debug, Clone)]
pub struct HttpSecurity {
    pub read_token_file: Option<PathBuf>,
    /// In lower case, and without ports.
    pub allowed_hosts: Vec<String>,
    /// The files of the server's certificate and of its key.
    pub identity: Option<(PathBuf, PathBuf)>,
    /// The authority that a client trusts, in place of the system's.
    pub api_ca: Option<PathBuf>,
}

pub(crate) fn read(values: &Values) -> Result<HttpSecurity, Error> {
    let alone = |given, lacking| {
        values.blame(given, Error::new(format!("HTTPS needs --{lacking} too")).with_help("give both, or neither"))
    };
    let identity = match (values.path("http-cert")?, values.path("http-key")?) {
        (Some(_), None) => return Err(alone("http-cert", "http-key")),
        (None, Some(_)) => return Err(alone("http-key", "http-cert")),
        (certificate, key) => certificate.zip(key),
    };
    let hosts = values.list("allowed-hosts").into_iter().map(host_name);
    Ok(HttpSecurity {
        read_token_file: values.path("read-token-file")?,
        allowed_hosts: hosts.collect::<Result<_, _>>().map_err(|error| values.blame("allowed-hosts", error))?,
        identity,
        api_ca: values.path("api-ca")?,
    })
}

/// People paste a whole URL here.
fn host_name(text: &str) -> Result<String, Error> {
    let rest = text.split_once("://").map_or(text, |(_, rest)| rest);
    let name = rest.split([':', '/']).next().unwrap_or_default().trim_end_matches('.');
    if name.is_empty() || !name.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c)) {
        return Err(Error::new(format!("{text:?} is not a host name"))
            .with_help("write each name in full, as in flowpick.example.net; addresses are always allowed"));
    }
    Ok(name.to_ascii_lowercase())
}
