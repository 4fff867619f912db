//! What a receiver is sent.

use std::time::{Duration, SystemTime};

use flowpick_detect::WebhookFormat;
use serde_json::{Value, json};

use crate::{Cargo, Change, Delivery, Event};

/// Alertmanager ends an alert of which it has not been reminded for this many seconds.
const LEASE: f64 = 300.0;

/// `now` is in Unix seconds.
pub(super) fn body(delivery: &Delivery, now: f64) -> serde_json::Result<Vec<u8>> {
    match (&delivery.cargo, delivery.receiver.format) {
        (Cargo::Event(event, _), WebhookFormat::Flowpick) => serde_json::to_vec(event),
        (Cargo::Event(event, began), WebhookFormat::Alertmanager) => serde_json::to_vec(&[alert(event, *began, now)]),
        (Cargo::Reminder(events), _) => {
            serde_json::to_vec(&events.iter().map(|event| alert(event, event.time, now)).collect::<Vec<_>>())
        }
    }
}

/// An alert of Alertmanager's API, version 2. Its labels are its identity, so both events of an episode share them.
fn alert(event: &Event, began: f64, now: f64) -> Value {
    let mut labels = json!({"alertname": "FlowpickLargeFlow", "monitor": event.monitor});
    event.fields().for_each(|(name, value)| labels[name] = value.into());
    let mut annotations = json!({
        "summary": event.summary(),
        "id": event.id,
        "episode": event.episode,
        "estimate": event.flow.estimate.to_string(),
        "threshold": event.threshold.to_string(),
        "unit": event.unit,
    });
    if let Some(reason) = event.reason {
        annotations["reason"] = json!(reason);
    }
    // The network's time may be ahead of this host's, and an end in the future would keep the alert firing.
    let start = began.min(now);
    let end = if event.event == Change::Raised { now + LEASE } else { event.time.min(now).max(start) };
    json!({"labels": labels, "annotations": annotations, "startsAt": rfc3339(start), "endsAt": rfc3339(end)})
}

fn rfc3339(time: f64) -> String {
    humantime::format_rfc3339_millis(SystemTime::UNIX_EPOCH + Duration::from_millis((time * 1e3) as u64)).to_string()
}
