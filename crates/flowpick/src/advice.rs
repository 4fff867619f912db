//! Warnings about settings that work, but not as their author may expect.

use std::collections::HashSet;
use std::time::Duration;

use flowpick_aggregator::driver::Handle;
use flowpick_detect::{Algorithm, Detection, Window, paper_warning};
use flowpick_settings::{Scope, Settings};

/// For a process that takes its detection settings from the root.
pub(crate) fn detection_is_ignored(settings: &Settings) {
    let flags = settings.flags_of(Scope::Detection);
    if !flags.is_empty() {
        tracing::warn!("ignoring {}: detection is set at the root aggregator only", flags.join(", "));
    }
}

pub(crate) fn before_going_live(detection: &Detection) {
    if detection.algorithm == Algorithm::Hold && detection.rules > Detection::default().rules {
        let rules = detection.rules;
        tracing::warn!("hold gives every sampled flow a rule, up to {rules} on each switch; --rules lowers that");
    }
}

/// Warns, once for each monitor, when its traffic gives too few samples for its threshold.
pub(crate) async fn watch_conditions(handle: Handle) {
    let mut warned = HashSet::new();
    loop {
        tokio::time::sleep(Duration::from_secs(5)).await;
        let Some(detection) = handle.detection() else { continue };
        for monitor in &detection.monitors {
            // A window that is still filling, or one that only grows, has not shown its traffic yet.
            let Window::Sliding(length) = monitor.window else { continue };
            if !warned.contains(&monitor.name)
                && let Some(view) = handle.view(&monitor.name, 0)
                && view.complete
                && view.end - view.start >= 0.99 * length.as_secs_f64()
                && let Some(warning) = paper_warning(&detection, monitor, view.total as f64)
            {
                tracing::warn!("{warning}");
                warned.insert(monitor.name.clone());
            }
        }
    }
}
