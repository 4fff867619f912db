//! What both ends of the service do alike: hold the open links, and pass messages between them and a core.

use std::collections::{HashMap, VecDeque};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use flowpick_link::{Action, Event, LinkId};
use tokio::sync::{mpsc, oneshot};
use tonic::{Code, Streaming};

use crate::outbox::{Outbox, Outgoing};
use crate::wire::Invalid;
use crate::{counters, root_cause};

pub(crate) const LARGEST_MESSAGE: usize = 32 << 20;
/// The metadata in which a parent names its group.
pub(crate) const GROUP_KEY: &str = "flowpick-group-bin";
/// HTTP/2 pings free the connection of a peer that has vanished. The cores give up on its link sooner.
pub(crate) const PING_INTERVAL: Duration = Duration::from_secs(5);
pub(crate) const PING_TIMEOUT: Duration = Duration::from_secs(10);
/// When this many messages wait for the core, links are not read, and their peers slow down.
const ARRIVALS: usize = 256;

#[derive(Debug)]
struct Link<Out> {
    peer: String,
    outbox: Outbox<Out>,
    /// Dropping this stops the link's reader.
    _open: oneshot::Sender<()>,
}

#[derive(Debug)]
enum Arrival<In, Out> {
    Opened(LinkId, Link<Out>),
    Received(LinkId, In),
    /// With last words for the peer.
    Ended(LinkId, Option<Out>),
}

/// Why a link is no longer read.
#[derive(Debug)]
pub(crate) enum End {
    ClosedHere,
    ClosedThere,
    Broken(String),
    Invalid(Invalid),
}

impl End {
    fn invalid(invalid: Invalid) -> Self {
        counters::INVALID_MESSAGES.inc();
        Self::Invalid(invalid)
    }
}

#[derive(Debug)]
pub(crate) struct Links<In, Out> {
    open: HashMap<LinkId, Link<Out>>,
    arrivals: mpsc::Receiver<Arrival<In, Out>>,
    overflowed: VecDeque<LinkId>,
}

impl<In, Out: Outgoing> Links<In, Out> {
    pub(crate) fn new() -> (Self, Door<In, Out>) {
        let (door, arrivals) = mpsc::channel(ARRIVALS);
        (Self { open: HashMap::new(), arrivals, overflowed: VecDeque::new() }, Door(door))
    }

    pub(crate) async fn next(&mut self) -> Event<In> {
        if let Some(id) = self.overflowed.pop_front() {
            return Event::Closed(id);
        }
        while let Some(arrival) = self.arrivals.recv().await {
            match arrival {
                Arrival::Opened(id, link) => {
                    self.open.insert(id, link);
                    return Event::Opened(id);
                }
                Arrival::Received(id, message) if self.open.contains_key(&id) => return Event::Received(id, message),
                Arrival::Received(..) => {}
                Arrival::Ended(id, last_words) => {
                    let Some(link) = self.open.remove(&id) else { continue };
                    if let Some(message) = last_words {
                        link.outbox.push(message);
                    }
                    return Event::Closed(id);
                }
            }
        }
        std::future::pending().await
    }

    pub(crate) fn apply(&mut self, action: Action<Out>) {
        match action {
            Action::Send(id, message) => {
                if let Some(link) = self.open.get(&id)
                    && !link.outbox.push(message)
                {
                    tracing::warn!("closing the link to {}, which does not keep up", link.peer);
                    self.open.remove(&id);
                    self.overflowed.push_back(id);
                    counters::SLOW_PEERS.inc();
                }
            }
            Action::Close(id) => drop(self.open.remove(&id)),
        }
    }
}

/// Where the tasks that own connections hand in their links.
#[derive(Debug)]
pub(crate) struct Door<In, Out>(mpsc::Sender<Arrival<In, Out>>);

impl<In, Out> Clone for Door<In, Out> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<In, Out> Door<In, Out> {
    /// Whether the [`Links`] behind it are gone.
    pub(crate) fn is_closed(&self) -> bool {
        self.0.is_closed()
    }

    pub(crate) async fn open(&self, peer: String, outbox: Outbox<Out>) -> Reader<In, Out> {
        static NEXT: AtomicU64 = AtomicU64::new(1);
        let id = LinkId(NEXT.fetch_add(1, Ordering::Relaxed));
        let (open, closed) = oneshot::channel();
        // If nobody takes the link it is dropped, and its reader stops at once.
        let _ = self.0.send(Arrival::Opened(id, Link { peer, outbox, _open: open })).await;
        Reader { id, door: self.clone(), closed }
    }
}

#[derive(Debug)]
pub(crate) struct Reader<In, Out> {
    id: LinkId,
    door: Door<In, Out>,
    closed: oneshot::Receiver<()>,
}

impl<In, Out> Reader<In, Out> {
    /// Passes a stream's messages to the core until either side hangs up.
    pub(crate) async fn read<M>(
        &mut self,
        stream: &mut Streaming<M>,
        mut decode: impl FnMut(M) -> Result<Option<In>, Invalid>,
    ) -> End {
        loop {
            let received = tokio::select! {
                biased;
                _ = &mut self.closed => return End::ClosedHere,
                received = stream.message() => received,
            };
            match received.map(|message| message.map(&mut decode)) {
                Ok(Some(Ok(Some(message)))) => drop(self.door.0.send(Arrival::Received(self.id, message)).await),
                Ok(Some(Ok(None))) => counters::UNKNOWN_MESSAGES.inc(),
                Ok(Some(Err(invalid))) => return End::invalid(invalid),
                Ok(None) => return End::ClosedThere,
                Err(status) if is_undecodable(&status) => return End::invalid(Invalid(root_cause(&status))),
                Err(status) => return End::Broken(root_cause(&status)),
            }
        }
    }

    pub(crate) async fn end(self, last_words: Option<Out>) {
        let _ = self.door.0.send(Arrival::Ended(self.id, last_words)).await;
    }
}

/// A message that is too large or is no protobuf. A failure of the connection has a source.
fn is_undecodable(status: &tonic::Status) -> bool {
    matches!(status.code(), Code::OutOfRange | Code::Internal) && std::error::Error::source(status).is_none()
}
