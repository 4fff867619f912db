//! Exchanges episodes with the root's other replicas.

use std::collections::HashMap;
use std::time::Duration;

use flowpick_aggregator::driver::Handle;
use flowpick_alerts::{Alerts, Letter};
use flowpick_detect::ReplicaStatus;
use flowpick_proto::{Backoff, Colleague, now};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

const HEARTBEAT: Duration = Duration::from_millis(250);

pub(super) fn answer(root: &Handle, alerts: Alerts) {
    root.answer_alerts(move |question| {
        let letter = decode(question)?;
        encode(&alerts.with(|core, now| {
            let from = letter.from;
            core.handle_letter(now, letter);
            core.write_letter(now, Some(from))
        }))
    });
}

/// A task for each replica, by its address. A set ends its task when it is dropped.
#[derive(Default)]
pub(super) struct Callers(HashMap<String, JoinSet<()>>);

impl Callers {
    pub(super) fn follow<'a>(
        &mut self,
        root: &Handle,
        alerts: &Alerts,
        peers: impl Iterator<Item = &'a ReplicaStatus>,
    ) {
        let mut before = std::mem::take(&mut self.0);
        for address in peers.map(|peer| &peer.address) {
            let start = || JoinSet::from_iter([keep_calling(alerts.clone(), root.colleague(address), address.clone())]);
            self.0.insert(address.clone(), before.remove(address).unwrap_or_else(start));
        }
    }
}

async fn keep_calling(alerts: Alerts, mut colleague: Colleague, address: String) {
    let (mut changes, mut backoff, mut instance) = (alerts.changes(), Backoff::default(), None);
    loop {
        changes.mark_unchanged();
        let began = now();
        let mut outcome = call(&alerts, &mut colleague, &mut instance).await;
        // The connection may have died while this process stood still, which says nothing of the replica.
        if outcome.is_err() && instance.take().is_some() {
            outcome = call(&alerts, &mut colleague, &mut instance).await;
        }
        let failed = outcome.is_err();
        alerts.with(|core, _| core.handle_call(&address, began, outcome.err()));
        if failed {
            sleep(backoff.next_delay().min(2 * HEARTBEAT)).await;
        } else {
            backoff.reset();
            let _ = timeout(HEARTBEAT, changes.changed()).await;
        }
    }
}

/// Goes on until neither side has more to tell. `instance` is the process that last answered at the address.
async fn call(alerts: &Alerts, colleague: &mut Colleague, instance: &mut Option<u64>) -> Result<(), String> {
    loop {
        let question = alerts.with(|core, now| core.write_letter(now, *instance));
        let answer = decode(&colleague.exchange(encode(&question)?).await?)?;
        let more = answer.more || question.more && *instance == Some(answer.from);
        let met = instance.replace(answer.from) != Some(answer.from);
        if !alerts.with(|core, now| core.handle_letter(now, answer)) {
            return Err("it is this very process, or one of too many replicas".to_owned());
        }
        if !more && !met {
            return Ok(());
        }
    }
}

fn encode(letter: &Letter) -> Result<Vec<u8>, String> {
    serde_json::to_vec(letter).map_err(|error| error.to_string())
}

fn decode(bytes: &[u8]) -> Result<Letter, String> {
    serde_json::from_slice(bytes).map_err(|error| format!("its events cannot be read: {error}"))
}
