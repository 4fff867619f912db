//! What each parser must withstand. `make fuzz` searches for inputs that it does not, and the tests damage the seeds.

mod cores;
mod links;
mod ovsdb;
mod packets;
mod settings;

#[derive(Debug)]
pub struct Target {
    pub name: &'static str,
    /// Panics if the input does harm. Says whether the parser took it.
    pub check: fn(&[u8]) -> bool,
    /// Sound inputs to start from.
    pub seeds: fn() -> Vec<Vec<u8>>,
}

pub const TARGETS: [Target; 9] = [
    Target { name: "capture", check: packets::capture, seeds: packets::captures },
    Target { name: "cores", check: cores::check, seeds: cores::seeds },
    Target { name: "grpc", check: links::grpc, seeds: links::grpc_seeds },
    Target { name: "headers", check: packets::headers, seeds: packets::frames },
    Target { name: "ipfix", check: packets::ipfix, seeds: packets::ipfix_seeds },
    Target { name: "openflow", check: links::openflow, seeds: links::openflow_seeds },
    Target { name: "ovsdb", check: ovsdb::check, seeds: ovsdb::seeds },
    Target { name: "settings", check: settings::check, seeds: settings::seeds },
    Target { name: "sflow", check: packets::sflow, seeds: packets::sflow_seeds },
];
