//! Takes connections from the network, and lets through those that pass the handshake.

use std::collections::{HashMap, VecDeque};
use std::net::IpAddr;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use flowpick_tls::tokio_rustls::TlsAcceptor;
use flowpick_tls::{Admission, Authority, Credentials, Name, Names, explain, server_config};
use tokio::io::{AsyncWriteExt, copy, copy_bidirectional, duplex, sink};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Semaphore, mpsc};
use tokio::task::AbortHandle;
use tokio::time::{sleep, timeout};

use crate::complaints::Complaints;
use crate::connection::{Connection, Peer, Stream, Trust};
use crate::counters;
use crate::transport::HTTP2;

const HANDSHAKE: Duration = Duration::from_secs(5);
/// How long a peer that is refused has to hear why.
const FAREWELL: Duration = Duration::from_secs(2);
const MOST_HANDSHAKES: usize = 512;
const MOST_CONNECTIONS: usize = 8192;
/// For one switch or group, so that a stolen certificate cannot fill the server.
const MOST_OF_ONE_NAME: usize = 64;
/// The type of the record with which TLS begins.
const TLS: u8 = 22;

/// Where children connect. With credentials, they must show certificates too.
#[derive(Debug)]
pub struct Gate {
    pub listener: TcpListener,
    pub credentials: Option<Credentials>,
}

impl Gate {
    pub(crate) async fn run(self, server: mpsc::Sender<Connection>, complaints: Complaints) {
        let tls = self.credentials.map(|Credentials { identity, authority }| {
            let mut config = server_config(&identity, Some(&authority));
            config.alpn_protocols = vec![HTTP2.to_vec()];
            (TlsAcceptor::from(Arc::new(config)), authority)
        });
        let room = Arc::new(Semaphore::new(MOST_CONNECTIONS));
        let porter = Arc::new(Porter { tls, server, complaints, room, holders: Mutex::default() });
        let mut pending: VecDeque<(IpAddr, AbortHandle)> = VecDeque::new();
        loop {
            match self.listener.accept().await {
                Ok((stream, peer)) => {
                    let (porter, address) = (porter.clone(), peer.ip().to_canonical());
                    make_room(&mut pending);
                    let task = tokio::spawn(async move { porter.receive(stream, address.to_string()).await });
                    pending.push_back((address, task.abort_handle()));
                }
                Err(error) => {
                    counters::FAILED_ACCEPTS.inc();
                    // Without descriptors, accepting fails again at once.
                    tracing::warn!("cannot accept a child's connection: {error}");
                    sleep(Duration::from_secs(1)).await;
                }
            }
        }
    }
}

/// Ends the oldest handshake of the address that has the most, so that one which stalls many keeps nobody else out.
fn make_room(pending: &mut VecDeque<(IpAddr, AbortHandle)>) {
    pending.retain(|(_, task)| !task.is_finished());
    if pending.len() < MOST_HANDSHAKES {
        return;
    }
    let mut counts: HashMap<IpAddr, usize> = HashMap::new();
    pending.iter().for_each(|(address, _)| *counts.entry(*address).or_default() += 1);
    let oldest = (0..pending.len()).rev().max_by_key(|index| counts[&pending[*index].0]);
    if let Some((_, task)) = oldest.and_then(|index| pending.remove(index)) {
        counters::SURPLUS_CONNECTIONS.inc();
        task.abort();
    }
}

struct Porter {
    tls: Option<(TlsAcceptor, Authority)>,
    server: mpsc::Sender<Connection>,
    complaints: Complaints,
    room: Arc<Semaphore>,
    /// Each connection holds a clone of the entry for its certificate's names.
    holders: Mutex<HashMap<String, Arc<()>>>,
}

impl Porter {
    async fn receive(&self, mut stream: TcpStream, address: String) {
        let mut first = [0];
        // A probe of the port says nothing, and deserves no complaint.
        let Ok(Ok(1)) = timeout(HANDSHAKE, stream.peek(&mut first)).await else { return };
        let _ = stream.set_nodelay(true);
        match (&self.tls, first == [TLS]) {
            (None, false) => self.admit(stream, address, None).await,
            (None, true) => {
                self.fail(&address, "it speaks TLS, and this aggregator has no certificate; give both --tls-dir");
                // Anything but TLS tells the peer as much.
                let _ = stream.write_all(b"this aggregator does not speak TLS\n").await;
                linger(stream).await;
            }
            (Some(_), false) => {
                counters::FAILED_HANDSHAKES.inc();
                let cause =
                    "the caller has no certificate, and the aggregator requires mutual TLS; give both --tls-dir";
                self.refuse(stream, address, cause.to_owned()).await;
            }
            (Some((tls, authority)), true) => match timeout(HANDSHAKE, tls.accept(stream).into_fallible()).await {
                Ok(Ok(stream)) => {
                    let chain = stream.get_ref().1.peer_certificates().unwrap_or_default();
                    let shown = (Names::of(chain), Admission::new(authority, chain));
                    self.admit(stream, address, Some(shown)).await;
                }
                Ok(Err((error, stream))) => {
                    self.fail(&address, &explain(&error));
                    linger(stream).await;
                }
                Err(_) => self.fail(&address, "it did not finish the TLS handshake in time"),
            },
        }
    }

    fn fail(&self, address: &str, cause: &str) {
        counters::FAILED_HANDSHAKES.inc();
        self.complaints.turn_away(address, cause);
    }

    async fn admit(&self, stream: impl Stream, address: String, shown: Option<(Names, Admission)>) {
        let (names, admission) = shown.unzip();
        if names.as_ref().is_some_and(|names| names.0.is_empty()) {
            counters::UNENTITLED_PEERS.inc();
            let cause =
                "the caller's certificate is for no switch or group; it needs a URI such as flowpick://switch/s1";
            return self.refuse(stream, address, cause.to_owned()).await;
        }
        let place = self.room.clone().try_acquire_owned();
        let place = place.map_err(|_| format!("the aggregator has {MOST_CONNECTIONS} connections already"));
        match place.and_then(|place| Ok((place, names.as_ref().map(|names| self.share_of(names)).transpose()?))) {
            Ok(place) => {
                let trust = names.map_or(Trust::Unchecked, |names| Trust::Certified(Arc::new(names)));
                let connection = Connection::new(stream, Peer { address, trust }, place);
                let _ = self.server.send(connection.while_it_holds(admission)).await;
            }
            Err(cause) => {
                counters::SURPLUS_CONNECTIONS.inc();
                self.refuse(stream, address, cause).await;
            }
        }
    }

    fn share_of(&self, names: &Names) -> Result<Arc<()>, String> {
        let mut holders = self.holders.lock().unwrap_or_else(PoisonError::into_inner);
        holders.retain(|_, share| Arc::strong_count(share) > 1);
        let share = holders.entry(names.to_string()).or_default();
        let is_shared = names.0.iter().any(|name| matches!(name, Name::Switch { name, .. } if name.contains('*')));
        let most = MOST_OF_ONE_NAME * names.0.len();
        if !is_shared && Arc::strong_count(share) > most {
            return Err(format!("the certificate for {names} is in use on {most} connections already"));
        }
        Ok(share.clone())
    }

    /// Lets the server answer any call with `cause`, for a moment. It is the only way in which a gRPC client hears it.
    async fn refuse(&self, mut stream: impl Stream, address: String, cause: String) {
        self.complaints.turn_away(&address, &cause);
        let (mut near, far) = duplex(1 << 12);
        let _ = self.server.send(Connection::new(far, Peer { address, trust: Trust::Refused(cause) }, ())).await;
        let _ = timeout(FAREWELL, copy_bidirectional(&mut stream, &mut near)).await;
    }
}

/// Closing a socket that has unread bytes resets it, and the peer might lose the last words.
async fn linger(mut stream: TcpStream) {
    let _ = stream.shutdown().await;
    let _ = timeout(FAREWELL, copy(&mut stream, &mut sink())).await;
}
