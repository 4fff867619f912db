//! The value in which a group keeps its added monitors, and which any of its replicas may replace.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::timeout;

use crate::Standing;

const PATIENCE: Duration = Duration::from_secs(4);

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Shelved {
    /// 0 while etcd has none.
    pub revision: i64,
    pub bytes: Option<Arc<[u8]>>,
}

#[derive(Debug)]
pub(crate) struct Swap {
    pub(crate) revision: i64,
    pub(crate) bytes: Vec<u8>,
    /// Gets the new revision, or `None` if the value no longer had the old one.
    pub(crate) outcome: oneshot::Sender<Option<i64>>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum SwapError {
    #[error("etcd is out of reach, so nothing was changed")]
    Away,
    #[error("etcd did not confirm the change, which may or may not have been made")]
    Unconfirmed,
}

#[derive(Debug, Clone)]
pub struct Shelf {
    pub(crate) swaps: mpsc::Sender<Swap>,
    pub(crate) standing: watch::Receiver<Standing>,
}

impl Shelf {
    pub fn read(&self) -> Shelved {
        self.standing.borrow().monitors.clone()
    }

    /// Replaces the value if it still has `revision`, and says whether it had. [`Self::read`] then gives a newer one.
    pub async fn swap(&self, revision: i64, bytes: Vec<u8>) -> Result<bool, SwapError> {
        let (outcome, answer) = oneshot::channel();
        if !self.standing.borrow().connected || self.swaps.try_send(Swap { revision, bytes, outcome }).is_err() {
            return Err(SwapError::Away);
        }
        let mut standing = self.standing.clone();
        let confirmed = async {
            let written = answer.await.ok()?;
            let is_newer = |held: i64| written.map_or(held != revision, |written| held >= written);
            standing.wait_for(|standing| is_newer(standing.monitors.revision)).await.ok()?;
            Some(written.is_some())
        };
        timeout(PATIENCE, confirmed).await.ok().flatten().ok_or(SwapError::Unconfirmed)
    }
}
