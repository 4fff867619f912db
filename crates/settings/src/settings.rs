//! All settings of one process, read and checked.

use std::ffi::OsString;
use std::fmt::Display;
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4, ToSocketAddrs};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use clap::ArgMatches;
use flowpick_detect::{Algorithm, Detection, Monitor};
use flowpick_pipeline::SwitchOptions;

use crate::catalogue::{Scope, Setting};
use crate::file::File;
use crate::given::{self, Given, Origin};
use crate::http::{self, HttpSecurity};
use crate::quantity::count;
use crate::security::{self, EtcdAccess};
use crate::sources::Sources;
use crate::switch::{self, Switches, TlsFiles};
use crate::{Error, detection, history, layers, suggest};

pub(crate) const MONITOR: &str = "elephants";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Listen {
    /// The command decides.
    Default,
    Off,
    At(SocketAddr),
}

/// Every setting is checked whichever command runs, so that a file which passes one command passes them all.
#[derive(Debug, Clone)]
pub struct Settings {
    pub detection: Detection,
    pub switches: Switches,
    /// The options as given, before their trunks are dealt out to bridges.
    pub switch_options: SwitchOptions,
    pub switch_tls: Option<TlsFiles>,
    pub name: Option<String>,
    pub listen: Listen,
    pub token_file: Option<PathBuf>,
    pub http: HttpSecurity,
    pub grpc: Option<SocketAddr>,
    /// `None` only if the process has no home either.
    pub data_dir: Option<PathBuf>,
    pub history_age: Duration,
    /// Bytes.
    pub history_size: u64,
    pub etcd: Vec<String>,
    pub etcd_access: EtcdAccess,
    /// For mutual TLS between agents and aggregators.
    pub tls: Option<TlsFiles>,
    /// Listening beyond loopback needs no credentials.
    pub insecure: bool,
    pub group: Option<String>,
    pub parent: Option<String>,
    pub advertise: Option<String>,
    pub api: Option<String>,
    pub monitor: String,
    pub top: usize,
    pub seed: Option<u64>,
    /// What is suspect but not wrong, one sentence each.
    pub warnings: Vec<String>,
    pub(crate) given: File,
    pub(crate) sources: Sources,
}

impl Settings {
    pub const TOP: usize = 20;
    pub const LISTEN: SocketAddr = SocketAddr::V4(SocketAddrV4::new(Ipv4Addr::LOCALHOST, 8400));
    pub const GRPC: SocketAddr = SocketAddr::V4(SocketAddrV4::new(Ipv4Addr::LOCALHOST, 7400));

    /// `flags` are the matches of a command that was built with [`crate::flags`].
    pub fn load(flags: &ArgMatches, environment: &[(OsString, OsString)]) -> Result<Self, Error> {
        let mut warnings = Vec::new();
        let file = layers::merge(flags, environment, &mut warnings)?;
        let values = &file.values;
        let detection = detection::read(&file, values.read("algorithm", given::parse)?.unwrap_or(Algorithm::Pick))?;
        let switch_options = switch::options(values)?;
        switch::check_sampler(values, switch_options.sampler, &detection)?;
        let (group, parent) = (values.read("group", group_name)?, values.read("parent", group_name)?);
        let etcd_access = security::etcd(values)?;
        let etcd = values.list("etcd").into_iter().map(|endpoint| url(endpoint, "http://127.0.0.1:2379"));
        Ok(Self {
            detection,
            switches: switch::switches(values, &switch_options)?,
            switch_options,
            switch_tls: switch::tls(values)?,
            name: values.read("name", given::name)?,
            listen: values.read("listen", listen)?.unwrap_or(Listen::Default),
            token_file: values.path("token-file")?,
            http: http::read(values)?,
            grpc: values.read("grpc", |text| address(text, Self::GRPC))?,
            data_dir: values.path("data-dir")?.or_else(|| state_home(environment).map(|home| home.join("flowpick"))),
            history_age: values.read("history-age", history::age)?.map_or_else(|| history::age(history::AGE), Ok)?,
            history_size: values
                .read("history-size", history::size)?
                .map_or_else(|| history::size(history::SIZE), Ok)?,
            etcd: etcd.collect::<Result<_, _>>().map_err(|error| values.blame("etcd", error))?,
            etcd_access,
            tls: security::tls(values)?,
            insecure: values.read("insecure", crate::alerting::yes_or_no)?.unwrap_or(false),
            group,
            parent,
            advertise: values.read("advertise", host_and_port)?,
            api: values.read("api", |text| url(text, "http://127.0.0.1:8400"))?,
            monitor: values.read("monitor", given::name)?.unwrap_or_else(|| MONITOR.to_owned()),
            top: values.read("top", |text| count(text, 0..=u32::MAX as usize))?.unwrap_or(Self::TOP),
            seed: values.read("seed", |text| count(text, 0..=u64::MAX))?,
            warnings,
            given: file,
            sources: Sources { flags: flags.clone(), environment: environment.to_vec() },
        })
    }

    /// Reads a setting whose type belongs to a crate above this one: `switch`, `topology` or `log`.
    pub fn parse<T: FromStr<Err: Display>>(&self, name: &str) -> Result<Option<T>, Error> {
        self.given.values.read(name, given::parse)
    }

    /// Lays an error at the flag, the variable, or the file and line of a setting.
    pub fn blame(&self, name: &str, error: Error) -> Error {
        self.given.values.blame(name, error)
    }

    /// Whether any source gives a setting of this family.
    pub fn has_any(&self, scope: Scope) -> bool {
        self.given_of(scope).next().is_some() || scope == Scope::Detection && !self.given.monitors.is_empty()
    }

    fn given_of(&self, scope: Scope) -> impl Iterator<Item = &Given> {
        self.given
            .values
            .iter()
            .filter(move |given| Setting::named(given.name).is_some_and(|setting| setting.scope == scope))
    }

    /// The flags of one family that are on the command line.
    pub fn flags_of(&self, scope: Scope) -> Vec<String> {
        self.given_of(scope).filter(|given| given.origin == Origin::Flag).map(ToString::to_string).collect()
    }

    /// [`Self::detection`], if a real switch can do it.
    pub fn live_detection(&self) -> Result<&Detection, Error> {
        if self.detection.algorithm == Algorithm::Exact {
            let error = Error::new("exact needs every packet, which only a replay has")
                .with_help("use pick, paper, hold or samples; or give a capture to flowpick replay");
            return Err(self.blame("algorithm", error));
        }
        Ok(&self.detection)
    }

    /// [`Self::detection`] as it would be with another algorithm, on which some defaults depend.
    pub fn detection_with(&self, algorithm: Algorithm) -> Result<Detection, Error> {
        detection::read(&self.given, algorithm)
    }

    /// The one of this configuration's monitors that [`Self::monitor`] names.
    pub fn chosen_monitor(&self) -> Result<&Monitor, Error> {
        let monitors = &self.detection.monitors;
        Ok(&monitors[self.find_monitor(&monitors.iter().map(|monitor| &*monitor.name).collect::<Vec<_>>())?])
    }

    /// Where [`Self::monitor`] is among `names`.
    pub fn find_monitor(&self, names: &[&str]) -> Result<usize, Error> {
        names.iter().position(|name| *name == self.monitor).ok_or_else(|| {
            let help = match suggest(&self.monitor, names.iter().copied()) {
                Some(nearest) => format!("did you mean {nearest:?}?"),
                None => format!("the monitors are {}", names.join(", ")),
            };
            self.blame("monitor", Error::new(format!("there is no monitor {:?}", self.monitor)).with_help(help))
        })
    }
}

/// A group's name is one step of a key in etcd.
fn group_name(text: &str) -> Result<String, Error> {
    if text.contains('/') {
        return Err(Error::new(format!("{text:?} has a slash")).with_help("use a short word, such as rack1"));
    }
    given::name(text)
}

fn listen(text: &str) -> Result<Listen, Error> {
    if ["none", "off"].iter().any(|word| text.eq_ignore_ascii_case(word)) {
        return Ok(Listen::Off);
    }
    address(text, Settings::LISTEN).map(Listen::At)
}

/// A bare port is on the loopback, and `:PORT` is on every interface.
pub(crate) fn address(text: &str, example: SocketAddr) -> Result<SocketAddr, Error> {
    let port = |text: &str| text.parse::<u16>().ok();
    let address = if let Some(port) = port(text) {
        Some((Ipv4Addr::LOCALHOST, port).into())
    } else if let Some(port) = text.strip_prefix(':').and_then(port) {
        Some((Ipv4Addr::UNSPECIFIED, port).into())
    } else {
        // Where a name has both, clients are likelier to try IPv4.
        text.to_socket_addrs().ok().and_then(|addresses| addresses.min_by_key(SocketAddr::is_ipv6))
    };
    address.ok_or_else(|| {
        Error::new(format!("{text:?} is not an address and port"))
            .with_help(format!("write it as {example} or [::1]:{}", example.port()))
    })
}

/// A name or an address, with or without a port.
fn has_host(text: &str) -> bool {
    let (host, port) = text.rsplit_once(':').unwrap_or((text, "0"));
    let is_name = !host.is_empty() && host.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c));
    [text, &format!("{text}:0")].iter().any(|text| text.parse::<SocketAddr>().is_ok())
        || is_name && port.parse::<u16>().is_ok()
}

fn host_and_port(text: &str) -> Result<String, Error> {
    let address = text.trim_start_matches("http://").trim_end_matches('/');
    if !has_host(address) {
        return Err(Error::new(format!("{text:?} is not a host and port")).with_help("write it as 192.0.2.7:7400"));
    }
    Ok(address.to_owned())
}

/// Adds the scheme where it is left out, and drops a last slash.
fn url(text: &str, example: &str) -> Result<String, Error> {
    let (scheme, rest) = text.split_once("://").unwrap_or(("http", text));
    let authority = rest.split('/').next().unwrap_or_default();
    let problem = match scheme.to_ascii_lowercase().as_str() {
        _ if rest.contains('@') => "a URL may not hold credentials".to_owned(),
        scheme @ ("http" | "https") if has_host(authority) => {
            return Ok(format!("{scheme}://{}", rest.trim_end_matches('/')));
        }
        _ => format!("{text:?} is not an HTTP URL"),
    };
    Err(Error::new(problem).with_help(format!("write it as {example}")))
}

fn state_home(environment: &[(OsString, OsString)]) -> Option<PathBuf> {
    // The XDG specification has relative paths ignored.
    let absolute = |name: &str| {
        environment
            .iter()
            .find(|(key, _)| key == name)
            .map(|(_, path)| Path::new(path))
            .filter(|path| path.is_absolute())
    };
    absolute("XDG_STATE_HOME").map(Path::to_owned).or_else(|| Some(absolute("HOME")?.join(".local/state")))
}
