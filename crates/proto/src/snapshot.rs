//! The call by which a starting replica gets a running one's totals. Their encoding is the aggregator's affair.

use std::sync::Arc;

use flowpick_link::SILENCE;
use tokio::sync::Mutex;
use tokio::time::timeout;
use tonic::Status;

use crate::children::Answers;
use crate::{Transport, root_cause, v1};

const CHUNK: usize = 1 << 20;
const LARGEST_SNAPSHOT: usize = 1 << 30;

pub trait SnapshotSource: Send + Sync + 'static {
    /// The encoded snapshot for a replica of `group`, or why there is none. This may block.
    fn snapshot(&self, group: &str) -> Result<Vec<u8>, String>;

    /// The answer to a [`Colleague`](crate::Colleague)'s letter, or why there is none. This must not block.
    fn answer_alerts(&self, _group: &str, _letter: &[u8]) -> Result<Vec<u8>, String> {
        Err("it has no alerts".to_owned())
    }
}

/// Makes one snapshot at a time, however many ask.
pub(crate) struct Snapshots(Arc<Mutex<Arc<dyn SnapshotSource>>>);

impl Snapshots {
    pub(crate) fn new(source: Arc<dyn SnapshotSource>) -> Self {
        Self(Arc::new(Mutex::new(source)))
    }

    pub(crate) async fn answer(&self, request: v1::SnapshotRequest) -> Result<Answers<v1::SnapshotChunk>, Status> {
        let source = self.0.clone().lock_owned().await;
        let made = tokio::task::spawn_blocking(move || source.snapshot(&request.group)).await;
        let bytes = made.map_err(|error| Status::internal(error.to_string()))?.map_err(Status::failed_precondition)?;
        let chunks = (0..bytes.len())
            .step_by(CHUNK)
            .map(move |start| Ok(v1::SnapshotChunk { data: bytes[start..bytes.len().min(start + CHUNK)].to_vec() }));
        Ok(Box::pin(tokio_stream::iter(chunks)))
    }
}

/// As [`fetch_snapshot_by`], in the clear.
pub async fn fetch_snapshot(address: &str, group: &str) -> Result<Vec<u8>, String> {
    fetch_snapshot_by(&Transport::default(), address, group).await
}

/// Asks the replica at `address` for its snapshot, and gives up when it is silent for three seconds.
pub async fn fetch_snapshot_by(transport: &Transport, address: &str, group: &str) -> Result<Vec<u8>, String> {
    let silent = |_| "it does not answer".to_owned();
    let failed = |status: Status| root_cause(&status);
    let mut client = timeout(SILENCE, transport.dial(address)).await.map_err(silent)??;
    let call = client.fetch_snapshot(v1::SnapshotRequest { group: group.to_owned() });
    let mut chunks = timeout(SILENCE, call).await.map_err(silent)?.map_err(failed)?.into_inner();
    let mut bytes = Vec::new();
    while let Some(chunk) = timeout(SILENCE, chunks.message()).await.map_err(silent)?.map_err(failed)? {
        if bytes.len() + chunk.data.len() > LARGEST_SNAPSHOT {
            return Err("its snapshot is larger than 1 GiB".to_owned());
        }
        bytes.extend(chunk.data);
    }
    Ok(bytes)
}
