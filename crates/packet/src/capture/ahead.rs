//! Reads and parses a capture on a thread of its own.

use std::io;
use std::sync::mpsc::{self, Receiver, Sender, SyncSender};
use std::thread::{self, JoinHandle};

use flowpick_detect::Timestamp;

use super::{Capture, CaptureError, UnknownLink};
use crate::Headers;

const BATCH: usize = 8192;
const WAITING_BATCHES: usize = 8;

/// Packets in the capture's order, with what their reader noticed of them.
#[derive(Debug, Default)]
pub struct Batch {
    pub packets: Vec<(Timestamp, Headers)>,
    /// How many have no key.
    pub without_ip: usize,
    /// Whether any is earlier than the one before it.
    pub disordered: bool,
    /// [`Capture::bytes_read`] after the last.
    pub bytes_read: u64,
}

type Ending = (Result<(), CaptureError>, Vec<UnknownLink>);

/// Dropping it does not wait for the thread, which may itself be waiting for a pipe.
#[derive(Debug)]
pub struct ReadAhead {
    current: Batch,
    full: Receiver<Batch>,
    used: Sender<Batch>,
    thread: JoinHandle<Ending>,
}

impl ReadAhead {
    pub fn start(capture: Capture) -> io::Result<Self> {
        let ((filled, full), (used, spare)) = (mpsc::sync_channel(WAITING_BATCHES), mpsc::channel());
        let thread = thread::Builder::new().name("capture".to_owned()).spawn(move || read(capture, &filled, &spare))?;
        Ok(Self { current: Batch::default(), full, used, thread })
    }

    /// The caller may keep the packets, and leave another vector to be filled in their place.
    pub fn next_batch(&mut self) -> Option<&mut Batch> {
        let _ = self.used.send(std::mem::take(&mut self.current));
        self.current = self.full.recv().ok()?;
        Some(&mut self.current)
    }

    /// After the last batch: how the capture ended, and [`Capture::unknown_links`].
    pub fn finish(self) -> Ending {
        drop(self.full);
        self.thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}

fn read(mut capture: Capture, filled: &SyncSender<Batch>, spare: &Receiver<Batch>) -> Ending {
    loop {
        let mut batch = Batch { packets: spare.try_recv().unwrap_or_default().packets, ..Batch::default() };
        let more = fill(&mut capture, &mut batch);
        batch.bytes_read = capture.bytes_read();
        if filled.send(batch).is_err() || !matches!(more, Ok(true)) {
            return (more.map(drop), capture.unknown_links());
        }
    }
}

/// Says whether the capture may have more. From a pipe, a batch ends early so that its packets do not wait for others.
fn fill(capture: &mut Capture, batch: &mut Batch) -> Result<bool, CaptureError> {
    let (is_pipe, read_before) = (capture.size.is_none(), capture.bytes_read());
    let mut latest = Timestamp(0);
    batch.packets.clear();
    batch.packets.reserve_exact(BATCH);
    while batch.packets.len() < BATCH {
        let Some(frame) = capture.next_frame()? else { return Ok(false) };
        let (_, headers) = batch.packets.push_mut((frame.time, Headers { length: frame.length, ..Headers::default() }));
        headers.read(frame.link, frame.data);
        batch.without_ip += usize::from(headers.key.is_none());
        batch.disordered |= frame.time < std::mem::replace(&mut latest, frame.time);
        if is_pipe && (capture.input.is_drained() || capture.bytes_read() != read_before) {
            break;
        }
    }
    Ok(true)
}
