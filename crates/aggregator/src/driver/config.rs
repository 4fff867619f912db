//! What a replica is started with, and why it may fail to start.

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;

use flowpick_cluster::Etcd;
use flowpick_detect::Detection;
use flowpick_tls::Credentials;

/// One replica of a group.
#[derive(Debug, Clone)]
pub struct Config {
    pub etcd: Etcd,
    pub group: String,
    /// The root has none.
    pub parent: Option<String>,
    /// A root's own settings. Without any, it takes those that its group has stored, or else the defaults.
    pub detection: Option<Detection>,
    pub grpc: SocketAddr,
    /// Where children reach `grpc`, if not at that very address. The port may be left out.
    pub advertise: Option<String>,
    /// Where a root keeps its checkpoint.
    pub data_dir: Option<PathBuf>,
    /// For mutual TLS with its children, its parent and the other replicas.
    pub tls: Option<Credentials>,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot listen for children on {address}: {cause}")]
    Bind { address: SocketAddr, cause: io::Error },
    #[error("children cannot connect to {0:?}")]
    Advertise(String),
    #[error("cannot tell at which of this host's addresses children reach {0}")]
    Wildcard(SocketAddr),
    #[error("the settings cannot be passed on: {0}")]
    Settings(String),
    #[error(transparent)]
    Cluster(#[from] flowpick_cluster::Error),
}

impl Error {
    pub fn help(&self) -> Option<String> {
        let help = match self {
            Self::Bind { cause, .. } => match cause.kind() {
                io::ErrorKind::AddrInUse => "stop what uses the port, or choose another with --grpc",
                io::ErrorKind::AddrNotAvailable => "give --grpc one of this host's addresses",
                io::ErrorKind::PermissionDenied => "give --grpc a port above 1023",
                _ => return None,
            },
            Self::Advertise(_) | Self::Wildcard(_) => {
                "give --advertise a name or an address of this host, as HOST:PORT"
            }
            Self::Settings(_) => return None,
            Self::Cluster(error) => return error.help(),
        };
        Some(help.to_owned())
    }
}
