//! What can go wrong in the lab.

use std::io;
use std::time::Duration;

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{tool} is not installed\n  help: apt-get install {package}")]
    MissingTool { tool: String, package: &'static str },
    #[error(
        "cannot {action}: {cause}\n  help: run as root (in a container, with CAP_SYS_ADMIN, CAP_NET_ADMIN, CAP_NET_RAW \
         and /dev/net/tun), or as a user who may create user namespaces and write to /dev/net/tun"
    )]
    Rights { action: &'static str, cause: io::Error },
    #[error("cannot {action}: {cause}")]
    Io { action: String, cause: io::Error },
    #[error("{command} failed: {output}")]
    Command { command: String, output: String },
    #[error("waited {} s in vain for {what}", .limit.as_secs_f32())]
    Timeout { what: String, limit: Duration },
}

impl Error {
    /// The machine cannot hold a lab at all, as opposed to something having broken in one.
    pub(crate) fn is_unavailable(&self) -> bool {
        matches!(self, Self::MissingTool { .. } | Self::Rights { .. })
    }
}

pub(crate) trait Context<T> {
    fn to(self, action: impl Into<String>) -> Result<T>;
}

impl<T, E: Into<io::Error>> Context<T> for std::result::Result<T, E> {
    fn to(self, action: impl Into<String>) -> Result<T> {
        self.map_err(|cause| Error::Io { action: action.into(), cause: cause.into() })
    }
}
