//! OpenFlow messages over any stream.

use std::fmt::Debug;
use std::future::poll_fn;
use std::io;
use std::net::IpAddr;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use flowpick_openflow::{DecodeError, Message, Splitter};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

/// Room for the largest plan at once. A switch that is further behind has stopped reading.
const MOST_UNSENT: usize = 32 << 20;

pub(super) trait Stream: AsyncRead + AsyncWrite + Debug + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Debug + Send + Unpin> Stream for T {}

#[derive(Debug)]
pub(super) struct Channel {
    stream: Box<dyn Stream>,
    splitter: Splitter,
    buffer: Vec<u8>,
    unsent: Vec<u8>,
    pub(super) peer: Option<IpAddr>,
}

impl Channel {
    pub(super) fn new(stream: impl Stream + 'static) -> Self {
        Self {
            stream: Box::new(stream),
            splitter: Splitter::default(),
            buffer: vec![0; 1 << 16],
            unsent: Vec::new(),
            peer: None,
        }
    }

    pub(super) fn with_peer(stream: impl Stream + 'static, peer: IpAddr) -> Self {
        Self { peer: Some(peer), ..Self::new(stream) }
    }

    /// Queues a message. It leaves while [`Self::next`] is awaited.
    pub(super) fn send(&mut self, message: &Message) -> io::Result<()> {
        if self.unsent.len() > MOST_UNSENT {
            return Err(io::Error::other("it does not read what it is sent"));
        }
        message.encode_into(&mut self.unsent).map_err(io::Error::other)
    }

    /// Safe to cancel.
    pub(super) async fn next(&mut self) -> io::Result<Result<Message, DecodeError>> {
        poll_fn(|context| {
            if let Poll::Ready(Err(error)) = self.poll_write(context) {
                return Poll::Ready(Err(error));
            }
            loop {
                if let Some(message) = self.splitter.next_message() {
                    return Poll::Ready(Ok(message));
                }
                let mut buffer = ReadBuf::new(&mut self.buffer);
                ready!(Pin::new(&mut self.stream).poll_read(context, &mut buffer))?;
                if buffer.filled().is_empty() {
                    return Poll::Ready(Err(io::Error::other("it closed the connection")));
                }
                self.splitter.push(buffer.filled());
            }
        })
        .await
    }

    fn poll_write(&mut self, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        while !self.unsent.is_empty() {
            match ready!(Pin::new(&mut self.stream).poll_write(context, &self.unsent))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                written => self.unsent.drain(..written),
            };
        }
        Pin::new(&mut self.stream).poll_flush(context)
    }
}
