//! Runs an agent between a switch and the replicas of its parent.

use std::pin::pin;
use std::time::Duration;

use flowpick_detect::{State, SwitchStatus, Timestamp};
use flowpick_openflow::{Body, Message};
use flowpick_pipeline::SwitchOptions;
use flowpick_proto::{Parents, now, sleep_until};
use tokio::sync::watch;

use super::attachment::{Attachment, Input, Purpose};
use super::receipts::Receipts;
use super::{Endpoint, Error, detach};
use crate::{Agent, AgentOptions, Output};

const STATUS_PERIOD: Duration = Duration::from_millis(100);

/// What becomes of flowpick's rules when an agent stops.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum OnStop {
    /// They go on counting, for the next agent to read.
    Leave,
    Remove,
}

/// An agent that has reached its switch.
#[derive(Debug)]
pub struct Driver {
    agent: Agent,
    attachment: Attachment,
    receipts: Receipts,
    status: watch::Sender<SwitchStatus>,
    status_due: Timestamp,
    has_been_up: bool,
}

impl Driver {
    /// Changes nothing on the switch. `name` is by default that of the bridge, or else the switch's address.
    pub async fn attach(endpoint: Endpoint, name: Option<String>, switch: SwitchOptions) -> Result<Self, Error> {
        let attachment = Attachment::open(endpoint, Purpose::Sampling).await?;
        let name = name.unwrap_or_else(|| attachment.target().name());
        let receipts = Receipts::new(name.clone());
        let (instance, seed) = rand::random();
        let agent = Agent::new(AgentOptions { name, switch, instance, seed, every_packet: false });
        let status = watch::Sender::new(agent.status());
        Ok(Self { agent, attachment, receipts, status, status_due: now(), has_been_up: false })
    }

    /// The switch is programmed while its state is [`State::Up`].
    pub fn status(&self) -> watch::Receiver<SwitchStatus> {
        self.status.subscribe()
    }

    /// Works until `shutdown`. It fails if the switch cannot be programmed at the start, or not cleaned at the end.
    /// Whatever goes wrong in between is a problem in the status, and is tried again.
    pub async fn run(
        mut self,
        mut parents: Parents,
        on_stop: OnStop,
        shutdown: impl Future<Output = ()>,
    ) -> Result<(), Error> {
        let outcome = self.work(&mut parents, shutdown).await;
        self.agent.stop(now());
        self.flush(&mut parents);
        self.publish(&parents);
        let removal = match on_stop {
            OnStop::Leave if outcome.is_ok() => Ok(()),
            _ => detach::leave(self.agent.into_switch(), &mut self.attachment).await,
        };
        parents.close().await;
        outcome.and(removal)
    }

    async fn work(&mut self, parents: &mut Parents, shutdown: impl Future<Output = ()>) -> Result<(), Error> {
        let mut shutdown = pin!(shutdown);
        loop {
            let timeout = self.agent.next_timeout().unwrap_or(Timestamp::MAX).min(self.status_due);
            tokio::select! {
                input = self.attachment.next() => self.handle(input?),
                event = parents.next() => self.agent.handle_link(now(), event),
                () = sleep_until(Some(timeout)) => self.agent.handle_timeout(now()),
                () = &mut shutdown => return Ok(()),
            }
            self.receipts.follow(now(), &mut self.agent);
            self.flush(parents);
            if let Some(fault) = self.agent.fault().filter(|_| !self.has_been_up) {
                return Err(fault.into());
            }
            if now() >= self.status_due || self.agent.state() != self.status.borrow().state {
                self.publish(parents);
            }
        }
    }

    fn handle(&mut self, input: Input) {
        let (agent, now) = (&mut self.agent, now());
        match input {
            Input::Connected(bridge) => agent.switch_connected(now, bridge),
            Input::Disconnected => agent.switch_disconnected(now),
            Input::Message(message) => {
                if let Message { xid, body: Body::BarrierReply } = message {
                    self.receipts.barrier_answered(now, xid, agent);
                }
                agent.handle_message(now, message);
            }
            Input::Malformed => agent.handle_malformed(),
            Input::Bridge(bridge) => agent.handle_bridge(now, bridge),
            Input::Record(record) => agent.handle_record(now, &record),
            Input::LostSamples(lost) => agent.handle_lost_samples(now, lost),
            Input::Revalidated { known } => agent.handle_revalidation(now, known),
        }
    }

    fn flush(&mut self, parents: &mut Parents) {
        while let Some(output) = self.agent.poll_output() {
            match output {
                Output::Switch(message) => self.attachment.send(&message),
                Output::Link(action) => parents.apply(action),
                Output::Hangup => self.attachment.close("it does not answer as it should"),
                Output::AwaitRevalidation => self.attachment.expect_revalidation(),
            }
        }
    }

    fn publish(&mut self, parents: &Parents) {
        self.status_due = now() + STATUS_PERIOD;
        let logged: Vec<String> = parents.problem().into_iter().chain(flowpick_tls::problems()).collect();
        let of_switch = self.attachment.problem().map(ToString::to_string);
        self.agent.set_remarks(of_switch.into_iter().chain(logged.clone()).collect());
        let (status, target) = (self.agent.status(), self.attachment.target());
        self.has_been_up |= status.state == State::Up;
        self.status.send_if_modified(|old| {
            if status.state == State::Up && old.state != State::Up {
                tracing::info!("{target} is programmed, with the {} sampler", status.sampler);
            }
            // The links to the parent and the certificates log their own troubles.
            let is_news = |problem: &&String| !old.problems.contains(problem) && !logged.contains(problem);
            status.problems.iter().filter(is_news).for_each(|problem| tracing::warn!("{}: {problem}", status.name));
            std::mem::replace(old, status) != *old
        });
    }
}
