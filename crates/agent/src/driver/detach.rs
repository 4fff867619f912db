//! Takes out all that flowpick put on a switch.

use std::time::Duration;

use flowpick_pipeline::SwitchOptions;
use flowpick_proto::{now, sleep_until};

use super::attachment::{Attachment, Input, Purpose};
use super::{Endpoint, Error};
use crate::Removed;
use crate::switch::{Goal, Switch};

/// How long a process that is stopping tries to clean its switch.
const PATIENCE: Duration = Duration::from_secs(10);
/// How long `detach` waits for a switch that has to call.
const CALL_PATIENCE: Duration = Duration::from_secs(60);

/// Removes flowpick's rules, groups, collector sets and sFlow, under whichever options they were installed.
pub async fn detach(endpoint: Endpoint) -> Result<Removed, Error> {
    let mut attachment = Attachment::open(endpoint, Purpose::Removal).await?;
    let mut switch = Switch::new(attachment.target().name(), SwitchOptions::default(), 0);
    let patience = if attachment.problem().is_some() { CALL_PATIENCE } else { PATIENCE };
    let removed = remove_rules(&mut switch, &mut attachment, patience).await?;
    Ok(Removed { collectors: attachment.remove_collectors().await?, ..removed })
}

/// Removes what this process has put on the switch.
pub(super) async fn leave(mut switch: Switch, attachment: &mut Attachment) -> Result<(), Error> {
    // A bridge that has gone has taken its rules along.
    if attachment.is_bridge_gone() {
        if let Err(error) = attachment.remove_collectors().await {
            tracing::warn!("flowpick's collector stays in the database, for `flowpick detach` to remove: {error}");
        }
        return Ok(());
    }
    if switch.is_touched() {
        remove_rules(&mut switch, attachment, PATIENCE).await?;
    }
    attachment.remove_collectors().await.map(drop)
}

async fn remove_rules(switch: &mut Switch, attachment: &mut Attachment, patience: Duration) -> Result<Removed, Error> {
    let deadline = now() + patience;
    switch.aim(now(), Goal::Clean);
    while switch.removed().is_none() && switch.fault().is_none() {
        if now() >= deadline {
            let cause = attachment.problem().map_or("it does not answer".to_owned(), ToString::to_string);
            return Err(Error::new(format!("flowpick's rules may still be on {}: {cause}", attachment.target()))
                .with_help("they do not change forwarding; `flowpick detach` removes them once the switch answers"));
        }
        flush(switch, attachment);
        tokio::select! {
            input = step(switch, attachment.next()) => drop(input?),
            () = sleep_until(Some(deadline)) => {}
        }
    }
    switch.fault().map_or(Ok(switch.removed().unwrap_or_default()), |fault| Err(fault.into()))
}

pub(super) fn flush(switch: &mut Switch, attachment: &mut Attachment) {
    if switch.take_hangup() {
        attachment.close("it does not answer as it should");
    }
    while let Some(message) = switch.poll_message() {
        attachment.send(&message);
    }
}

/// Moves a switch's core on by one event, and returns that if the core has no use for it. Safe to cancel.
pub(super) async fn step(
    switch: &mut Switch,
    next: impl Future<Output = Result<Input, Error>>,
) -> Result<Option<Input>, Error> {
    let input = tokio::select! {
        input = next => input?,
        () = sleep_until(switch.next_timeout()) => {
            switch.handle_timeout(now());
            return Ok(None);
        }
    };
    match input {
        Input::Connected(bridge) => switch.connected(now(), bridge),
        Input::Disconnected => switch.disconnected(),
        Input::Bridge(bridge) => switch.bridge_changed(now(), bridge),
        Input::Message(message) => return Ok(switch.handle_message(now(), message).map(Input::Message)),
        other => return Ok(Some(other)),
    }
    Ok(None)
}
