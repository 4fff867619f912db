//! Small clients for Open vSwitch's database (RFC 7047) and for the control socket of `ovs-vswitchd`.

mod bridge;
mod control;
mod database;
mod rpc;
mod sflow;

use std::io;
use std::path::PathBuf;

pub use bridge::{Bridge, CollectorSet, Interface};
pub use control::Control;
pub use database::Database;
pub use sflow::Sflow;

/// The folder in which Open vSwitch's own tools look for its sockets.
pub fn run_dir() -> PathBuf {
    std::env::var_os("OVS_RUNDIR").filter(|dir| !dir.is_empty()).unwrap_or("/var/run/openvswitch".into()).into()
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot open {}: {cause}", path.display())]
    Connect { path: PathBuf, cause: io::Error },
    #[error("lost the connection to Open vSwitch: {0}")]
    Lost(#[from] io::Error),
    #[error("Open vSwitch does not answer")]
    Silent,
    #[error("Open vSwitch refused a request: {0}")]
    Refused(String),
    #[error("Open vSwitch gave an answer that cannot be read: {0}")]
    Unreadable(String),
}
