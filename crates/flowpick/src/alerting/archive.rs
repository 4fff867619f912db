//! Stores events in the history before they are sent, and takes up what an earlier process left there.

use std::pin::pin;
use std::time::Duration;

use flowpick_alerts::{Alerts, KEPT_EPISODES, Unstored};
use flowpick_history::{History, Recovered};
use tokio::time::timeout;

/// At the start, alerts wait this long for a disk that hangs.
const PATIENCE: Duration = Duration::from_secs(5);
const RETRY: Duration = Duration::from_secs(1);

/// Reading and storing take turns. An event that was stored in the middle of a reading would pass for delivered.
pub(super) async fn run(alerts: Alerts, history: History) {
    let mut first = pin!(recall(&alerts, &history));
    let mut recalled = match timeout(PATIENCE, &mut first).await {
        Ok(recalled) => recalled,
        Err(_) => {
            alerts.with(|core, now| {
                core.restore(now, Vec::new(), Vec::new());
                core.handle_stored(0, false);
            });
            first.await
        }
    };
    let mut changes = alerts.changes();
    loop {
        if let Some(unstored) = alerts.with(|core, _| core.unstored()) {
            store(&alerts, &history, unstored).await;
        }
        // The episodes in a file that could not be opened at first must still come to an end.
        if timeout(RETRY, changes.changed()).await.is_err() && !recalled && history.flush().await {
            recalled = recall(&alerts, &history).await;
        }
    }
}

/// Says whether the file was in working order.
async fn recall(alerts: &Alerts, history: &History) -> bool {
    let working = history.flush().await;
    let Recovered { mut open, undelivered } = history.recover().await;
    // These are for the replicas that have missed them.
    open.extend(history.recent(2 * KEPT_EPISODES).await);
    alerts.with(|core, now| {
        core.restore(now, open, undelivered);
        core.handle_stored(0, working);
    });
    working
}

async fn store(alerts: &Alerts, history: &History, Unstored { events, done, version }: Unstored) {
    // The marks must follow their events, and need not wait for the disk.
    let mark = async { done.iter().for_each(|id| history.mark_delivered(id)) };
    let (on_disk, ()) = tokio::join!(biased; history.append(&events), mark);
    alerts.with(|core, _| core.handle_stored(version, on_disk));
}
