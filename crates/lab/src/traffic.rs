//! A timetable of frames.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use crate::sender::Departure;
use crate::wire::Wire;
use crate::{Flow, Host, Result, SendLog, Sender};

#[derive(Debug, Default)]
pub struct Traffic {
    streams: Vec<Stream>,
    log: Option<SendLog>,
}

#[derive(Debug)]
struct Stream {
    from: Arc<Wire>,
    to: [u8; 6],
    flow: Flow,
    packets: u32,
    first: Duration,
    gap: Duration,
    log: Option<SendLog>,
}

impl Traffic {
    /// Spreads `packets` frames of a flow evenly over a span of time, which counts from [`play`](Self::play).
    pub fn add(&mut self, from: &Host, to: &Host, flow: Flow, packets: u32, span: Range<Duration>) -> &mut Self {
        if let Some(gap) = span.end.saturating_sub(span.start).checked_div(packets) {
            // Each at a phase of its own, or thousands of small flows would send in the same instant.
            let first = span.start + gap.mul_f64(rand::random());
            let (from, to, log) = (from.wire.clone(), to.wire.mac, self.log.clone());
            self.streams.push(Stream { from, to, flow, packets, first, gap, log });
        }
        self
    }

    /// Chooses the log for the frames that are added from now on.
    pub fn log_to(&mut self, log: Option<&SendLog>) {
        self.log = log.cloned();
    }

    /// Starts sending, on a thread of its own.
    pub fn play(self) -> Result<Sender> {
        let streams = self.streams;
        let mut due: BinaryHeap<_> =
            streams.iter().enumerate().map(|(index, stream)| Reverse((stream.first, index, 0))).collect();
        Sender::start(std::iter::from_fn(move || {
            let Reverse((time, index, sequence)) = due.pop()?;
            let stream = &streams[index];
            if sequence + 1 < stream.packets {
                due.push(Reverse((time + stream.gap, index, sequence + 1)));
            }
            let frame = stream.flow.frame(stream.from.mac, stream.to, sequence);
            Some(Departure { time, wire: stream.from.clone(), frame, log: stream.log.clone() })
        }))
    }
}
