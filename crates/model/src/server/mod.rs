//! A model switch behind a TCP socket, on the real clock.

mod session;

use std::io;
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant, SystemTime};

use flowpick_detect::Timestamp;
use flowpick_packet::Headers;

use self::session::Session;
use crate::datapath::Connection;
use crate::{Departure, Switch};

const TICK: Duration = Duration::from_millis(1);
const REDIAL: Duration = Duration::from_millis(50);
const MAX_SESSIONS: usize = 16;

/// Serves its switch from a thread of its own, until it is dropped.
#[derive(Debug)]
pub struct Server {
    shared: Arc<Mutex<Shared>>,
    address: SocketAddr,
    thread: Option<JoinHandle<()>>,
}

#[derive(Debug)]
struct Shared {
    switch: Switch,
    sessions: Vec<Session>,
    next_connection: Connection,
    started: (Instant, Timestamp),
    served: Instant,
    stopped: bool,
}

impl Server {
    /// Accepts controllers. Port 0 takes any free port.
    pub fn listen(switch: Switch, address: SocketAddr) -> io::Result<Self> {
        let listener = TcpListener::bind(address)?;
        listener.set_nonblocking(true)?;
        Self::start(switch, listener.local_addr()?, move |sessions| {
            listener.accept().ok().filter(|_| sessions < MAX_SESSIONS).map(|(stream, _)| stream)
        })
    }

    /// Connects to a controller, and again whenever the connection is lost.
    pub fn dial(switch: Switch, controller: SocketAddr) -> io::Result<Self> {
        let mut next_try = Instant::now();
        Self::start(switch, controller, move |sessions| {
            if sessions > 0 || Instant::now() < next_try {
                return None;
            }
            next_try = Instant::now() + REDIAL;
            TcpStream::connect_timeout(&controller, Duration::from_secs(1)).ok()
        })
    }

    /// Where the server listens, or dials.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Gives the switch a packet, and tells where it left.
    pub fn inject(&self, in_port: u32, headers: &Headers) -> Vec<Departure> {
        self.with(|switch, now| switch.handle_packet(now, in_port, headers).to_vec())
    }

    /// Lends out the switch, with the time by its clock.
    pub fn with<T>(&self, visit: impl FnOnce(&mut Switch, Timestamp) -> T) -> T {
        let mut shared = lock(&self.shared);
        // The lock is not fair, so a caller that injects without pause could starve the server's own thread.
        if shared.served.elapsed() > TICK {
            shared.serve();
        }
        let now = shared.now();
        shared.switch.handle_timeout(now);
        visit(&mut shared.switch, now)
    }

    /// Closes every connection. The rules stay.
    pub fn disconnect(&self) {
        lock(&self.shared).sessions.clear();
    }

    fn start(
        switch: Switch,
        address: SocketAddr,
        mut connect: impl FnMut(usize) -> Option<TcpStream> + Send + 'static,
    ) -> io::Result<Self> {
        let (served, sessions) = (Instant::now(), Vec::new());
        let started = (served, SystemTime::now().into());
        let shared = Shared { switch, sessions, next_connection: 1, started, served, stopped: false };
        let shared = Arc::new(Mutex::new(shared));
        let state = Arc::clone(&shared);
        let thread = thread::Builder::new().name("model switch".to_owned()).spawn(move || {
            let mut sessions = 0;
            loop {
                let stream = connect(sessions);
                let mut shared = lock(&state);
                if shared.stopped {
                    return;
                }
                if let Some(stream) = stream {
                    shared.open(stream);
                }
                shared.serve();
                sessions = shared.sessions.len();
                drop(shared);
                thread::sleep(TICK);
            }
        })?;
        Ok(Self { shared, address, thread: Some(thread) })
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        lock(&self.shared).stopped = true;
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

fn lock(shared: &Mutex<Shared>) -> MutexGuard<'_, Shared> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Shared {
    fn now(&self) -> Timestamp {
        self.started.1 + self.started.0.elapsed()
    }

    fn open(&mut self, stream: TcpStream) {
        if self.sessions.is_empty() {
            self.switch.datapath.wanted = None;
        }
        self.sessions.extend(Session::new(self.next_connection, stream).ok());
        self.next_connection += 1;
    }

    fn serve(&mut self) {
        let now = self.now();
        self.served = Instant::now();
        self.switch.handle_timeout(now);
        for session in &mut self.sessions {
            session.receive(now, &mut self.switch);
        }
        while let Some((connection, message)) = self.switch.datapath.outputs.pop_front() {
            for session in &mut self.sessions {
                match connection {
                    Some(connection) if connection != session.connection => {}
                    None if !session.takes_events() => self.switch.datapath.shed += 1,
                    _ => session.send(&message),
                }
            }
        }
        self.sessions.retain_mut(Session::flush);
    }
}
