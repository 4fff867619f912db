//! Accepts HTTP connections, within bounds.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use axum::Router;
use flowpick_tls::tokio_rustls::TlsAcceptor;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::AbortHandle;
use tokio::time::timeout;

use super::guard::Peer;
use crate::counters;

/// Well below the usual limit of 1024 open files, which the connections to switches need too.
const MOST_CONNECTIONS: usize = 256;
const LARGEST_HEAD: usize = 64 << 10;
const HANDSHAKE: Duration = Duration::from_secs(10);
/// How long a connection may stay without a request.
const IDLE: Duration = Duration::from_secs(30);
/// A client that never reads its answer would otherwise keep its place for ever.
const LIFETIME: Duration = Duration::from_secs(3600);
const TLS_HANDSHAKE_RECORD: u8 = 22;
const NOT_TLS: &str = "HTTP/1.1 400 Bad Request\r\ncontent-type: application/json\r\nconnection: close\r\n\r\n\
    {\"error\": \"this port speaks only HTTPS\", \"help\": \"start the URL with https://\"}\n";

/// When a connection last had an answer that was no refusal.
#[derive(Clone, Default)]
struct LastServed(Arc<Mutex<Option<Instant>>>);

impl LastServed {
    fn get(&self) -> Option<Instant> {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn renew(&self) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Some(Instant::now());
    }
}

pub(super) async fn accept(mut listener: TcpListener, tls: Option<TlsAcceptor>, router: Router) {
    let mut open: Vec<(AbortHandle, Instant, LastServed)> = Vec::new();
    loop {
        // axum's accept waits out errors such as a lack of file descriptors.
        let (stream, address) = axum::serve::Listener::accept(&mut listener).await;
        open.retain(|(task, ..)| !task.is_finished());
        // The stalest gives way, so that connections which only stay open cannot keep out probes and operators.
        if open.len() >= MOST_CONNECTIONS
            && let Some(stalest) = (0..open.len()).min_by_key(|&at| open[at].2.get().unwrap_or(open[at].1))
        {
            open.remove(stalest).0.abort();
            counters::CROWDED_OUT.inc();
        }
        let peer = Peer { address: address.ip().to_canonical(), encrypted: tls.is_some() };
        let served = LastServed::default();
        let connection = connect(stream, tls.clone(), peer, router.clone(), served.clone());
        open.push((tokio::spawn(timeout(LIFETIME, connection)).abort_handle(), Instant::now(), served));
    }
}

async fn connect(mut stream: TcpStream, tls: Option<TlsAcceptor>, peer: Peer, router: Router, served: LastServed) {
    let _ = stream.set_nodelay(true);
    let Some(tls) = tls else { return serve(stream, peer, router, served).await };
    let handshake = async {
        let mut first = [0];
        if stream.peek(&mut first).await? == 0 {
            return Ok(None);
        }
        if first != [TLS_HANDSHAKE_RECORD] {
            stream.write_all(NOT_TLS.as_bytes()).await?;
            stream.shutdown().await?;
            // Closing with the request unread would reset the connection before the answer is read.
            tokio::io::copy(&mut stream.take(LARGEST_HEAD as u64), &mut tokio::io::sink()).await?;
            return Err(std::io::Error::other("the client spoke plain HTTP"));
        }
        tls.accept(stream).await.map(Some)
    };
    match timeout(HANDSHAKE, handshake).await.unwrap_or_else(|late| Err(late.into())) {
        Ok(Some(stream)) => serve(stream, peer, router, served).await,
        Ok(None) => {}
        Err(error) => {
            counters::HTTPS_HANDSHAKE.inc();
            tracing::debug!("no HTTPS with {}: {error}", peer.address);
        }
    }
}

async fn serve(stream: impl AsyncRead + AsyncWrite + Unpin, peer: Peer, router: Router, served: LastServed) {
    let router = TowerToHyperService::new(router);
    let service = service_fn(|mut request: hyper::Request<hyper::body::Incoming>| {
        request.extensions_mut().insert(peer);
        let (answer, served) = (router.call(request), served.clone());
        async move {
            answer.await.inspect(|response| {
                if !response.status().is_client_error() {
                    served.renew();
                }
            })
        }
    });
    let connection = hyper::server::conn::http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(IDLE)
        .max_buf_size(LARGEST_HEAD)
        // One read may fill the buffer well beyond its limit.
        .max_header_size(LARGEST_HEAD)
        .serve_connection(TokioIo::new(stream), service);
    if let Err(error) = connection.await {
        if error.is_parse() {
            counters::MALFORMED.inc();
        }
        tracing::debug!("an HTTP connection ended: {error}");
    }
}
