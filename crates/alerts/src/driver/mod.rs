//! Runs an [`Alerter`] on tokio, and sends its webhooks.

mod body;
mod post;

use std::sync::{Arc, Mutex, PoisonError};

use flowpick_detect::Timestamp;
use tokio::runtime::Handle;
use tokio::sync::watch;

use crate::{Alerter, Delivery, OpenAlert, Output};

/// A process's alerts. Views, the history and the other replicas reach them through [`Self::with`].
#[derive(Debug, Clone)]
pub struct Alerts(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    core: Mutex<Alerter>,
    clock: fn() -> Timestamp,
    version: watch::Sender<u64>,
    runtime: Handle,
}

impl Alerts {
    /// This must be called within a tokio runtime.
    pub fn new(clock: fn() -> Timestamp) -> Self {
        let core = Mutex::new(Alerter::new(rand::random()));
        Self(Arc::new(Shared { core, clock, version: watch::Sender::new(0), runtime: Handle::current() }))
    }

    /// Hands the core and the time to `work`, and then does what the core asks for.
    pub fn with<T>(&self, work: impl FnOnce(&mut Alerter, Timestamp) -> T) -> T {
        let mut core = self.0.core.lock().unwrap_or_else(PoisonError::into_inner);
        let result = work(&mut core, (self.0.clock)());
        let outputs: Vec<Output> = std::iter::from_fn(|| core.poll_output((self.0.clock)())).collect();
        self.0.version.send_if_modified(|version| std::mem::replace(version, core.version()) != *version);
        drop(core);
        for output in outputs {
            match output {
                Output::Deliver(delivery) => self.deliver(delivery),
                Output::Decided { event, paged: true } => tracing::info!("{} {}", event.event, event.summary()),
                Output::Decided { event, paged: false } => tracing::debug!("{} {}", event.event, event.summary()),
                Output::Notice(notice) => tracing::warn!("{notice}"),
            }
        }
        result
    }

    /// Changes when there is news for the history and the other replicas.
    pub fn changes(&self) -> watch::Receiver<u64> {
        self.0.version.subscribe()
    }

    /// The episodes that go on, newest first.
    pub fn open(&self) -> Vec<OpenAlert> {
        self.with(|core, _| core.open())
    }

    pub fn problems(&self) -> Vec<String> {
        self.with(|core, now| core.problems(now))
    }

    /// A receiver has one request at a time, so one that hangs costs one thread.
    fn deliver(&self, delivery: Delivery) {
        let alerts = self.clone();
        self.0.runtime.spawn_blocking(move || {
            let outcome = post::post(&delivery);
            alerts.with(|core, now| core.handle_outcome(now, delivery, outcome, rand::random()));
        });
    }
}
