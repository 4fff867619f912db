//! Joins a root's alerts to its views, its history and its other replicas.

mod archive;
mod feed;
mod peers;

use std::time::Duration;

use flowpick_aggregator::driver::Handle;
use flowpick_alerts::Alerts;
use flowpick_history::History;
use flowpick_proto::now;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

/// At a stop, a request that is under way gets this long, so that nobody sends it again.
const LAST_WORDS: Duration = Duration::from_millis(500);

pub(crate) struct Alerting {
    pub alerts: Alerts,
    tasks: JoinSet<()>,
}

impl Alerting {
    pub(crate) fn start(root: &Handle, history: &History) -> Self {
        let alerts = Alerts::new(now);
        peers::answer(root, alerts.clone());
        let mut tasks = JoinSet::new();
        tasks.spawn(archive::run(alerts.clone(), history.clone()));
        tasks.spawn(feed::run(alerts.clone(), root.clone()));
        Self { alerts, tasks }
    }

    /// Call this before the root resigns. Open episodes stay open, for the next leader or the next start.
    pub(crate) async fn stop(mut self) {
        let settled = async || {
            while !self.alerts.with(|core, now| core.is_settled(now)) {
                sleep(Duration::from_millis(10)).await;
            }
        };
        self.alerts.with(|core, _| core.retire());
        let _ = timeout(LAST_WORDS, settled()).await;
        self.tasks.shutdown().await;
    }
}
