//! Opens a connection to a switch, or waits for one from it.

use std::collections::VecDeque;
use std::io;
use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use flowpick_tls::rustls::pki_types::ServerName;
use flowpick_tls::tokio_rustls::{TlsAcceptor, TlsConnector};
use flowpick_tls::{Credentials, Expect, client_config, explain, server_config};
use tokio::net::{TcpListener, TcpStream, UnixStream};
use tokio::task::{AbortHandle, JoinSet};

use super::bridge::Claim;
use super::channel::Channel;
use super::{Address, Endpoint, Error, Target};
use crate::counters;

const PATIENCE: Duration = Duration::from_secs(5);
const MOST_HANDSHAKES: usize = 32;

#[derive(Debug, Clone)]
enum Way {
    Bridge { name: String, run_dir: PathBuf },
    Dial { host: String, port: u16 },
    Listen(Arc<TcpListener>),
    Unix(PathBuf),
}

#[derive(Debug, Clone)]
pub(super) struct Dialer {
    pub(super) target: Target,
    way: Way,
    tls: Option<Credentials>,
}

impl Dialer {
    pub(super) async fn new(Endpoint { target, tls, run_dir }: Endpoint) -> Result<Self, Error> {
        let (way, secure) = match target.clone() {
            Target::Bridge(name) => {
                (Way::Bridge { name, run_dir: run_dir.unwrap_or_else(flowpick_ovs::run_dir) }, false)
            }
            Target::Switch(Address::Dial { host, port, tls }) => (Way::Dial { host, port }, tls),
            Target::Switch(Address::Unix(path)) => (Way::Unix(path), false),
            Target::Switch(Address::Listen { address, tls }) => {
                let listener = TcpListener::bind(address).await.map_err(|cause| {
                    Error::new(format!("cannot listen for the switch on {address}: {cause}"))
                        .with_help("give --switch another port or address")
                })?;
                tracing::info!("waiting for the switch on {}", listener.local_addr().unwrap_or(address));
                if !tls && !address.ip().to_canonical().is_loopback() {
                    tracing::warn!("whoever first reaches {address} is taken for the switch; pssl: checks who it is");
                }
                (Way::Listen(Arc::new(listener)), tls)
            }
        };
        let no_files = || {
            Error::new(format!("{target} needs TLS files"))
                .with_help("give a private key, its certificate, and the certificate of the switch's authority")
        };
        let files = secure.then(|| tls.ok_or_else(no_files)).transpose()?;
        let tls = files.map(|it| Credentials::load(&it.certificate, &it.private_key, &it.ca_cert)).transpose()?;
        Ok(Self { target, way, tls })
    }

    pub(super) fn listens(&self) -> bool {
        matches!(self.way, Way::Listen(_))
    }

    pub(super) fn bridge(&self) -> Option<(&str, &PathBuf)> {
        if let Way::Bridge { name, run_dir } = &self.way { Some((name, run_dir)) } else { None }
    }

    pub(super) async fn open(&self) -> Result<(Channel, Option<Claim>), Error> {
        let channel = match &self.way {
            Way::Bridge { name, run_dir } => {
                return Claim::take(name, run_dir).await.map(|(channel, claim)| (channel, Some(claim)));
            }
            Way::Dial { host, port } => in_time(self.dial(host, *port)).await,
            Way::Listen(listener) => self.accept(listener).await,
            Way::Unix(path) => UnixStream::connect(path).await.map(Channel::new),
        };
        channel.map(|channel| (channel, None)).map_err(|cause| {
            Error::new(format!("cannot connect to {}: {cause}", self.target))
                .with_help("check the address, and that the switch takes OpenFlow connections there")
        })
    }

    async fn dial(&self, host: &str, port: u16) -> io::Result<Channel> {
        let stream = TcpStream::connect((host, port)).await?;
        stream.set_nodelay(true)?;
        let peer = stream.peer_addr()?.ip();
        let Some(tls) = &self.tls else { return Ok(Channel::with_peer(stream, peer)) };
        let config = client_config(&tls.authority, Some(&tls.identity), Expect::Anyone);
        let stream = TlsConnector::from(Arc::new(config)).connect(ServerName::from(peer), stream).await;
        let stream = stream.inspect_err(|_| counters::FAILED_HANDSHAKES.inc()).map_err(explained)?;
        Ok(Channel::with_peer(stream, peer))
    }

    async fn accept(&self, listener: &TcpListener) -> io::Result<Channel> {
        let Some(tls) = &self.tls else {
            return accept(listener).await.map(|(stream, peer)| Channel::with_peer(stream, peer));
        };
        let acceptor = TlsAcceptor::from(Arc::new(server_config(&tls.identity, Some(&tls.authority))));
        // Side by side, so that a caller who says nothing does not keep the switch out.
        let (mut handshakes, mut latest) = (JoinSet::new(), VecDeque::<AbortHandle>::new());
        loop {
            tokio::select! {
                accepted = accept(listener) => {
                    let (stream, peer) = accepted?;
                    let handshake = in_time(acceptor.accept(stream));
                    latest.push_back(handshakes.spawn(async move { Ok(Channel::with_peer(handshake.await?, peer)) }));
                    if latest.len() > MOST_HANDSHAKES {
                        latest.pop_front().inspect(AbortHandle::abort);
                    }
                }
                Some(ended) = handshakes.join_next() => {
                    counters::FAILED_HANDSHAKES.add((!matches!(ended, Ok(Ok(_)))).into());
                    match ended {
                        Ok(Ok(channel)) => return Ok(channel),
                        Ok(Err(cause)) if handshakes.is_empty() => return Err(explained(cause)),
                        _ => {}
                    }
                }
            }
        }
    }
}

async fn accept(listener: &TcpListener) -> io::Result<(TcpStream, IpAddr)> {
    let (stream, peer) = listener.accept().await?;
    stream.set_nodelay(true)?;
    Ok((stream, peer.ip()))
}

fn explained(cause: io::Error) -> io::Error {
    io::Error::other(explain(&cause))
}

async fn in_time<T>(work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    tokio::time::timeout(PATIENCE, work).await?
}
