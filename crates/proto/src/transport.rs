//! How a caller reaches a gRPC server: in the clear, over TLS, or within its own process.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use flowpick_tls::rustls::ClientConfig;
use flowpick_tls::rustls::pki_types::ServerName;
use flowpick_tls::tokio_rustls::TlsConnector;
use flowpick_tls::{Credentials, Expect, client_config, explain};
use hyper_util::rt::TokioIo;
use tokio::io::AsyncBufReadExt;
use tokio::net::TcpStream;
use tokio::sync::mpsc;
use tokio::time::timeout;
use tonic::codegen::Service;
use tonic::transport::{Channel, Endpoint, Uri};

use crate::connection::{Connection, Peer, Stream, Trust};
use crate::links::{LARGEST_MESSAGE, PING_INTERVAL, PING_TIMEOUT};
use crate::root_cause;
use crate::v1::aggregator_client::AggregatorClient;

pub(crate) const HTTP2: &[u8] = b"h2";
/// How long a server that says nothing after the handshake is given to object to the caller's certificate.
const VERDICT: Duration = Duration::from_millis(500);
const PIPE: usize = 1 << 18;

/// By default, in the clear.
#[derive(Debug, Clone, Default)]
pub struct Transport(Way);

#[derive(Debug, Clone, Default)]
enum Way {
    #[default]
    Plain,
    /// In the clear, to the replicas of this group.
    PlainTo(String),
    Tls(Arc<ClientConfig>),
    Within(mpsc::Sender<Connection>),
}

impl Transport {
    /// To the replicas of `group`. With credentials, each must prove that it is one, at whatever address.
    pub fn to_group(group: &str, credentials: Option<&Credentials>) -> Self {
        credentials.map_or_else(
            || Self(Way::PlainTo(group.to_owned())),
            |Credentials { identity, authority }| {
                Self::tls(client_config(authority, Some(identity), Expect::Group(group.to_owned())))
            },
        )
    }

    pub fn tls(mut config: ClientConfig) -> Self {
        config.alpn_protocols = vec![HTTP2.to_vec()];
        Self(Way::Tls(Arc::new(config)))
    }

    pub(crate) fn within(server: mpsc::Sender<Connection>) -> Self {
        Self(Way::Within(server))
    }

    pub(crate) fn is_plain(&self) -> bool {
        matches!(self.0, Way::Plain | Way::PlainTo(_))
    }

    /// The group that is meant, where no certificate proves it.
    pub(crate) fn group(&self) -> Option<&str> {
        if let Way::PlainTo(group) = &self.0 { Some(group) } else { None }
    }

    /// Connects to any gRPC server at `host:port`. The caller limits the time.
    pub async fn channel(&self, address: &str) -> Result<Channel, String> {
        self.connect(address, |endpoint| endpoint).await
    }

    pub(crate) async fn dial(&self, address: &str) -> Result<AggregatorClient<Channel>, String> {
        let pinging = |it: Endpoint| it.http2_keep_alive_interval(PING_INTERVAL).keep_alive_timeout(PING_TIMEOUT);
        Ok(AggregatorClient::new(self.connect(address, pinging).await?).max_decoding_message_size(LARGEST_MESSAGE))
    }

    async fn connect(&self, address: &str, tune: impl FnOnce(Endpoint) -> Endpoint) -> Result<Channel, String> {
        // With https, tonic would add a TLS of its own, which cannot reload.
        let endpoint = Endpoint::from_shared(format!("http://{address}")).map_err(|error| root_cause(&error))?;
        tune(endpoint).connect_with_connector(Connector(self.0.clone())).await.map_err(|error| root_cause(&error))
    }
}

struct Connector(Way);

impl Service<Uri> for Connector {
    type Response = TokioIo<Box<dyn Stream>>;
    type Error = io::Error;
    type Future = Pin<Box<dyn Future<Output = io::Result<Self::Response>> + Send>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, uri: Uri) -> Self::Future {
        let way = self.0.clone();
        Box::pin(async move { open(way, &uri).await.map(TokioIo::new) })
    }
}

async fn open(way: Way, uri: &Uri) -> io::Result<Box<dyn Stream>> {
    if let Way::Within(server) = way {
        let (near, far) = tokio::io::duplex(PIPE);
        let peer = Peer { address: "this process".to_owned(), trust: Trust::Unchecked };
        server.send(Connection::new(far, peer, ())).await.map_err(|_| io::Error::other("it has stopped"))?;
        return Ok(Box::new(near));
    }
    let host = uri.host().unwrap_or_default().trim_matches(['[', ']']);
    let stream = TcpStream::connect((host, uri.port_u16().unwrap_or_default())).await?;
    stream.set_nodelay(true)?;
    let Way::Tls(config) = way else { return Ok(Box::new(stream)) };
    let name = ServerName::try_from(host.to_owned()).or_else(|_| stream.peer_addr().map(|peer| peer.ip().into()))?;
    let explained = |error| io::Error::other(explain(&error));
    let mut stream = TlsConnector::from(config).connect(name, stream).await.map_err(explained)?;
    // In TLS 1.3 a refusal comes after the handshake, and HTTP/2 would report it as a mere broken pipe.
    if let Ok(Err(refusal)) = timeout(VERDICT, stream.fill_buf()).await {
        return Err(explained(refusal));
    }
    Ok(Box::new(stream))
}
