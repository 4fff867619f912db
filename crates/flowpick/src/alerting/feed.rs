//! Shows the alerts what the root sees.

use std::sync::Arc;
use std::time::Duration;

use flowpick_aggregator::driver::Handle;
use flowpick_alerts::{Alerts, Situation};
use flowpick_detect::{Outlook, State};
use tokio::time::{MissedTickBehavior, interval};

use super::peers::Callers;

/// Also the precision of the core's deadlines.
const TICK: Duration = Duration::from_millis(100);

pub(super) async fn run(alerts: Alerts, root: Handle) {
    let (mut outlooks, mut callers) = (root.outlooks(), Callers::default());
    let mut shown: Vec<Arc<Outlook>> = Vec::new();
    let mut tick = interval(TICK);
    tick.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        tokio::select! {
            biased;
            _ = tick.tick() => {
                let situation = situation(&root);
                callers.follow(&root, &alerts, situation.iter().flat_map(|situation| &situation.peers));
                alerts.with(|core, now| core.set_situation(now, situation));
            }
            Ok(()) = outlooks.changed() => {
                let latest = outlooks.borrow_and_update().clone();
                for outlook in latest.iter().filter(|new| !shown.iter().any(|old| Arc::ptr_eq(old, new))) {
                    alerts.with(|core, now| core.handle_outlook(now, outlook));
                }
                shown = latest;
            }
        }
    }
}

fn situation(root: &Handle) -> Option<Situation> {
    // In this order, since the monitors may be read in between.
    let monitors_unreadable = root.monitors_unreadable();
    let detection = root.detection()?;
    let status = Some(root.status()).filter(|status| status.ready)?;
    let peers = status.replicas.into_iter().filter(|it| it.address != status.address && it.state != State::Refused);
    let switches = root.tree().switches.into_iter().filter(|switch| switch.state == State::Up);
    Some(Situation {
        detection,
        monitors_unreadable,
        term: status.term,
        etcd_away: status.etcd == Some(false),
        peers: peers.collect(),
        switches_up: switches.map(|switch| switch.name).collect(),
    })
}
