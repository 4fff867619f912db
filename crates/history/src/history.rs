//! The history, as the rest of the program sees it.

use std::collections::HashSet;
use std::path::PathBuf;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use flowpick_alerts::{Change, Event};
use tokio::sync::{Semaphore, watch};
use tokio::time::timeout;

use crate::backlog::{Backlog, Held};
use crate::store::{Fault, Reader};
use crate::writer::Writer;
use crate::{Chart, ChartQuery, Cursor, EventPage, EventQuery, Retention, Series, Step};

/// For how long an alert waits for the disk.
const APPEND_PATIENCE: Duration = Duration::from_secs(1);
const PATIENCE: Duration = Duration::from_secs(5);
const READERS: usize = 4;
const MOST_RECOVERED: usize = 100_000;

#[derive(Debug, Clone)]
pub struct Options {
    /// Without one, recent events are kept in memory.
    pub folder: Option<PathBuf>,
    /// Tells apart the processes that share a folder, so that each finds its own file again.
    pub owner: String,
    pub retention: Retention,
}

/// What alerts go on from after a restart, oldest first.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Recovered {
    /// The `raised` events that have no `cleared`.
    pub open: Vec<Event>,
    pub undelivered: Vec<Event>,
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum QueryError {
    #[error("the history took more than {} s to answer", PATIENCE.as_secs())]
    TooSlow,
    #[error("the history cannot be read: {0}")]
    Unavailable(String),
}

/// What the handles share with the writer.
#[derive(Debug, Default)]
pub(crate) struct State {
    pub backlog: Backlog,
    /// The number of the latest request to write.
    pub asked: u64,
    /// The file, while it can be read.
    pub path: Option<PathBuf>,
    /// Why nothing is being written.
    pub trouble: Option<String>,
    /// What was last lost.
    pub loss: Option<String>,
    /// A reader has met damage.
    pub suspect: bool,
    pub closing: bool,
}

#[derive(Debug, Default)]
pub(crate) struct Shared {
    state: Mutex<State>,
    /// The latest request that the writer has tried.
    pub tried: watch::Sender<u64>,
}

impl Shared {
    pub(crate) fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The writer ends when the last clone is dropped.
#[derive(Debug, Clone)]
pub struct History {
    shared: Arc<Shared>,
    wake: SyncSender<()>,
    readers: Arc<Semaphore>,
    retention: Retention,
}

impl History {
    /// Never fails: what goes wrong is in [`Self::problems`], and is tried again.
    pub fn start(options: Options) -> Self {
        let (shared, (wake, woken)) = (Arc::<Shared>::default(), sync_channel(1));
        let retention = options.retention;
        let writer = Writer::new(options, shared.clone());
        if let Err(error) = std::thread::Builder::new().name("history".into()).spawn(move || writer.run(&woken)) {
            shared.lock().trouble = Some(format!("the history's writer cannot start: {error}"));
        }
        Self { shared, wake, readers: Arc::new(Semaphore::new(READERS)), retention }
    }

    /// Stores the events whose ids are new, and says whether they are on disk. If not, they are stored later.
    pub async fn append(&self, events: &[Event]) -> bool {
        let hold = |state: &mut State| {
            for event in events {
                state.backlog.hold(Held { event: event.clone(), delivered: false, stored: false });
            }
            state.trouble.is_none()
        };
        let (working, request) = self.ask(hold);
        working && self.written(request, APPEND_PATIENCE).await
    }

    pub fn mark_delivered(&self, id: &str) {
        self.ask(|state| state.backlog.mark_delivered(id));
    }

    /// A step replaces an earlier record of the same time, unless that one had more data.
    pub fn record(&self, series: Series, step: Step) {
        self.ask(|state| state.backlog.queue(series, step));
    }

    /// Waits a few seconds at most for all that was handed over, and says whether it is on disk.
    pub async fn flush(&self) -> bool {
        self.written(self.ask(|_| ()).1, PATIENCE).await
    }

    /// Writes what is left, and lets go of the file.
    pub async fn close(&self) {
        let (_, request) = self.ask(|state| state.closing = true);
        self.written(request, PATIENCE).await;
    }

    pub fn problems(&self) -> Vec<String> {
        let state = self.shared.lock();
        state.trouble.iter().chain(&state.loss).cloned().collect()
    }

    pub async fn recover(&self) -> Recovered {
        self.flush().await;
        let open = self.oldest_first(EventQuery { open: true, limit: MOST_RECOVERED, ..EventQuery::default() }).await;
        let mut undelivered = self.read(|reader| reader.undelivered(MOST_RECOVERED)).await.unwrap_or_default();
        let backlog = &mut self.shared.lock().backlog;
        undelivered.extend(backlog.list(&EventQuery::default(), false).into_iter().map(|held| held.event));
        let mut ids = HashSet::new();
        undelivered.retain(|event| !backlog.is_delivered(&event.id) && ids.insert(event.id.clone()));
        undelivered.sort_by_cached_key(Cursor::at);
        // Should the file be lost, the next one gets these.
        for event in undelivered.iter().chain(&open) {
            backlog.hold(Held { event: event.clone(), delivered: !ids.contains(&event.id), stored: true });
        }
        Recovered { open, undelivered }
    }

    /// The latest events, oldest first.
    pub async fn recent(&self, limit: usize) -> Vec<Event> {
        self.oldest_first(EventQuery { limit, ..EventQuery::default() }).await
    }

    /// While the file cannot be read, this lists what is in memory.
    pub async fn events(&self, query: EventQuery) -> Result<EventPage, QueryError> {
        let query = EventQuery { event: query.event.or(query.open.then_some(Change::Raised)), ..query };
        // Memory comes first: an event that is stored meanwhile is then found twice, and not missed.
        let (mut held, ended) = {
            let backlog = &self.shared.lock().backlog;
            (backlog.list(&query, false), if query.open { backlog.ended_episodes() } else { HashSet::new() })
        };
        let (asked, skipped) = (query.clone(), ended.clone());
        let mut events = match self.read(move |reader| reader.events(&asked, &skipped)).await {
            Err(QueryError::Unavailable(_)) => {
                held = self.shared.lock().backlog.list(&query, true);
                Vec::new()
            }
            read => read?,
        };
        let ids: HashSet<String> = events.iter().map(|event| event.id.clone()).collect();
        let held = held.into_iter().map(|held| held.event);
        events.extend(held.filter(|event| !ids.contains(&event.id) && !ended.contains(&event.episode)));
        Ok(EventPage::of(events, query.limit))
    }

    /// `None` if the monitor neither exists nor has left anything.
    pub async fn chart(&self, query: ChartQuery) -> Result<Option<Chart>, QueryError> {
        let retention = self.retention;
        self.read(move |reader| reader.chart(&query, retention)).await
    }

    async fn oldest_first(&self, query: EventQuery) -> Vec<Event> {
        let page = self.events(query).await.inspect_err(|error| tracing::warn!("{error}"));
        page.into_iter().flat_map(|page| page.events).rev().collect()
    }

    fn ask<T>(&self, change: impl FnOnce(&mut State) -> T) -> (T, u64) {
        let mut state = self.shared.lock();
        state.asked += 1;
        let outcome = (change(&mut state), state.asked);
        // If the channel is full, the writer is about to wake anyway.
        let _ = self.wake.try_send(());
        outcome
    }

    async fn written(&self, request: u64, patience: Duration) -> bool {
        let mut tried = self.shared.tried.subscribe();
        let in_time = timeout(patience, tried.wait_for(|tried| *tried >= request)).await.is_ok();
        in_time && self.shared.lock().trouble.is_none()
    }

    async fn read<T: Send + 'static>(
        &self,
        query: impl FnOnce(&Reader) -> Result<T, Fault> + Send + 'static,
    ) -> Result<T, QueryError> {
        let answer = async {
            if *self.shared.tried.borrow() == 0 {
                self.flush().await;
            }
            let place = self.readers.clone().acquire_owned().await;
            let path = {
                let state = self.shared.lock();
                state
                    .path
                    .clone()
                    .ok_or_else(|| Fault::Other(state.trouble.clone().unwrap_or("it is not open".into())))?
            };
            let read = tokio::task::spawn_blocking(move || (query(&Reader::open(&path, PATIENCE)?), place).0);
            read.await.map_err(|crash| Fault::Other(crash.to_string()))?
        };
        timeout(2 * PATIENCE, answer).await.unwrap_or(Err(Fault::TooSlow)).map_err(|fault| {
            if matches!(fault, Fault::Damaged(_)) {
                self.ask(|state| state.suspect = true);
            }
            if fault == Fault::TooSlow { QueryError::TooSlow } else { QueryError::Unavailable(fault.to_string()) }
        })
    }
}
