//! Why a file is of no use for TLS.

use std::fmt::Display;
use std::path::Path;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{reason}")]
pub struct Error {
    reason: String,
    help: Option<String>,
}

impl Error {
    pub(crate) fn new(reason: impl Into<String>) -> Self {
        Self { reason: reason.into(), help: None }
    }

    pub(crate) fn unusable(path: &Path, cause: impl Display) -> Self {
        Self::new(format!("cannot use {} for TLS: {cause}", path.display()))
            .with_help("give a private key, its certificate and the authority's, in PEM; `flowpick certs` makes them")
    }

    pub(crate) fn with_help(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }

    pub fn help(&self) -> Option<String> {
        self.help.clone()
    }
}
