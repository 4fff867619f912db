//! Opens a connection to a switch, or waits for one from it.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::{TcpListener, TcpStream, UnixStream};
use tokio_rustls::rustls::pki_types::ServerName;
use tokio_rustls::{TlsAcceptor, TlsConnector};

use super::bridge::Claim;
use super::channel::Channel;
use super::tls::Tls;
use super::{Address, Endpoint, Error, Target};

const PATIENCE: Duration = Duration::from_secs(5);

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
    tls: Option<Tls>,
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
                (Way::Listen(Arc::new(listener)), tls)
            }
        };
        let no_files = || {
            Error::new(format!("{target} needs TLS files"))
                .with_help("give a private key, its certificate, and the certificate of the switch's authority")
        };
        let tls = secure.then(|| Tls::load(&tls.ok_or_else(no_files)?)).transpose()?;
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
        let Some(tls) = &self.tls else { return Ok(Channel::new(stream)) };
        let name = ServerName::from(stream.peer_addr()?.ip());
        TlsConnector::from(tls.client.clone()).connect(name, stream).await.map(Channel::new)
    }

    async fn accept(&self, listener: &TcpListener) -> io::Result<Channel> {
        let (stream, _) = listener.accept().await?;
        stream.set_nodelay(true)?;
        let Some(tls) = &self.tls else { return Ok(Channel::new(stream)) };
        in_time(TlsAcceptor::from(tls.server.clone()).accept(stream)).await.map(Channel::new)
    }
}

async fn in_time<T>(work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    tokio::time::timeout(PATIENCE, work).await?
}
