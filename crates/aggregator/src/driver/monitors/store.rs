//! Where added monitors are kept: in etcd, or else in a file.

use std::path::PathBuf;

use flowpick_cluster::{Shelf, Shelved};
use tokio::task::spawn_blocking;

use super::file;

/// Why the added monitors cannot be read or changed.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct StoreError {
    pub message: String,
    pub help: &'static str,
    /// The change is too large, so trying it again is of no use.
    pub is_limit: bool,
}

impl StoreError {
    pub(super) fn new(message: impl ToString, help: &'static str) -> Self {
        Self { message: message.to_string(), help, is_limit: false }
    }
}

#[derive(Debug, Clone, Default)]
pub(in crate::driver) enum Store {
    #[default]
    Nowhere,
    File(PathBuf),
    Etcd(Shelf),
}

impl Store {
    pub(super) async fn read(&self) -> Result<Shelved, StoreError> {
        match self {
            Self::Nowhere => Ok(Shelved::default()),
            Self::Etcd(shelf) => Ok(shelf.read()),
            Self::File(path) => {
                Ok(Shelved { revision: 0, bytes: on_disk(path, "read", file::read).await?.map(Into::into) })
            }
        }
    }

    /// False if someone else has changed it since `old` was read.
    pub(super) async fn swap(&self, old: Shelved, new: Vec<u8>) -> Result<bool, StoreError> {
        match self {
            Self::Nowhere => Err(StoreError::new("there is no place to keep monitors in", "give --data-dir")),
            Self::Etcd(shelf) => shelf
                .swap(old.revision, new)
                .await
                .map_err(|error| StoreError::new(error, "try again once etcd answers")),
            Self::File(path) => on_disk(path, "write", move |path| file::swap(path, old.bytes.as_deref(), &new)).await,
        }
    }

    pub(super) fn unreadable(&self, cause: impl std::fmt::Display) -> StoreError {
        let place = if let Self::File(path) = self { path.display().to_string() } else { "etcd".to_owned() };
        let help = "they are left as they are; use the release that wrote them, or move them away";
        StoreError::new(format!("cannot use the API's monitors in {place}: {cause}"), help)
    }
}

async fn on_disk<T: Send + 'static>(
    path: &std::path::Path,
    verb: &str,
    work: impl FnOnce(&std::path::Path) -> std::io::Result<T> + Send + 'static,
) -> Result<T, StoreError> {
    let owned = path.to_owned();
    let outcome = spawn_blocking(move || work(&owned)).await.unwrap_or_else(|crash| Err(crash.into()));
    outcome.map_err(|error| StoreError::new(format!("cannot {verb} {}: {error}", path.display()), "check --data-dir"))
}
