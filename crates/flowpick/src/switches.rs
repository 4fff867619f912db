//! From settings to the switches that a command works on.

use flowpick_agent::{Address, Driver, Endpoint, Target, TlsFiles};
use flowpick_ovs::Database;
use flowpick_pipeline::{Sampler, SwitchOptions};
use flowpick_settings::{Settings, Switches};

use crate::failure::Failure;

pub(crate) struct Switch {
    pub endpoint: Endpoint,
    pub options: SwitchOptions,
}

/// The agent of a switch that has no OpenFlow, if sFlow is all that the settings give.
pub(crate) fn sflow_alone(settings: &Settings) -> Result<Option<Driver>, Failure> {
    let options = &settings.switch_options;
    let alone = settings.switches == Switches::None && options.sampler == Sampler::Sflow;
    Ok(alone.then(|| Driver::without_openflow(settings.name.clone(), options.clone())).transpose()?)
}

/// At least one switch.
pub(crate) fn all(settings: &Settings) -> Result<Vec<Switch>, Failure> {
    if let Switches::Bridges(bridges) = &settings.switches {
        let switch = |(name, options)| Switch { endpoint: Endpoint::new(Target::Bridge(name)), options };
        return Ok(bridges.iter().cloned().map(switch).collect());
    }
    let address = settings.parse::<Address>("switch")?.ok_or_else(|| {
        Failure::usage("no switch is given")
            .with_help("name an Open vSwitch bridge with --ovs-bridge s1, or any other with --switch tcp:HOST:PORT")
    })?;
    let mut endpoint = Endpoint::new(Target::Switch(address));
    endpoint.tls = settings.switch_tls.clone().map(|files| TlsFiles {
        private_key: files.key,
        certificate: files.certificate,
        ca_cert: files.authority,
    });
    Ok(vec![Switch { endpoint, options: settings.switch_options.clone() }])
}

/// A port's name is unique on a host, so among several bridges a trunk's name alone says whose it is. A name that is
/// nobody's stays with each bridge, whose agent then refuses it.
pub(crate) async fn deal_trunks(switches: &mut [Switch]) {
    // If Open vSwitch cannot be asked, attaching to it says why.
    let Ok(mut database) = Database::open(&flowpick_ovs::run_dir()).await else { return };
    let Ok(bridges) = database.bridges().await else { return };
    let targets: Vec<Target> = switches.iter().map(|switch| switch.endpoint.target.clone()).collect();
    let owner = |port: &str| {
        let bridge = bridges.iter().find(|bridge| bridge.interfaces.iter().any(|interface| interface.name == port))?;
        Some(Target::Bridge(bridge.name.clone())).filter(|owner| targets.contains(owner))
    };
    let claims: Vec<(Target, String)> = (switches.iter())
        .flat_map(|switch| switch.options.trunks.iter().map(|port| (switch.endpoint.target.clone(), port.clone())))
        .collect();
    for Switch { endpoint, options } in switches {
        // `s1:p3` for a port of s2 is a mistake, and stays so that it is reported.
        options.trunks.retain(|port| {
            owner(port).is_none_or(|owner| owner == endpoint.target || !claims.contains(&(owner, port.clone())))
        });
    }
}

pub(crate) fn one(settings: &Settings, command: &str) -> Result<Switch, Failure> {
    let [switch] = <[Switch; 1]>::try_from(all(settings)?).map_err(|several| {
        let error =
            flowpick_settings::Error::new(format!("{command} takes one bridge, and {} are given", several.len()))
                .with_help(format!("start one `flowpick {command}` for each"));
        settings.blame("ovs-bridge", error)
    })?;
    Ok(switch)
}
