//! A connection that a server has taken, and what is known of its peer.

use std::any::Any;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use flowpick_tls::{Admission, Names};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tonic::transport::server::Connected;

pub(crate) trait Stream: AsyncRead + AsyncWrite + Send + Unpin + 'static {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin + 'static> Stream for T {}

#[derive(Debug, Clone)]
pub(crate) struct Peer {
    pub(crate) address: String,
    pub(crate) trust: Trust,
}

#[derive(Debug, Clone)]
pub(crate) enum Trust {
    /// The server has no certificates, or the peer is its own process.
    Unchecked,
    Certified(Arc<Names>),
    /// The connection is served only to say this.
    Refused(String),
}

pub(crate) struct Connection {
    stream: Box<dyn Stream>,
    peer: Peer,
    admission: Option<Admission>,
    /// Counts against a limit for as long as the connection lasts.
    _place: Box<dyn Any + Send>,
}

impl Connection {
    pub(crate) fn new(stream: impl Stream, peer: Peer, place: impl Any + Send) -> Self {
        Self { stream: Box::new(stream), peer, admission: None, _place: Box::new(place) }
    }

    /// Ends the connection once the peer's certificate has expired, or its authority is no longer trusted.
    pub(crate) fn while_it_holds(self, admission: Option<Admission>) -> Self {
        Self { admission, ..self }
    }
}

impl Connected for Connection {
    type ConnectInfo = Peer;

    fn connect_info(&self) -> Peer {
        self.peer.clone()
    }
}

impl AsyncRead for Connection {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context<'_>, into: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        // The peer calls again, with a newer certificate or to hear why it is refused.
        if self.admission.as_mut().is_some_and(|admission| !admission.holds()) {
            return Poll::Ready(Err(io::Error::other("its certificate no longer holds")));
        }
        Pin::new(&mut self.stream).poll_read(context, into)
    }
}

impl AsyncWrite for Connection {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
