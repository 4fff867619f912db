//! What can go wrong between a process and its switch.

use std::io;

use crate::Fault;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{reason}")]
pub struct Error {
    reason: String,
    help: Option<String>,
}

impl Error {
    pub(super) fn new(reason: impl Into<String>) -> Self {
        Self { reason: reason.into(), help: None }
    }

    pub(super) fn with_help(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }

    pub fn help(&self) -> Option<String> {
        self.help.clone()
    }
}

impl From<&Fault> for Error {
    fn from(fault: &Fault) -> Self {
        Self { reason: fault.to_string(), help: fault.help() }
    }
}

impl From<flowpick_tls::Error> for Error {
    fn from(error: flowpick_tls::Error) -> Self {
        Self { reason: error.to_string(), help: error.help() }
    }
}

impl From<flowpick_ovs::Error> for Error {
    fn from(error: flowpick_ovs::Error) -> Self {
        let flowpick_ovs::Error::Connect { path, cause } = &error else { return Self::new(error.to_string()) };
        match cause.kind() {
            io::ErrorKind::PermissionDenied => Self::new(format!("no permission to use {}", path.display()))
                .with_help("run flowpick as root, or as a user who may use Open vSwitch's sockets"),
            io::ErrorKind::NotFound | io::ErrorKind::ConnectionRefused => {
                Self::new(format!("Open vSwitch is not running: {error}"))
                    .with_help("start it, or set OVS_RUNDIR to the folder that holds its sockets")
            }
            _ => Self::new(error.to_string()),
        }
    }
}
