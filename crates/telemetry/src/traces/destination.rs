//! Whether traces are sent, where to and how, as the standard variables say.

use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use ureq::http::Uri;

const GRPC_PORT: u16 = 4317;
const TIMEOUT: Duration = Duration::from_secs(10);

/// Headers and the sampler are not here: the library reads those variables by itself.
#[derive(Debug)]
pub(super) struct Destination {
    pub(super) url: Uri,
    pub(super) grpc: bool,
    pub(super) timeout: Duration,
    /// The authority to trust in place of the host's.
    pub(super) authority: Option<PathBuf>,
}

impl Destination {
    /// `None` if no traces are wanted. No message repeats the endpoint, which may hold a password.
    pub(super) fn read(
        variable: impl Fn(&str) -> Option<String>,
        warnings: &mut Vec<String>,
    ) -> Result<Option<Self>, String> {
        let own = |name: &str| variable(&format!("OTEL_EXPORTER_OTLP_TRACES_{name}"));
        let option = |name: &str| own(name).or_else(|| variable(&format!("OTEL_EXPORTER_OTLP_{name}")));
        let is_true = |value: Option<String>| value.is_some_and(|value| value.eq_ignore_ascii_case("true"));
        let endpoint = option("ENDPOINT");
        match variable("OTEL_TRACES_EXPORTER").map(|names| names.to_ascii_lowercase()).as_deref() {
            _ if is_true(variable("OTEL_SDK_DISABLED")) => return Ok(None),
            Some("none") => return Ok(None),
            None if endpoint.is_none() => return Ok(None),
            Some(names) if names.split(',').all(|name| name.trim() != "otlp") => {
                return Err(format!("OTEL_TRACES_EXPORTER is {names:?}, and flowpick has only otlp and none"));
            }
            _ => {}
        }
        let grpc = match option("PROTOCOL").map(|name| name.to_ascii_lowercase()).as_deref() {
            None => endpoint.as_deref().and_then(|text| parse(text, "http").ok()?.port_u16()) == Some(GRPC_PORT),
            Some("grpc") => true,
            Some("http/protobuf" | "http") => false,
            Some("http/json") => {
                warnings.push("traces are sent as http/protobuf, since flowpick has no http/json".to_owned());
                false
            }
            Some(other) => return Err(format!("the OTLP protocol {other:?} is neither grpc nor http/protobuf")),
        };
        let mut endpoint =
            endpoint.unwrap_or_else(|| format!("http://localhost:{}", if grpc { GRPC_PORT } else { 4318 }));
        if !grpc && own("ENDPOINT").is_none() && !endpoint.ends_with("/v1/traces") {
            endpoint = format!("{}/v1/traces", endpoint.trim_end_matches('/'));
        }
        let url = parse(&endpoint, if is_true(option("INSECURE")) { "http" } else { "https" })?;
        if option("CLIENT_CERTIFICATE").is_some() {
            warnings
                .push("flowpick shows a collector no client certificate; use OTEL_EXPORTER_OTLP_HEADERS".to_owned());
        }
        let timeout = option("TIMEOUT").and_then(|text| text.parse::<u32>().ok()).filter(|millis| *millis > 0);
        let timeout = timeout.map_or(TIMEOUT, |millis| Duration::from_millis(millis.into()));
        Ok(Some(Self { url, grpc, timeout, authority: option("CERTIFICATE").map(PathBuf::from) }))
    }

    pub(super) fn is_secure(&self) -> bool {
        self.url.scheme_str() == Some("https")
    }
}

/// Leaves out the parts of the URL that may be secret.
impl fmt::Display for Destination {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (scheme, host) = (self.url.scheme_str().unwrap_or_default(), self.url.host().unwrap_or_default());
        let port = self.url.port_u16().map(|port| format!(":{port}")).unwrap_or_default();
        write!(f, "{scheme}://{host}{port} over {}", if self.grpc { "grpc" } else { "http/protobuf" })
    }
}

fn parse(endpoint: &str, usual_scheme: &str) -> Result<Uri, String> {
    let url = if endpoint.contains("://") { endpoint.parse() } else { format!("{usual_scheme}://{endpoint}").parse() };
    let is_sound = |url: &Uri| matches!(url.scheme_str(), Some("http" | "https")) && url.host() != Some("");
    url.ok().filter(is_sound).ok_or_else(|| "the OTLP endpoint is not a URL such as http://collector:4318".to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// In `variables`, `~` stands for `OTEL_EXPORTER_OTLP_`.
    fn read(variables: &str) -> Result<Option<Destination>, String> {
        let variables = variables.replace('~', "OTEL_EXPORTER_OTLP_");
        let find = |name: &str| variables.split(' ').find_map(|pair| pair.strip_prefix(&format!("{name}=")));
        Destination::read(|name| find(name).map(str::to_owned), &mut Vec::new())
    }

    #[test]
    fn traces_are_off_unless_asked_for() {
        for variables in [
            "OTEL_SERVICE_NAME=x ~PROTOCOL=grpc",
            "~ENDPOINT=http://c:4318 OTEL_SDK_DISABLED=TRUE",
            "~ENDPOINT=http://c:4318 OTEL_TRACES_EXPORTER=none",
        ] {
            assert!(matches!(read(variables), Ok(None)), "{variables}");
        }
    }

    #[test]
    fn the_url_and_the_protocol_follow_from_the_variables() {
        for (variables, url, grpc) in [
            ("OTEL_TRACES_EXPORTER=otlp", "http://localhost:4318/v1/traces", false),
            ("OTEL_TRACES_EXPORTER=console,otlp ~PROTOCOL=grpc", "http://localhost:4317/", true),
            ("~ENDPOINT=http://c:9/base/", "http://c:9/base/v1/traces", false),
            ("~ENDPOINT=http://c:9/v1/traces", "http://c:9/v1/traces", false),
            ("~ENDPOINT=http://c:9 ~TRACES_ENDPOINT=https://t/in", "https://t/in", false),
            ("~ENDPOINT=http://[::1]:4317", "http://[::1]:4317/", true),
            ("~ENDPOINT=c:4317", "https://c:4317/", true),
            ("~ENDPOINT=c:4317 ~INSECURE=true", "http://c:4317/", true),
            ("~ENDPOINT=http://c:4317 ~PROTOCOL=grpc ~TRACES_PROTOCOL=http/protobuf", "http://c:4317/v1/traces", false),
        ] {
            let found = read(variables).map(|found| found.map(|found| (found.url.to_string(), found.grpc)));
            assert_eq!(found, Ok(Some((url.to_owned(), grpc))), "{variables}");
        }
    }

    #[test]
    fn no_message_shows_a_password() {
        let shown = |variables| read(variables).map(|found| found.map(|found| found.to_string()));
        assert_eq!(shown("~ENDPOINT=https://me:secret@c/secret"), Ok(Some("https://c over http/protobuf".to_owned())));
        assert!(shown("~ENDPOINT=ftp://me:secret@c").is_err_and(|error| !error.contains("secret")));
    }
}
