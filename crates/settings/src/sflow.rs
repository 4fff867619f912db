//! Where sFlow arrives, and from whom.

use std::net::{IpAddr, Ipv4Addr};

use flowpick_pipeline::{Sampler, SflowOptions, SwitchOptions};
use ipnet::IpNet;

use crate::Error;
use crate::given::Values;
use crate::quantity::count;
use crate::settings::address;

pub(crate) fn read(values: &Values, options: &SwitchOptions) -> Result<SflowOptions, Error> {
    let listen = values.read("sflow-listen", |text| match text.trim_matches(['[', ']']).parse::<IpAddr>() {
        Ok(host) => Ok((host, SflowOptions::PORT).into()),
        Err(_) => address(text, (Ipv4Addr::LOCALHOST, SflowOptions::PORT).into()),
    })?;
    let from: Result<Vec<_>, _> = values.list("sflow-from").into_iter().map(network).collect();
    let from = from.map_err(|error| values.blame("sflow-from", error))?;
    let wrong = |setting, message: &str, help| Err(values.blame(setting, Error::new(message).with_help(help)));
    let given = ["sflow-listen", "sflow-from", "sflow-trunks"].into_iter().find(|name| values.get(name).is_some());
    let has_address = values.get("switch").is_some_and(|switch| !switch.text.trim().starts_with("unix:"));
    match (given, listen) {
        (Some(name), _) if options.sampler != Sampler::Sflow => {
            wrong(name, "this is only for the sflow sampler", "add --sampler sflow, or leave it out")
        }
        (_, Some(listen)) if !listen.ip().is_loopback() && from.is_empty() && !has_address => wrong(
            "sflow-listen",
            &format!("anyone who reaches {listen} could forge samples"),
            "give the switch's address to --sflow-from",
        ),
        (_, Some(_)) if values.list("ovs-bridge").len() > 1 => {
            wrong("sflow-listen", "one port cannot serve several bridges", "leave it out: each gets its own")
        }
        _ => Ok(SflowOptions { listen, from, trunks: trunks(values, options)? }),
    }
}

/// A switch without OpenFlow knows its ports only by ifIndex, so there `--trunks` are such numbers too.
fn trunks(values: &Values, options: &SwitchOptions) -> Result<Vec<u32>, Error> {
    let alone = options.sampler == Sampler::Sflow && ["ovs-bridge", "switch"].iter().all(|it| values.get(it).is_none());
    let trunks = options.trunks.iter().filter(|_| alone).map(|port| ("trunks", port.as_str()));
    let if_index = |(setting, port): (&str, &str)| {
        count(port, 1..=u32::MAX).map_err(|_| {
            let help = "sFlow names a port by its ifIndex, which the switch lists with its interfaces";
            values.blame(setting, Error::new(format!("{port:?} is not an ifIndex")).with_help(help))
        })
    };
    trunks.chain(values.list("sflow-trunks").into_iter().map(|port| ("sflow-trunks", port))).map(if_index).collect()
}

fn network(text: &str) -> Result<IpNet, Error> {
    text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from)).map_err(|_| {
        Error::new(format!("{text:?} is not an address or a prefix")).with_help("write it as 192.0.2.1 or 192.0.2.0/28")
    })
}
