//! Where a switch is.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::str::FromStr;

const OPENFLOW_PORT: u16 = 6653;

/// A switch, and what is needed to reach it.
#[derive(Debug, Clone)]
pub struct Endpoint {
    pub target: Target,
    /// Needed for `ssl:` and `pssl:`.
    pub tls: Option<TlsFiles>,
    /// The folder of Open vSwitch's sockets. By default, where its own tools look.
    pub run_dir: Option<PathBuf>,
}

impl Endpoint {
    pub fn new(target: Target) -> Self {
        Self { target, tls: None, run_dir: None }
    }
}

/// Files in PEM form.
#[derive(Debug, Clone)]
pub struct TlsFiles {
    pub private_key: PathBuf,
    pub certificate: PathBuf,
    /// The authority that signed the switch's certificate.
    pub ca_cert: PathBuf,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Target {
    /// A bridge of the local Open vSwitch.
    Bridge(String),
    Switch(Address),
}

impl Target {
    /// The switch's name, unless it is given another.
    pub(super) fn name(&self) -> String {
        match self {
            Self::Bridge(name) => name.clone(),
            Self::Switch(address) => address.to_string(),
        }
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {:?}", if matches!(self, Self::Bridge(_)) { "bridge" } else { "switch" }, self.name())
    }
}

/// Written as Open vSwitch writes it: `tcp:HOST[:PORT]`, `ssl:HOST[:PORT]`, `unix:PATH`, `ptcp:[PORT][:IP]` or
/// `pssl:[PORT][:IP]`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Address {
    Dial { host: String, port: u16, tls: bool },
    Listen { address: SocketAddr, tls: bool },
    Unix(PathBuf),
}

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let address = text.trim().split_once(':').and_then(|(scheme, rest)| match scheme {
            "tcp" | "ssl" => {
                let (host, port) = match rest.strip_prefix('[') {
                    Some(rest) => rest.split_once("]:").or_else(|| Some((rest.strip_suffix(']')?, "")))?,
                    None => rest.split_once(':').unwrap_or((rest, "")),
                };
                let port = port_number(port).filter(|port| *port > 0 && !host.is_empty())?;
                Some(Self::Dial { host: host.to_owned(), port, tls: scheme == "ssl" })
            }
            "ptcp" | "pssl" => {
                let (port, ip) = rest.split_once(':').unwrap_or((rest, ""));
                let ip: IpAddr = match ip.trim_matches(['[', ']']) {
                    "" => Ipv4Addr::UNSPECIFIED.into(),
                    ip => ip.parse().ok()?,
                };
                Some(Self::Listen { address: (ip, port_number(port)?).into(), tls: scheme == "pssl" })
            }
            "unix" if !rest.is_empty() => Some(Self::Unix(rest.into())),
            _ => None,
        });
        address.ok_or_else(|| {
            format!(
                "{text:?} is not a switch's address; write tcp:HOST:PORT, ssl:HOST:PORT or unix:PATH, \
                 or ptcp:PORT:IP or pssl:PORT:IP to listen"
            )
        })
    }
}

fn port_number(text: &str) -> Option<u16> {
    if text.is_empty() { Some(OPENFLOW_PORT) } else { text.parse().ok() }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = |tls: &bool| if *tls { "ssl" } else { "tcp" };
        let bracketed = |host: String| if host.contains(':') { format!("[{host}]") } else { host };
        match self {
            Self::Dial { host, port, tls } => write!(f, "{}:{}:{port}", scheme(tls), bracketed(host.clone())),
            Self::Listen { address, tls } => {
                write!(f, "p{}:{}:{}", scheme(tls), address.port(), bracketed(address.ip().to_string()))
            }
            Self::Unix(path) => write!(f, "unix:{}", path.display()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_get_the_defaults_of_open_vswitch() {
        for (given, meant) in [
            ("tcp:198.18.0.1", "tcp:198.18.0.1:6653"),
            ("ssl:[2001:db8::1]", "ssl:[2001:db8::1]:6653"),
            ("tcp:[2001:db8::1]:6633", "tcp:[2001:db8::1]:6633"),
            ("ptcp:", "ptcp:6653:0.0.0.0"),
            ("pssl:6633:[::1]", "pssl:6633:[::1]"),
            ("unix:/run/a:b", "unix:/run/a:b"),
        ] {
            assert_eq!(given.parse::<Address>().map(|address| address.to_string()).as_deref(), Ok(meant));
        }
    }

    #[test]
    fn a_wrong_address_is_told_the_right_forms() {
        for wrong in ["", "198.18.0.1:6653", "tcp:", "tcp:host:70000", "tcp:2001:db8::1", "ptcp:198.18.0.1", "unix:"] {
            assert!(wrong.parse::<Address>().is_err_and(|error| error.contains("tcp:HOST:PORT")), "{wrong}");
        }
    }
}
