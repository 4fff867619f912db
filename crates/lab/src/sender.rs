//! Sends frames on time, and no faster than the switches take them.

use std::fs;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant, SystemTime};

use crate::error::Context;
use crate::wire::Wire;
use crate::{Error, Host, PATIENCE, Result, Tally};

const TICK: Duration = Duration::from_millis(1);
/// Frames sent between two looks at the queues.
const BURST: u64 = 16;
/// A port of Open vSwitch has a socket buffer of 208 KiB, which must also hold a burst and a batch in transit.
const MOST_QUEUED_BYTES: u64 = 80 << 10;

pub(crate) struct Departure {
    pub(crate) time: Duration,
    pub(crate) wire: Arc<Wire>,
    pub(crate) frame: Vec<u8>,
    pub(crate) log: Option<SendLog>,
}

/// When frames really left, which on a busy machine is later than their timetable says.
#[derive(Debug, Clone, Default)]
pub struct SendLog(Arc<Mutex<Vec<SystemTime>>>);

impl SendLog {
    pub fn times(&self) -> Vec<SystemTime> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    fn note(&self) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).push(SystemTime::now());
    }
}

/// Traffic on its way. Dropping it stops the traffic.
#[derive(Debug)]
pub struct Sender {
    stopped: Arc<AtomicBool>,
    thread: Option<JoinHandle<Result<Tally>>>,
}

impl Sender {
    /// Sends ready-made frames, evenly spaced.
    pub fn replay(from: &Host, frames: impl Iterator<Item = Vec<u8>> + Send + 'static, a_second: u32) -> Result<Self> {
        let (wire, gap) = (from.wire.clone(), Duration::from_secs(1) / a_second.max(1));
        Self::start(frames.zip(0..).map(move |(frame, index)| Departure {
            time: gap * index,
            wire: wire.clone(),
            frame,
            log: None,
        }))
    }

    pub(crate) fn start(departures: impl Iterator<Item = Departure> + Send + 'static) -> Result<Self> {
        let stopped = Arc::new(AtomicBool::new(false));
        let flag = stopped.clone();
        let thread = thread::Builder::new().spawn(move || send(departures, &flag)).to("start the sender")?;
        Ok(Self { stopped, thread: Some(thread) })
    }

    pub fn is_finished(&self) -> bool {
        self.thread.as_ref().is_none_or(JoinHandle::is_finished)
    }

    /// Waits for the last frame to leave, and returns what was sent.
    pub fn finish(mut self) -> Result<Tally> {
        match self.thread.take().map(JoinHandle::join) {
            Some(Ok(sent)) => sent,
            Some(Err(panic)) => std::panic::resume_unwind(panic),
            None => Ok(Tally::default()),
        }
    }

    /// Stops early, and returns what was sent.
    pub fn stop(self) -> Result<Tally> {
        self.stopped.store(true, Ordering::Relaxed);
        self.finish()
    }
}

impl Drop for Sender {
    fn drop(&mut self) {
        self.stopped.store(true, Ordering::Relaxed);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

fn send(departures: impl Iterator<Item = Departure>, stopped: &AtomicBool) -> Result<Tally> {
    let start = Instant::now();
    let mut sent = Tally::default();
    for Departure { time, wire, frame, log } in departures {
        while start.elapsed() < time && !stopped.load(Ordering::Relaxed) {
            thread::sleep(TICK);
        }
        if stopped.load(Ordering::Relaxed) {
            break;
        }
        if sent.total.packets % BURST == 0 {
            wait_for_room()?;
        }
        log.iter().for_each(SendLog::note);
        wire.send(&frame).to(format!("send a frame of {} bytes", frame.len()))?;
        sent.record(&frame);
    }
    Ok(sent)
}

/// On a busy machine a switch goes without the processor for longer than its buffers last. Holding back meanwhile means
/// that a frame that is missing at the far end was dropped by a rule, and not by the scheduler.
fn wait_for_room() -> Result<()> {
    let start = Instant::now();
    while queued_bytes()? > MOST_QUEUED_BYTES {
        if start.elapsed() > PATIENCE {
            return Err(Error::Timeout { what: "the switches to take more frames".to_owned(), limit: PATIENCE });
        }
        thread::sleep(TICK / 4);
    }
    Ok(())
}

/// The sum of the column `Rmem` over all packet sockets of this namespace.
fn queued_bytes() -> Result<u64> {
    let table = fs::read_to_string("/proc/thread-self/net/packet").to("read the list of packet sockets")?;
    Ok(table.lines().filter_map(|line| line.split_whitespace().nth(6)?.parse::<u64>().ok()).sum())
}
