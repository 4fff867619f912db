//! A test host: one end of a cable, which counts every frame that reaches it.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};

use crate::error::Context;
use crate::wire::Wire;
use crate::{Result, Tally, wait_until};

/// An EtherType for local experiments, and a payload that no other frame ends with.
const ANNOUNCEMENT: &[u8] = b"\x88\xb5a test host of flowpick's lab is on this port.";

#[derive(Debug)]
pub struct Host {
    pub(crate) wire: Arc<Wire>,
    capture: Arc<Capture>,
    thread: Option<JoinHandle<()>>,
}

#[derive(Debug, Default)]
struct Capture {
    tally: Mutex<Tally>,
    heard: AtomicBool,
    closed: AtomicBool,
}

impl Capture {
    fn run(&self, wire: &Wire) {
        let mut buffer = vec![0; 1 << 16];
        while !self.closed.load(Ordering::Relaxed) {
            match wire.receive(&mut buffer) {
                Some(frame) if frame.ends_with(ANNOUNCEMENT) => self.heard.store(true, Ordering::Relaxed),
                Some(frame) => self.tally().record(&frame),
                None => {}
            }
        }
    }

    fn tally(&self) -> MutexGuard<'_, Tally> {
        self.tally.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Host {
    pub(crate) fn open(interface: &str) -> Result<Self> {
        let wire = Arc::new(Wire::open(interface).to(format!("open a packet socket on {interface}"))?);
        let capture = Arc::new(Capture::default());
        let thread = thread::spawn({
            let (wire, capture) = (wire.clone(), capture.clone());
            move || capture.run(&wire)
        });
        Ok(Self { wire, capture, thread: Some(thread) })
    }

    /// Broadcasts until all of `others` have heard it, so that `NORMAL` knows the way here and does not flood.
    ///
    /// These frames have no IP header, and are in no tally.
    pub fn announce(&self, others: &[&Host]) -> Result<()> {
        let frame = [&[0xff; 6], &self.wire.mac, ANNOUNCEMENT].concat();
        others.iter().for_each(|host| host.capture.heard.store(false, Ordering::Relaxed));
        wait_until("a broadcast to cross the network", || {
            self.wire.send(&frame).is_ok() && others.iter().all(|host| host.capture.heard.load(Ordering::Relaxed))
        })
    }

    /// All that has arrived so far.
    pub fn received(&self) -> Tally {
        self.inspect(Tally::clone)
    }

    /// Reads the tally without copying it.
    pub fn inspect<T>(&self, read: impl FnOnce(&Tally) -> T) -> T {
        read(&self.capture.tally())
    }

    /// All that has arrived, once that is `packets` frames. If some were lost it gives up, and the tally shows it.
    pub fn wait_for(&self, packets: u64) -> Tally {
        let _ = wait_until("the last frames", || self.inspect(|tally| tally.total.packets >= packets));
        self.received()
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        self.capture.closed.store(true, Ordering::Relaxed);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}
