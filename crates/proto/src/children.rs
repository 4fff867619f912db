//! A parent's end: the gRPC server.

use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use flowpick_link::{Action, Down, Event, Up};
use flowpick_tls::Name;
use tokio::net::TcpListener;
use tokio::sync::{Semaphore, mpsc, oneshot};
use tokio_stream::wrappers::ReceiverStream;
use tokio_stream::{Stream, StreamExt};
use tonic::metadata::BinaryMetadataValue;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::Server;
use tonic::{Request, Response, Status, Streaming};

use crate::claims::{Claims, Register};
use crate::complaints::Complaints;
use crate::connection::{Peer, Trust};
use crate::links::{Door, End, GROUP_KEY, LARGEST_MESSAGE, Links, PING_INTERVAL, PING_TIMEOUT};
use crate::outbox::Outbox;
use crate::snapshot::{SnapshotSource, Snapshots};
use crate::v1::aggregator_server::{Aggregator, AggregatorServer};
use crate::wire::{DownEncoder, Invalid, UpDecoder};
use crate::{Gate, Transport, counters, root_cause, v1};

const MOST_LINKS: usize = 4096;
const STREAMS_PER_CONNECTION: u32 = 4;

/// The links of an aggregator's children. Dropping this ends them, and the server.
#[derive(Debug)]
pub struct Children {
    links: Links<Up, Down>,
    admitting: Arc<AtomicBool>,
    complaints: Complaints,
    within: Transport,
    _running: oneshot::Sender<()>,
}

impl Children {
    /// As [`Self::serve_group`], in the clear, where the group's name is not checked.
    pub fn serve(listener: TcpListener, snapshots: Arc<dyn SnapshotSource>) -> Self {
        Self::serve_group("root", Some(Gate { listener, credentials: None }), snapshots)
    }

    /// Serves as a replica of `group`, but takes no link before [`Self::admit`]. Without a gate, only this process can
    /// connect. This must be called within a tokio runtime.
    pub fn serve_group(group: &str, gate: Option<Gate>, snapshots: Arc<dyn SnapshotSource>) -> Self {
        let (links, door) = Links::new();
        let (admitting, complaints) = (Arc::new(AtomicBool::new(false)), Complaints::default());
        let (running, stopped) = oneshot::channel();
        let service = Service {
            group: Name::Group(group.to_owned()),
            door,
            admitting: admitting.clone(),
            complaints: complaints.clone(),
            register: Arc::default(),
            room: Arc::new(Semaphore::new(MOST_LINKS)),
            snapshots: Snapshots::new(snapshots.clone()),
            replica: snapshots,
        };
        let service = AggregatorServer::new(service).max_decoding_message_size(LARGEST_MESSAGE);
        let server = Server::builder()
            .max_concurrent_streams(STREAMS_PER_CONNECTION)
            .http2_keepalive_interval(Some(PING_INTERVAL))
            .http2_keepalive_timeout(Some(PING_TIMEOUT))
            // Before any message is read.
            .add_service(InterceptedService::new(service, |request| peer(&request).map(|_| request)));
        let (arrive, connections) = mpsc::channel(1);
        let gate = gate.map(|gate| tokio::spawn(gate.run(arrive.clone(), complaints.clone())));
        let connections = ReceiverStream::new(connections).map(Ok::<_, std::io::Error>);
        let stop = async move {
            drop(stopped.await);
            gate.inspect(|gate| gate.abort());
        };
        tokio::spawn(async move {
            if let Err(error) = server.serve_with_incoming_shutdown(connections, stop).await {
                tracing::error!("the gRPC server has stopped: {}", root_cause(&error));
            }
        });
        Self { links, admitting, complaints, within: Transport::within(arrive), _running: running }
    }

    /// The way in for a child in this process, which needs neither a port nor a certificate.
    pub fn within(&self) -> Transport {
        self.within.clone()
    }

    /// Takes new links from now on.
    pub fn admit(&self) {
        self.admitting.store(true, Ordering::Relaxed);
    }

    /// Safe to cancel.
    pub async fn next(&mut self) -> Event<Up> {
        self.links.next().await
    }

    pub fn apply(&mut self, action: Action<Down>) {
        self.links.apply(action);
    }

    /// Why children were lately turned away: for their certificates, their versions, or a message that is invalid.
    pub fn problems(&self) -> Vec<String> {
        self.complaints.current()
    }
}

fn peer<T>(request: &Request<T>) -> Result<Peer, Status> {
    match request.extensions().get::<Peer>() {
        Some(Peer { trust: Trust::Refused(cause), .. }) => Err(Status::unauthenticated(cause)),
        peer => peer.cloned().ok_or_else(|| Status::internal("the connection has no peer")),
    }
}

struct Service {
    group: Name,
    door: Door<Up, Down>,
    admitting: Arc<AtomicBool>,
    complaints: Complaints,
    register: Arc<Mutex<Register>>,
    room: Arc<Semaphore>,
    snapshots: Snapshots,
    replica: Arc<dyn SnapshotSource>,
}

impl Service {
    /// Every call but `Link` is for the other replicas of this group.
    fn of_replica<T>(&self, request: Request<T>) -> Result<T, Status> {
        let Peer { address, trust } = peer(&request)?;
        if let Trust::Certified(names) = trust
            && !names.allow(&self.group)
        {
            let cause =
                format!("the call is for replicas of {}, and the caller's certificate is for {names}", self.group);
            counters::UNENTITLED_PEERS.inc();
            self.complaints.turn_away(&address, &cause);
            return Err(Status::permission_denied(cause));
        }
        Ok(request.into_inner())
    }
}

pub(crate) type Answers<M> = Pin<Box<dyn Stream<Item = Result<M, Status>> + Send>>;

#[tonic::async_trait]
impl Aggregator for Service {
    type LinkStream = Answers<v1::Down>;
    type FetchSnapshotStream = Answers<v1::SnapshotChunk>;

    async fn link(&self, request: Request<Streaming<v1::Up>>) -> Result<Response<Self::LinkStream>, Status> {
        if !self.admitting.load(Ordering::Relaxed) {
            counters::EARLY_CHILDREN.inc();
            return Err(Status::unavailable("it is starting"));
        }
        let place = self.room.clone().try_acquire_owned().map_err(|_| {
            counters::SURPLUS_CHILDREN.inc();
            Status::resource_exhausted(format!("it has {MOST_LINKS} children already; add a tier of aggregators"))
        })?;
        let Peer { address, trust } = peer(&request)?;
        let mut claims = match trust {
            Trust::Certified(names) => Some(Claims::new(names, self.register.clone())),
            _ => None,
        };
        let mut decoder = UpDecoder::default();
        let decode = move |message| {
            let message = decoder.decode(message)?;
            if let Some((claims, message)) = claims.as_mut().zip(message.as_ref()) {
                claims
                    .check(Instant::now(), message)
                    .inspect_err(|_| counters::UNENTITLED_PEERS.inc())
                    .map_err(Invalid)?;
            }
            Ok(message)
        };
        let (door, complaints) = (self.door.clone(), self.complaints.clone());
        let (outbox, messages) = Outbox::new();
        tokio::spawn(async move {
            let mut stream = request.into_inner();
            let mut reader = door.open(address.clone(), outbox).await;
            let mut last_words = None;
            if let End::Invalid(invalid) = reader.read(&mut stream, decode).await {
                complaints.turn_away(&address, &invalid);
                last_words = Some(Down::Refused(invalid.0));
            }
            reader.end(last_words).await;
        });
        let mut encoder = DownEncoder::default();
        let mut response = Response::<Self::LinkStream>::new(Box::pin(messages.map(move |message| {
            // The place is held for as long as the queue is.
            let _ = &place;
            Ok(encoder.encode(message))
        })));
        if let Name::Group(group) = &self.group {
            response.metadata_mut().insert_bin(GROUP_KEY, BinaryMetadataValue::from_bytes(group.as_bytes()));
        }
        Ok(response)
    }

    async fn fetch_snapshot(
        &self,
        request: Request<v1::SnapshotRequest>,
    ) -> Result<Response<Self::FetchSnapshotStream>, Status> {
        self.snapshots.answer(self.of_replica(request)?).await.map(Response::new)
    }

    async fn exchange_alerts(&self, request: Request<v1::AlertLetter>) -> Result<Response<v1::AlertLetter>, Status> {
        let v1::AlertLetter { group, letter } = self.of_replica(request)?;
        let letter = self.replica.answer_alerts(&group, &letter).map_err(Status::failed_precondition)?;
        Ok(Response::new(v1::AlertLetter { group, letter }))
    }
}
