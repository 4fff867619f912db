//! A parent's end: the gRPC server.

use std::collections::BTreeMap;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use flowpick_link::{Action, Down, Event, Up};
use tokio::net::TcpListener;
use tokio::sync::{Semaphore, oneshot, watch};
use tokio_stream::{Stream, StreamExt};
use tonic::transport::Server;
use tonic::transport::server::TcpIncoming;
use tonic::{Request, Response, Status, Streaming};

use crate::links::{Door, End, LARGEST_MESSAGE, Links, PING_INTERVAL, PING_TIMEOUT};
use crate::outbox::Outbox;
use crate::snapshot::{SnapshotSource, Snapshots};
use crate::v1::aggregator_server::{Aggregator, AggregatorServer};
use crate::wire::{DownEncoder, decode_up};
use crate::{root_cause, v1};

const MOST_LINKS: usize = 4096;
const STREAMS_PER_CONNECTION: u32 = 4;
const MOST_COMPLAINTS: usize = 16;
/// A child that is turned away comes back within two seconds, so one that stays away this long has been mended.
const COMPLAINT_LIFE: Duration = Duration::from_secs(10);

/// Why children were turned away, and when each reason was last met.
type Complaints = BTreeMap<String, Instant>;

/// The links of an aggregator's children. Dropping this ends them, and the server.
#[derive(Debug)]
pub struct Children {
    links: Links<Up, Down>,
    admitting: Arc<AtomicBool>,
    complaints: watch::Receiver<Complaints>,
    _running: oneshot::Sender<()>,
}

impl Children {
    /// Serves on `listener`, but takes no link before [`Self::admit`]. This must be called within a tokio runtime.
    pub fn serve(listener: TcpListener, snapshots: Arc<dyn SnapshotSource>) -> Self {
        let (links, door) = Links::new();
        let admitting = Arc::new(AtomicBool::new(false));
        let (complain, complaints) = watch::channel(Complaints::new());
        let (running, stopped) = oneshot::channel();
        let room = Arc::new(Semaphore::new(MOST_LINKS));
        let service =
            Service { door, admitting: admitting.clone(), complain, room, snapshots: Snapshots::new(snapshots) };
        let server = Server::builder()
            .max_concurrent_streams(STREAMS_PER_CONNECTION)
            .http2_keepalive_interval(Some(PING_INTERVAL))
            .http2_keepalive_timeout(Some(PING_TIMEOUT))
            .add_service(AggregatorServer::new(service).max_decoding_message_size(LARGEST_MESSAGE));
        let connections = TcpIncoming::from(listener).with_nodelay(Some(true)).then(|accepted| async {
            if let Err(error) = &accepted {
                // Without descriptors, accepting fails again at once.
                tracing::warn!("cannot accept a child's connection: {error}");
                tokio::time::sleep(Duration::from_secs(1)).await;
            }
            accepted
        });
        tokio::spawn(async move {
            if let Err(error) = server.serve_with_incoming_shutdown(connections, async { drop(stopped.await) }).await {
                tracing::error!("the gRPC server has stopped: {}", root_cause(&error));
            }
        });
        Self { links, admitting, complaints, _running: running }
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

    /// Children that were lately turned away for another protocol version, or for a message that is invalid.
    pub fn problems(&self) -> Vec<String> {
        let complaints = self.complaints.borrow();
        complaints.iter().filter(|(_, when)| when.elapsed() < COMPLAINT_LIFE).map(|(text, _)| text.clone()).collect()
    }
}

struct Service {
    door: Door<Up, Down>,
    admitting: Arc<AtomicBool>,
    complain: watch::Sender<Complaints>,
    room: Arc<Semaphore>,
    snapshots: Snapshots,
}

pub(crate) type Answers<M> = Pin<Box<dyn Stream<Item = Result<M, Status>> + Send>>;

#[tonic::async_trait]
impl Aggregator for Service {
    type LinkStream = Answers<v1::Down>;
    type FetchSnapshotStream = Answers<v1::SnapshotChunk>;

    async fn link(&self, request: Request<Streaming<v1::Up>>) -> Result<Response<Self::LinkStream>, Status> {
        if !self.admitting.load(Ordering::Relaxed) {
            return Err(Status::unavailable("it is starting"));
        }
        let place = self.room.clone().try_acquire_owned().map_err(|_| {
            Status::resource_exhausted(format!("it has {MOST_LINKS} children already; add a tier of aggregators"))
        })?;
        let peer = request.remote_addr().map_or_else(|| "an unknown address".to_owned(), |peer| peer.ip().to_string());
        let (door, complain) = (self.door.clone(), self.complain.clone());
        let (outbox, messages) = Outbox::new();
        tokio::spawn(async move {
            let mut stream = request.into_inner();
            let mut reader = door.open(peer.clone(), outbox).await;
            let mut last_words = None;
            if let End::Invalid(invalid) = reader.read(&mut stream, decode_up).await {
                complain.send_modify(|all| note(all, format!("a child at {peer} is turned away: {invalid}")));
                last_words = Some(Down::Refused(invalid.0));
            }
            reader.end(last_words).await;
        });
        let mut encoder = DownEncoder::default();
        Ok(Response::new(Box::pin(messages.map(move |message| {
            // The place is held for as long as the queue is.
            let _ = &place;
            Ok(encoder.encode(message))
        }))))
    }

    async fn fetch_snapshot(
        &self,
        request: Request<v1::SnapshotRequest>,
    ) -> Result<Response<Self::FetchSnapshotStream>, Status> {
        self.snapshots.answer(request.into_inner()).await.map(Response::new)
    }
}

fn note(complaints: &mut Complaints, complaint: String) {
    complaints.retain(|_, when| when.elapsed() < COMPLAINT_LIFE);
    if let Some(when) = complaints.get_mut(&complaint) {
        *when = Instant::now();
    } else if complaints.len() < MOST_COMPLAINTS {
        tracing::warn!("{complaint}");
        complaints.insert(complaint, Instant::now());
    }
}
