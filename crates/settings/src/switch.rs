//! Which switches to watch, and the options of each.

use std::cmp::Ordering;
use std::path::PathBuf;
use std::time::Duration;

use flowpick_detect::{Detection, Slot, Unit};
use flowpick_pipeline::{Sampler, SwitchOptions};

use crate::Error;
use crate::given::{self, Values};
use crate::quantity::{self, count};

const LAST_TABLE: u8 = 254;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Switches {
    None,
    /// Open vSwitch bridges, each with the trunks that are its own.
    Bridges(Vec<(String, SwitchOptions)>),
    /// The one switch of `--switch`.
    Standard,
}

/// The PEM files for one side of mutual TLS.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TlsFiles {
    pub certificate: PathBuf,
    pub key: PathBuf,
    pub authority: PathBuf,
}

pub(crate) fn options(values: &Values) -> Result<SwitchOptions, Error> {
    let trunks = values.list("trunks").into_iter().filter(|port| *port != "none").map(str::to_owned).collect();
    let mut options = SwitchOptions { trunks, ..SwitchOptions::default() };
    values.update(&mut options.sampler, "sampler", |text| given::parse(&text.replace('_', "-")))?;
    // Open vSwitch keeps the last table for itself.
    values.update(&mut options.first_table, "first-table", |text| {
        count(text, 1..=LAST_TABLE - SwitchOptions::OVS_TABLES)
    })?;
    values.update(&mut options.register, "register", |text| count(text.trim_start_matches("reg"), 0..=15))?;
    values.update(&mut options.forward_table, "forward-table", |text| count(text, 1..=LAST_TABLE).map(Some))?;
    values.update(&mut options.rotation, "rotation", rotation)?;
    options.sflow = crate::sflow::read(values, &options)?;
    Ok(options)
}

fn rotation(text: &str) -> Result<Option<Duration>, Error> {
    match quantity::duration(text) {
        Some(Duration::ZERO) => Ok(None),
        Some(period) if period >= Slot::LENGTH => Ok(Some(period)),
        None if ["never", "off", "none"].iter().any(|word| text.eq_ignore_ascii_case(word)) => Ok(None),
        _ => Err(Error::new(format!("{text:?} is not a period")).with_help("write never, or a time of 100ms or more")),
    }
}

pub(crate) fn check_sampler(values: &Values, sampler: Sampler, detection: &Detection) -> Result<(), Error> {
    match detection.monitors.iter().find(|monitor| monitor.unit == Unit::Packets) {
        Some(monitor) if sampler == Sampler::Compare => {
            let error = Error::new(format!("compare samples by bytes, and {:?} is by packets", monitor.name))
                .with_help("use the sampler checksum, or measure by bytes");
            Err(values.blame("sampler", error))
        }
        _ => Ok(()),
    }
}

pub(crate) fn switches(values: &Values, options: &SwitchOptions) -> Result<Switches, Error> {
    let rank = |name| values.get(name).map(|given| given.origin.rank());
    // The two are alternatives, so a flag for one beats a file's line for the other.
    match rank("ovs-bridge").cmp(&rank("switch")) {
        Ordering::Greater => bridges(values, options),
        Ordering::Less => Ok(Switches::Standard),
        Ordering::Equal if rank("switch").is_none() => Ok(Switches::None),
        Ordering::Equal => Err(values.blame(
            "switch",
            Error::new("an Open vSwitch bridge is given too").with_help("keep either ovs-bridge or switch"),
        )),
    }
}

fn bridges(values: &Values, options: &SwitchOptions) -> Result<Switches, Error> {
    let names = values.list("ovs-bridge");
    let wrong = |setting, message: String, help| Err(values.blame(setting, Error::new(message).with_help(help)));
    if names.is_empty() {
        return wrong("ovs-bridge", "no bridge is named".to_owned(), "ovs-vsctl list-br prints their names");
    }
    for (index, name) in names.iter().enumerate() {
        if name.contains('/') || given::name(name).is_err() {
            return wrong("ovs-bridge", format!("{name:?} is not a bridge's name"), "ovs-vsctl list-br prints them");
        }
        if names[..index].contains(name) {
            return wrong("ovs-bridge", format!("{name:?} is given twice"), "name each bridge once");
        }
    }
    if names.len() > 1 && values.get("name").is_some() {
        return wrong("name", "one name cannot serve several bridges".to_owned(), "leave it out: each keeps its own");
    }
    let trunks: Vec<(Option<&str>, &str)> = (options.trunks.iter())
        .map(|trunk| {
            trunk.split_once(':').map_or((None, &**trunk), |(bridge, port)| (Some(bridge.trim()), port.trim()))
        })
        .collect();
    if let Some(stray) = trunks.iter().filter_map(|(bridge, _)| *bridge).find(|bridge| !names.contains(bridge)) {
        let help = "write BRIDGE:PORT with a bridge of ovs-bridge, or the port alone";
        return wrong("trunks", format!("{stray:?} is not one of the bridges, which are {}", names.join(", ")), help);
    }
    let with_own_trunks = |name: &&str| {
        let own = trunks.iter().filter(|(bridge, _)| bridge.is_none_or(|bridge| bridge == *name));
        let trunks = own.map(|(_, port)| (*port).to_owned()).collect();
        ((*name).to_owned(), SwitchOptions { trunks, ..options.clone() })
    };
    Ok(Switches::Bridges(names.iter().map(with_own_trunks).collect()))
}

pub(crate) fn tls(values: &Values) -> Result<Option<TlsFiles>, Error> {
    let names = ["switch-cert", "switch-key", "switch-ca"];
    match [values.path(names[0])?, values.path(names[1])?, values.path(names[2])?] {
        [Some(certificate), Some(key), Some(authority)] => Ok(Some(TlsFiles { certificate, key, authority })),
        [None, None, None] => Ok(None),
        _ => {
            let absent: Vec<&str> = names.into_iter().filter(|name| values.get(name).is_none()).collect();
            Err(Error::new(format!("TLS to a switch also needs --{}", absent.join(" and --")))
                .with_help("give all of --switch-cert, --switch-key and --switch-ca"))
        }
    }
}
