//! A switch as a stream of events, through any number of connections.

use std::fmt;
use std::net::IpAddr;
use std::pin::Pin;
use std::time::{Duration, Instant};

use flowpick_openflow::Message;
use flowpick_packet::IpfixSample;
use flowpick_pipeline::SflowOptions;
use flowpick_proto::Backoff;

use super::bridge::{self, Claim, Services};
use super::channel::Channel;
use super::dialer::Dialer;
use super::feed::or_never;
use super::inlet::Inlet;
use super::sflow::SflowPort;
use super::{Endpoint, Error, Target};
use crate::sflow::Exporter;
use crate::{OvsBridge, counters};

/// A connection that lasted this long was a good one, so the next try need not wait.
const STEADY: Duration = Duration::from_secs(5);

#[derive(Debug)]
pub(super) enum Input {
    Connected(Option<OvsBridge>),
    Disconnected,
    Message(Message),
    Malformed,
    Bridge(OvsBridge),
    Record(IpfixSample),
    LostSamples(u64),
    /// A batch of datagrams has come.
    Sflow,
    Exporter(Exporter),
    Revalidated {
        known: bool,
    },
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Purpose {
    /// A bridge gets a collector set with each connection.
    Sampling,
    /// A bridge gets sFlow instead, unless it has its own.
    Sflow(SflowOptions),
    Removal,
}

#[derive(Debug)]
struct Connection {
    channel: Channel,
    services: Option<Services>,
    /// Keeps others off a bridge that has no services to do that.
    _claim: Option<Claim>,
    since: Instant,
}

type Opened = (Connection, Option<OvsBridge>);

enum State {
    Opening(Pin<Box<dyn Future<Output = Result<Opened, Error>> + Send>>),
    Open(Box<Connection>),
}

pub(super) struct Attachment {
    dialer: Dialer,
    purpose: Purpose,
    state: State,
    backoff: Backoff,
    /// The connection has ended, and [`Self::next`] has not yet said so.
    untold: bool,
    problem: Option<Error>,
    reached: bool,
}

impl Attachment {
    /// Reaches the switch, unless it is the one to call, and changes nothing on it yet.
    pub(super) async fn open(endpoint: Endpoint, purpose: Purpose) -> Result<Self, Error> {
        let dialer = Dialer::new(endpoint).await?;
        let state = match dialer.listens() {
            true => opening(dialer.clone(), purpose.clone(), Duration::ZERO),
            false => State::Opening(Box::pin(equip(dialer.open().await?, purpose.clone()))),
        };
        let problem = dialer.listens().then(|| Error::new("the switch has not connected yet"));
        Ok(Self { dialer, purpose, state, backoff: Backoff::default(), untold: false, problem, reached: false })
    }

    pub(super) fn target(&self) -> &Target {
        &self.dialer.target
    }

    /// Fails only if the connection that [`Self::open`] made proves useless. Safe to cancel.
    pub(super) async fn next(&mut self) -> Result<Input, Error> {
        loop {
            if std::mem::take(&mut self.untold) {
                return Ok(Input::Disconnected);
            }
            match &mut self.state {
                State::Opening(opening) => match opening.await {
                    Ok((connection, bridge)) => {
                        (self.state, self.problem, self.reached) = (State::Open(Box::new(connection)), None, true);
                        return Ok(Input::Connected(bridge));
                    }
                    Err(error) => {
                        self.retry(error.clone());
                        if !self.reached && !self.dialer.listens() {
                            return Err(error);
                        }
                    }
                },
                State::Open(connection) => {
                    let Connection { channel, services, .. } = &mut **connection;
                    let message = tokio::select! {
                        message = channel.next() => message,
                        input = or_never(services.as_mut().map(Services::next)) => match input {
                            Ok(input) => return Ok(input),
                            Err(cause) => Err(cause),
                        },
                    };
                    match message {
                        Ok(Ok(message)) => return Ok(Input::Message(message)),
                        Ok(Err(unreadable)) => {
                            tracing::debug!("{} sent a message that cannot be read: {unreadable}", self.target());
                            counters::MALFORMED_MESSAGES.inc();
                            if unreadable.is_fatal() {
                                self.close(format_args!("what it sends is not OpenFlow 1.3 ({unreadable})"));
                            }
                            return Ok(Input::Malformed);
                        }
                        // A switch that rejects the agent's certificate says so after the handshake.
                        Err(cause) => self.close(flowpick_tls::explain_later(&cause)),
                    }
                }
            }
        }
    }

    pub(super) fn send(&mut self, message: &Message) {
        if let State::Open(connection) = &mut self.state
            && let Err(cause) = connection.channel.send(message)
        {
            self.close(cause);
        }
    }

    /// False if there will be no word of it, since the switch is no local bridge.
    pub(super) fn expect_revalidation(&mut self) -> bool {
        self.services().map(Services::expect_revalidation).is_some()
    }

    /// The socket for a bridge's sFlow, once for each connection.
    pub(super) fn take_sflow(&mut self) -> Option<SflowPort> {
        self.services()?.sflow.take()
    }

    /// The socket for a bridge's IPFIX.
    pub(super) fn inlet(&mut self) -> Option<&mut Inlet> {
        Some(&mut self.services()?.collector.as_mut()?.inlet)
    }

    /// Has a bridge sample one packet in `rate`, or none for 0, if its sFlow is flowpick's to set.
    pub(super) fn set_sflow_rate(&mut self, rate: u32) {
        self.services().into_iter().for_each(|services| services.set_sflow_rate(rate));
    }

    fn services(&mut self) -> Option<&mut Services> {
        if let State::Open(connection) = &mut self.state { connection.services.as_mut() } else { None }
    }

    pub(super) fn peer(&self) -> Option<IpAddr> {
        if let State::Open(connection) = &self.state { connection.channel.peer } else { None }
    }

    /// Ends the connection, and goes for a new one.
    pub(super) fn close(&mut self, cause: impl fmt::Display) {
        let State::Open(connection) = &self.state else { return };
        if connection.since.elapsed() > STEADY {
            self.backoff.reset();
        }
        counters::LOST_SWITCHES.inc();
        self.untold = true;
        self.retry(Error::new(format!("lost {}: {cause}", self.target())));
    }

    fn retry(&mut self, problem: Error) {
        self.problem = Some(problem);
        self.state = opening(self.dialer.clone(), self.purpose.clone(), self.backoff.next_delay());
    }

    /// Why there is no connection, while there is none.
    pub(super) fn problem(&self) -> Option<&Error> {
        self.problem.as_ref()
    }

    /// Removes flowpick's collector sets and sFlow from a bridge, and returns how many there were.
    pub(super) async fn remove_collectors(&mut self) -> Result<usize, Error> {
        self.set_sflow_rate(0);
        let Some((name, run_dir)) = self.dialer.bridge() else { return Ok(0) };
        bridge::remove_collectors(name, run_dir).await
    }

    /// Whether the switch is a bridge that has lost its daemon, or has been deleted.
    pub(super) fn is_bridge_gone(&self) -> bool {
        self.problem.is_some() && self.dialer.bridge().is_some_and(|(name, run_dir)| bridge::is_gone(name, run_dir))
    }
}

impl fmt::Debug for Attachment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Attachment").field("target", self.target()).finish_non_exhaustive()
    }
}

fn opening(dialer: Dialer, purpose: Purpose, delay: Duration) -> State {
    State::Opening(Box::pin(async move {
        tokio::time::sleep(delay).await;
        equip(dialer.open().await?, purpose).await
    }))
}

async fn equip((channel, mut claim): (Channel, Option<Claim>), purpose: Purpose) -> Result<Opened, Error> {
    let (services, bridge) = match (claim.take_if(|_| purpose != Purpose::Removal), purpose) {
        (Some(claim), Purpose::Sflow(options)) => Some(claim.collect_sflow(&options).await?).unzip(),
        (Some(claim), _) => Some(claim.collect().await?).unzip(),
        (None, _) => (None, None),
    };
    Ok((Connection { channel, services, _claim: claim, since: Instant::now() }, bridge))
}
