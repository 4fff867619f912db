//! Accepts HTTP connections, within bounds.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use flowpick_settings::{Listen, Settings};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;

use super::process::Process;
use super::routes;
use super::token::Token;
use crate::failure::Failure;

/// Well below the usual limit of 1024 open files, which the connections to switches need too.
const MOST_CONNECTIONS: usize = 256;
/// How long a connection may stay without a request.
const IDLE: Duration = Duration::from_secs(30);
/// A client that never reads its answer would otherwise keep its place for ever.
const LIFETIME: Duration = Duration::from_secs(3600);

/// A port that is bound and not yet served, so that a port in use is found before any switch is touched.
pub(crate) struct Server {
    listener: Option<TcpListener>,
    token: Option<Token>,
}

impl Server {
    /// `usual` is the address for when `--listen` is not given.
    pub(crate) async fn bind(settings: &Settings, usual: Option<SocketAddr>) -> Result<Self, Failure> {
        let address = match settings.listen {
            Listen::Default => usual,
            Listen::Off => None,
            Listen::At(address) => Some(address),
        };
        let Some(address) = address else { return Ok(Self { listener: None, token: None }) };
        let token = Token::read(settings)?;
        let listener = TcpListener::bind(address).await.map_err(|error| {
            let help = match error.kind() {
                io::ErrorKind::AddrInUse => "stop what is using the port, or choose another with --listen",
                _ => "choose an address of this host, and a port above 1023, with --listen",
            };
            Failure::because(format!("cannot listen for HTTP on {address}"), error).with_help(help)
        })?;
        if token.is_none() && !address.ip().is_loopback() {
            tracing::warn!("anyone who reaches {address} can read the network's flows; --token-file prevents that");
        }
        Ok(Self { listener: Some(listener), token })
    }

    /// Serves in the background for as long as the process lives.
    pub(crate) fn serve(self, process: Process) {
        let Some(listener) = self.listener else { return };
        if let Ok(address) = listener.local_addr() {
            tracing::info!("the API is at http://{address}");
        }
        tokio::spawn(accept(listener, routes::router(process, self.token)));
    }
}

async fn accept(mut listener: TcpListener, router: Router) {
    let places = Arc::new(Semaphore::new(MOST_CONNECTIONS));
    while let Ok(place) = Arc::clone(&places).acquire_owned().await {
        // axum's accept waits out errors such as a lack of file descriptors.
        let (stream, _) = axum::serve::Listener::accept(&mut listener).await;
        let connection = hyper::server::conn::http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(IDLE)
            .serve_connection(TokioIo::new(stream), TowerToHyperService::new(router.clone()));
        tokio::spawn(async move {
            if let Ok(Err(error)) = tokio::time::timeout(LIFETIME, connection).await {
                tracing::debug!("an HTTP connection ended: {error}");
            }
            drop(place);
        });
    }
}
