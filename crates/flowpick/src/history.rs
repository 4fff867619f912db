//! Feeds the history with the root's flows.

use std::time::Duration;

use flowpick_aggregator::Picture;
use flowpick_aggregator::driver::Handle;
use flowpick_detect::{Monitor, Slot};
use flowpick_history::{History, Options, Retention, Series, Step};
use flowpick_settings::Settings;

/// Flows that are recorded in each step, at least.
const TOP: usize = 20;
const LOOK_EVERY: Duration = Duration::from_millis(500);

/// Opens the history, and records for as long as the process lives. `owner` is the same after a restart.
pub(crate) fn start(settings: &Settings, root: &Handle, owner: String) -> History {
    let retention = Retention { age: settings.history_age, bytes: settings.history_size };
    let history = History::start(Options { folder: settings.data_dir.clone(), owner, retention });
    tokio::spawn(follow(root.clone(), history.clone()));
    history
}

/// Stops the root, records the step that was under way, and closes the file.
pub(crate) async fn finish(root: &Handle, history: &History) {
    let picture = root.picture();
    root.stop().await;
    if let Some(picture) = picture {
        let last = picture.sliceable().end.floor(step_slots());
        for start in [last - step_slots(), last] {
            record(&picture, start, history);
        }
    }
    history.close().await;
}

pub(crate) fn series(monitor: &Monitor) -> Series {
    Series { monitor: monitor.name.clone(), key: monitor.key.to_string(), unit: monitor.unit }
}

async fn follow(root: Handle, history: History) {
    // The steps before `done` are recorded. Those that lacked a switch's data are recorded again while it may come.
    let (mut done, mut wanting) = (Slot(0), Vec::new());
    loop {
        tokio::time::sleep(LOOK_EVERY).await;
        let Some(picture) = root.picture() else { continue };
        let held = picture.sliceable();
        let end = held.end.floor(step_slots());
        if end == done {
            continue;
        }
        let new = (held.start.floor(step_slots()).max(done).0..end.0).step_by(step_slots() as usize).map(Slot);
        let mut due: Vec<Slot> = wanting.into_iter().filter(|start| held.contains(start)).chain(new).collect();
        let history = history.clone();
        let work = tokio::task::spawn_blocking(move || {
            due.retain(|start| !record(&picture, *start, &history));
            due
        });
        (done, wanting) = (end, work.await.unwrap_or_default());
    }
}

/// Says whether every monitor had all of its data.
fn record(picture: &Picture, start: Slot, history: &History) -> bool {
    let mut complete = true;
    for monitor in &picture.detection().monitors {
        let slice = picture.slice(monitor, start..start + step_slots(), TOP);
        complete &= slice.as_ref().is_some_and(|slice| slice.view.complete);
        if let Some(slice) = slice {
            history.record(series(monitor), Step::of(slice.view, slice.covered, slice.unlisted));
        }
    }
    complete
}

fn step_slots() -> u64 {
    Slot::count(Duration::from_secs(Step::SECONDS))
}
