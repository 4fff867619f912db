//! A root's monitors: those of its settings, which may be reloaded, and those added through the API.

mod file;
mod format;
mod store;

use std::path::Path;
use std::time::Duration;

use flowpick_cluster::Shelved;
use flowpick_detect::{AddedMonitor, Detection, Misfit, MonitorSource};
use flowpick_proto::now;

pub(super) use self::store::Store;
pub use self::store::StoreError;
use super::Handle;
use super::handle::State;
use super::packing::LARGEST_PACKED;

/// Each failed attempt is another replica's success.
const ATTEMPTS: usize = 64;
/// How often a file that cannot be used is read again.
const REREAD: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
pub(super) struct Monitors {
    /// The settings that this replica was given.
    pub(super) own: Option<Detection>,
    /// The settings in force, without the added monitors.
    pub(super) base: Detection,
    added: Vec<AddedMonitor>,
    /// What `added` was read from.
    shelved: Shelved,
    pub(super) store: Store,
    unreadable: Option<String>,
    misfits: Vec<String>,
    reload_problem: Option<String>,
}

impl Monitors {
    pub(super) fn new(base: Detection) -> Self {
        Self { base, ..Self::default() }
    }

    pub(super) fn problems(&self) -> impl Iterator<Item = String> {
        self.reload_problem.iter().chain(&self.unreadable).chain(&self.misfits).cloned()
    }

    fn note_unreadable(&mut self, error: Option<StoreError>) {
        let problem = error.map(|error| format!("{error}; {}", error.help));
        problem.iter().filter(|_| problem != self.unreadable).for_each(|news| tracing::warn!("{news}"));
        self.unreadable = problem;
    }
}

impl State {
    /// Puts these settings in force, together with the added monitors.
    pub(super) fn set_base(&mut self, mut base: Detection) {
        // A peer's checkpoint lists all monitors.
        base.monitors.retain(|monitor| monitor.source != MonitorSource::Api);
        if base != self.monitors.base {
            self.monitors.base = base;
            self.merge_monitors();
        }
    }

    /// Puts the stored monitors in force. If they cannot be read, the last ones go on.
    pub(super) fn set_shelved(&mut self, shelved: &Shelved) {
        if *shelved != self.monitors.shelved {
            self.take_up(shelved);
        }
    }

    fn take_up(&mut self, shelved: &Shelved) {
        let monitors = &mut self.monitors;
        monitors.shelved = shelved.clone();
        let outcome = format::decode(shelved.bytes.as_deref()).map(|added| monitors.added = added);
        monitors.note_unreadable(outcome.err().map(|cause| monitors.store.unreadable(cause)));
        self.merge_monitors();
    }

    fn merge_monitors(&mut self) {
        let (detection, misfits) = self.monitors.base.with_added(&self.monitors.added);
        let sentence =
            |(name, misfit): &(String, Misfit)| format!("the API's monitor {name:?} is not in use: {misfit}");
        let misfits: Vec<String> = misfits.iter().map(sentence).collect();
        misfits.iter().filter(|news| !self.monitors.misfits.contains(news)).for_each(|news| tracing::warn!("{news}"));
        self.monitors.misfits = misfits;
        self.core.set_detection(now(), detection);
    }
}

impl Handle {
    /// Has a root without etcd keep added monitors in `folder`, and takes up those that are there.
    pub async fn keep_monitors_in(&self, folder: &Path) {
        let store = Store::File(folder.join(file::NAME));
        self.shared.lock().monitors.store = store.clone();
        self.follow(&store).await;
        let handle = self.clone();
        tokio::spawn(async move {
            while handle.monitors_unreadable() {
                tokio::time::sleep(REREAD).await;
                let _turn = handle.shared.changing.lock().await;
                handle.follow(&store).await;
                handle.shared.prompt.notify_one();
            }
        });
    }

    /// Whether added monitors may be stored that are not in force.
    pub fn monitors_unreadable(&self) -> bool {
        self.shared.lock().monitors.unreadable.is_some()
    }

    async fn follow(&self, store: &Store) {
        let read = store.read().await;
        let mut state = self.shared.lock();
        match (store, read) {
            // Read under the lock, or this could undo a later change that the replica has just seen.
            (Store::Etcd(shelf), _) => state.set_shelved(&shelf.read()),
            (_, Ok(shelved)) => state.take_up(&shelved),
            (_, Err(error)) => state.monitors.note_unreadable(Some(error)),
        }
    }

    /// Changes a root's added monitors. `edit` also gets the settings without them, and is called again if another
    /// replica was faster. After a success the change is stored, and in force here.
    pub async fn change_monitors<T: Send + 'static, E: From<StoreError> + Send + 'static>(
        &self,
        edit: impl Fn(&Detection, &mut Vec<AddedMonitor>) -> Result<T, E> + Send + 'static,
    ) -> Result<T, E> {
        let handle = self.clone();
        // A task of its own, so that a client that hangs up cannot part the storing from the applying.
        let change = tokio::spawn(async move {
            let _turn = handle.shared.changing.lock().await;
            let store = handle.shared.lock().monitors.store.clone();
            for _ in 0..ATTEMPTS {
                let old = store.read().await?;
                let mut added = format::decode(old.bytes.as_deref()).map_err(|cause| store.unreadable(cause))?;
                let base = handle.shared.lock().monitors.base.clone();
                let outcome = edit(&base, &mut added)?;
                let new = format::encode(&added);
                if new.len() > LARGEST_PACKED {
                    let message = format!("compressed, the API's monitors may take at most {LARGEST_PACKED} bytes");
                    let error = StoreError::new(message, "shorten their lists, or move one to the root's file");
                    return Err(StoreError { is_limit: true, ..error }.into());
                }
                if store.swap(old, new).await? {
                    handle.follow(&store).await;
                    handle.shared.prompt.notify_one();
                    return Ok(outcome);
                }
            }
            Err(StoreError::new("others keep changing the monitors, so nothing was changed", "try again").into())
        });
        change.await.unwrap_or_else(|crash| Err(StoreError::new(crash, "look at the log").into()))
    }

    /// Replaces the settings that a root was given, unless that would push out an added monitor.
    pub fn reload(&self, own: Detection) -> Result<(), (String, Misfit)> {
        let mut state = self.shared.lock();
        let (_, before) = state.monitors.base.with_added(&state.monitors.added);
        if let Some(misfit) = own.with_added(&state.monitors.added).1.into_iter().find(|it| !before.contains(it)) {
            return Err(misfit);
        }
        state.monitors.own = Some(own.clone());
        if state.term.is_some() {
            state.set_base(own);
            self.shared.prompt.notify_one();
        }
        Ok(())
    }

    /// Shows in the status what came of the last reload.
    pub fn set_reload_problem(&self, problem: Option<String>) {
        self.shared.lock().monitors.reload_problem = problem;
    }
}
