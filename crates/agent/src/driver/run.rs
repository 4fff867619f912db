//! Runs an agent between a switch and the replicas of its parent.

use std::pin::pin;
use std::time::Duration;

use flowpick_detect::{State, SwitchStatus, Timestamp};
use flowpick_openflow::{Body, Message};
use flowpick_pipeline::{Sampler, SwitchOptions};
use flowpick_proto::{Parents, now, sleep_until};
use tokio::sync::watch;

use super::attachment::Input;
use super::feed::Feed;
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
    feed: Feed,
    receipts: Receipts,
    status: watch::Sender<SwitchStatus>,
    status_due: Timestamp,
    has_been_up: bool,
}

impl Driver {
    /// Changes nothing on the switch. `name` is by default that of the bridge, or else the switch's address.
    pub async fn attach(endpoint: Endpoint, name: Option<String>, switch: SwitchOptions) -> Result<Self, Error> {
        Ok(Self::new(Feed::attach(endpoint, &switch).await?, name, switch))
    }

    /// For a switch that sends sFlow and has no OpenFlow. `name` is by default its address, or else names the port.
    pub fn without_openflow(name: Option<String>, switch: SwitchOptions) -> Result<Self, Error> {
        Ok(Self::new(Feed::listen(&switch.sflow)?, name, SwitchOptions { sampler: Sampler::Sflow, ..switch }))
    }

    fn new(feed: Feed, name: Option<String>, switch: SwitchOptions) -> Self {
        let name = name.unwrap_or_else(|| feed.name.clone());
        let receipts = Receipts::new(name.clone());
        let (instance, seed) = rand::random();
        let options = AgentOptions { name, switch, instance, seed, every_packet: false };
        let agent = if feed.attachment.is_some() { Agent::new(options) } else { Agent::without_openflow(options) };
        let status = watch::Sender::new(agent.status());
        Self { agent, feed, receipts, status, status_due: now(), has_been_up: false }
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
        let removal = match (&mut self.feed.attachment, on_stop) {
            (None, _) => Ok(()),
            // Unlike the sampling rules, sFlow has no lease that would end it.
            (Some(bridge), OnStop::Leave)
                if outcome.is_ok() && self.agent.takes_sflow() && bridge.problem().is_none() =>
            {
                bridge.remove_collectors().await.map(drop)
            }
            (_, OnStop::Leave) if outcome.is_ok() => Ok(()),
            (Some(attachment), _) => detach::leave(self.agent.into_switch(), attachment).await,
        };
        parents.close().await;
        outcome.and(removal)
    }

    async fn work(&mut self, parents: &mut Parents, shutdown: impl Future<Output = ()>) -> Result<(), Error> {
        let mut shutdown = pin!(shutdown);
        loop {
            let due = self.agent.next_timeout().unwrap_or(Timestamp::MAX);
            self.feed.read_before(due - now());
            tokio::select! {
                input = self.feed.next() => self.handle(input?),
                event = parents.next() => self.agent.handle_link(now(), event),
                // An agent at work wakes for each slot, and the status can wait for that.
                () = sleep_until(Some(due.min(self.status_due + STATUS_PERIOD))) => self.agent.handle_timeout(now()),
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
            Input::Sflow => {
                (0..self.feed.refused()).for_each(|_| agent.handle_malformed());
                agent.handle_sflow(now, self.feed.datagrams());
            }
            Input::Exporter(exporter) => agent.handle_exporter(now, exporter),
            Input::Revalidated { known } => agent.handle_revalidation(now, known),
        }
    }

    fn flush(&mut self, parents: &mut Parents) {
        while let Some(output) = self.agent.poll_output() {
            match (output, &mut self.feed.attachment) {
                (Output::Link(action), _) => parents.apply(action),
                (Output::Switch(message), Some(attachment)) => attachment.send(&message),
                (Output::Hangup, Some(attachment)) => attachment.close("it does not answer as it should"),
                (Output::AwaitRevalidation, Some(attachment)) => {
                    if !attachment.expect_revalidation() {
                        self.agent.handle_revalidation(now(), false);
                    }
                }
                (_, None) => {}
            }
        }
        self.feed.attachment.iter_mut().for_each(|attachment| attachment.set_sflow_rate(self.agent.sflow_rate()));
    }

    fn publish(&mut self, parents: &Parents) {
        self.status_due = now() + STATUS_PERIOD;
        let logged: Vec<String> = parents.problem().into_iter().chain(flowpick_tls::problems()).collect();
        self.agent.set_remarks(self.feed.problems().chain(logged.clone()).collect());
        let (status, target) = (self.agent.status(), &self.feed.title);
        self.has_been_up |= status.state == State::Up;
        self.status.send_if_modified(|old| {
            if status.state == State::Up && old.state != State::Up {
                match self.feed.attachment {
                    Some(_) => tracing::info!("{target} is programmed, with the {} sampler", status.sampler),
                    None => tracing::info!("{target} has no OpenFlow, so its flows are estimated from sFlow alone"),
                }
            }
            // The links to the parent and the certificates log their own troubles.
            let is_news = |problem: &&String| !old.problems.contains(problem) && !logged.contains(problem);
            status.problems.iter().filter(is_news).for_each(|problem| tracing::warn!("{}: {problem}", status.name));
            std::mem::replace(old, status) != *old
        });
    }
}
