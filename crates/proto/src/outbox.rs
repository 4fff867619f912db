//! The messages that wait for one link.

use std::sync::{Arc, Mutex, PoisonError};

use flowpick_link::{Down, Up};
use tokio::sync::mpsc::{self, error::TrySendError};
use tokio_stream::wrappers::ReceiverStream;
use tokio_stream::{Stream, StreamExt};

use crate::counters;

const CAPACITY: usize = 4096;

pub(crate) trait Outgoing: Send + 'static {
    /// Whether this is of the kind of which only the newest matters.
    fn is_replaceable(&self) -> bool;
}

impl Outgoing for Down {
    fn is_replaceable(&self) -> bool {
        matches!(self, Self::Plan(_))
    }
}

impl Outgoing for Up {
    fn is_replaceable(&self) -> bool {
        matches!(self, Self::Status(_))
    }
}

/// A bounded queue. Once this end is dropped, the stream gives what is left and ends.
#[derive(Debug)]
pub(crate) struct Outbox<M> {
    /// `None` keeps the place of `newest`.
    queue: mpsc::Sender<Option<M>>,
    newest: Arc<Mutex<Option<M>>>,
}

impl<M: Outgoing> Outbox<M> {
    pub(crate) fn new() -> (Self, impl Stream<Item = M> + Send + 'static) {
        let (queue, queued) = mpsc::channel::<Option<M>>(CAPACITY);
        let newest = Arc::new(Mutex::new(None));
        let outbox = Self { queue, newest: newest.clone() };
        let take_newest = move || newest.lock().unwrap_or_else(PoisonError::into_inner).take();
        (outbox, ReceiverStream::new(queued).filter_map(move |message| message.or_else(&take_newest)))
    }

    /// Returns false if the queue is full.
    pub(crate) fn push(&self, message: M) -> bool {
        let item = if message.is_replaceable() {
            if self.newest.lock().unwrap_or_else(PoisonError::into_inner).replace(message).is_some() {
                counters::SUPERSEDED_MESSAGES.inc();
                return true;
            }
            None
        } else {
            Some(message)
        };
        // A stream that has gone is reported by the link's reader.
        !matches!(self.queue.try_send(item), Err(TrySendError::Full(_)))
    }
}

#[cfg(test)]
mod tests {
    use flowpick_link::{Plan, PlanId};

    use super::*;

    fn plan(revision: u64) -> Down {
        let id = PlanId { term: 1, revision };
        Down::Plan(Arc::new(Plan { id, ..Plan::default() }))
    }

    #[tokio::test]
    async fn a_slow_stream_gets_only_the_newest_plan_and_every_other_message() {
        let (outbox, stream) = Outbox::new();
        let other = |text: &str| Down::Refused(text.to_owned());
        assert!(outbox.push(other("before")));
        assert!((1..=100_000).all(|revision| outbox.push(plan(revision))));
        assert!(outbox.push(other("after")));
        drop(outbox);
        assert_eq!(stream.collect::<Vec<_>>().await, [other("before"), plan(100_000), other("after")]);
    }
}
