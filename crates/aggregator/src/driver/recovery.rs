//! How a root's totals outlive its process: fetched or loaded at the start, and saved from then on.

use std::sync::Arc;
use std::time::Duration;

use flowpick_detect::{Detection, Slot};
use flowpick_proto::fetch_snapshot_by;
use tokio::sync::oneshot;
use tokio::task::{JoinHandle, JoinSet, spawn_blocking};
use tokio::time::sleep;

use super::checkpoint::CheckpointFile;
use super::format::Checkpoint;
use super::handle::Shared;
use crate::Snapshot;

/// Large checkpoints are written less often, to spare the disk. Children keep a minute of reports, which covers both.
const SHORTEST_PAUSE: Duration = Duration::from_secs(5);
const LONGEST_PAUSE: Duration = Duration::from_secs(20);
const BYTES_A_SECOND: u64 = 256 << 10;
/// What came after a checkpoint of this age, children can still send again.
const RECENT: Duration = Duration::from_secs(45);

pub(super) struct Recovered {
    pub(super) snapshot: Option<Snapshot>,
    /// A running peer's. A file may be left from another network, and must not turn marking on in this one.
    pub(super) detection: Option<Detection>,
    pub(super) file: Option<CheckpointFile>,
}

/// The best totals to be had from `peers` and from the file.
pub(super) async fn recover(shared: &Shared, peers: Vec<String>, mut file: Option<CheckpointFile>) -> Recovered {
    // The file is read in any case, since one that cannot be read must not be overwritten.
    let loading = spawn_blocking(move || (file.as_mut().and_then(CheckpointFile::load), file));
    let fetched = fetch(shared, peers).await;
    let (loaded, file) = loading.await.unwrap_or_default();
    let loaded = loaded.map(|(path, checkpoint)| (path.display().to_string(), checkpoint));
    let detection = fetched.as_ref().map(|(_, peer)| peer.detection.clone());
    let chosen = match (fetched, loaded) {
        (Some((_, peer)), Some(own)) if knows_more(&own.1, &peer) => Some(own),
        (fetched, loaded) => fetched.or(loaded),
    };
    let chosen = chosen.inspect(|(origin, _)| tracing::info!("going on from the totals of {origin}"));
    Recovered { snapshot: chosen.map(|(_, checkpoint)| checkpoint.snapshot), detection, file }
}

/// A peer that itself started from nothing must not wipe out a good checkpoint.
fn knows_more(own: &Checkpoint, peer: &Checkpoint) -> bool {
    let (own, peer) = (&own.snapshot, &peer.snapshot);
    let reaches_back = |first: Slot| own.ledger.first.is_some_and(|own| own < first);
    peer.ledger.first.is_none_or(|first| reaches_back(first) && peer.time - own.time < RECENT)
}

/// The first snapshot that any peer gives.
async fn fetch(shared: &Shared, peers: Vec<String>) -> Option<(String, Checkpoint)> {
    let mut calls = JoinSet::new();
    for peer in peers {
        let (transport, group) = (shared.peers.clone(), shared.group.clone());
        calls.spawn(async move { (fetch_snapshot_by(&transport, &peer, &group).await, peer) });
    }
    while let Some((answer, peer)) = calls.join_next().await.and_then(Result::ok) {
        let decode = move || Checkpoint::decode(&answer?).map_err(|unreadable| unreadable.to_string());
        match spawn_blocking(decode).await.ok()? {
            Ok(checkpoint) => return Some((format!("the replica at {peer}"), checkpoint)),
            Err(cause) => tracing::info!("no totals from the replica at {peer}: {cause}"),
        }
    }
    None
}

/// The task that writes checkpoints.
#[derive(Debug)]
pub(super) struct Saver {
    finish: oneshot::Sender<()>,
    task: JoinHandle<()>,
}

impl Saver {
    pub(super) fn start(shared: Arc<Shared>, file: CheckpointFile) -> Self {
        let (finish, finishing) = oneshot::channel();
        Self { finish, task: tokio::spawn(keep_saving(shared, file, finishing)) }
    }

    /// Writes a last one.
    pub(super) async fn finish(self) {
        let _ = self.finish.send(());
        let _ = self.task.await;
    }
}

async fn keep_saving(shared: Arc<Shared>, mut file: CheckpointFile, mut finishing: oneshot::Receiver<()>) {
    let mut last = false;
    loop {
        let shared = shared.clone();
        let save = move || {
            let bytes = shared.checkpoint().map(|checkpoint| checkpoint.encode());
            bytes.iter().for_each(|bytes| file.save(bytes));
            shared.lock().storage_problems = file.problems();
            (file, bytes.map_or(0, |bytes| bytes.len() as u64))
        };
        let Ok((returned, size)) = spawn_blocking(save).await else { return };
        file = returned;
        if last {
            return;
        }
        tokio::select! {
            () = sleep(Duration::from_secs(size / BYTES_A_SECOND).clamp(SHORTEST_PAUSE, LONGEST_PAUSE)) => {}
            _ = &mut finishing => last = true,
        }
    }
}
