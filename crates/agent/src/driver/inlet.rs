//! A socket that takes datagrams of samples from the expected senders, many at a time.

use std::fs::{self, File};
use std::io::{self, IoSliceMut};
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::time::Duration;

use ipnet::IpNet;
use nix::sched::{CloneFlags, setns};
use nix::sys::socket::{MsgFlags, MultiHeaders, SockaddrStorage, getsockopt, recvmmsg, setsockopt, sockopt};
use tokio::net::unix::UCred;
use tokio::time::Instant;

use super::overflow::Overflow;
use super::senders::Senders;

/// Some seconds of samples, for when the agent gets no processor.
const BUFFER: usize = 8 << 20;
/// After this many datagrams, timers and the switch's connection get their turn.
const BATCH: usize = 128;
/// Room for any datagram. Only the pages that one has touched take memory, and an odd size spreads them over the cache.
const ROOM: usize = (1 << 16) + 1472;
/// For how long datagrams gather in a busy socket. A sample may lead to a count rule, and the sooner the better.
const GATHERING: Duration = Duration::from_millis(5);

/// Whose datagrams are taken.
#[derive(Debug)]
pub(super) enum Expected {
    Loopback,
    Networks(Vec<IpNet>),
    Daemon(Senders),
}

impl Expected {
    pub(super) fn address(address: IpAddr) -> Self {
        if address.is_loopback() { Self::Loopback } else { Self::Networks(vec![address.into()]) }
    }

    fn admit(&mut self, sender: SocketAddr) -> bool {
        match self {
            Self::Loopback => sender.ip().is_loopback(),
            Self::Networks(networks) => networks.iter().any(|network| network.contains(&sender.ip())),
            Self::Daemon(senders) => senders.admit(sender),
        }
    }
}

#[derive(Debug)]
pub(super) struct Inlet {
    socket: UdpSocket,
    /// A second handle, which the runtime watches only while the socket is empty. Otherwise each datagram would wake a
    /// thread, also in a pause.
    watched: Option<tokio::net::UdpSocket>,
    unwatched: Option<UdpSocket>,
    pub(super) address: SocketAddr,
    pub(super) expected: Expected,
    /// For how long datagrams are left to gather once the socket has been emptied, and when that ends.
    pause: Duration,
    resume: Option<Instant>,
    bytes: Vec<u8>,
    /// The last batch: each sender, and where its datagram is in `bytes`.
    taken: Vec<(IpAddr, Range<usize>)>,
    /// The senders of the datagrams that were left out of it.
    pub(super) refused: Vec<IpAddr>,
    _overflow: Overflow,
}

impl Inlet {
    /// Binds in the network namespace of `daemon`, if there is one. Without `expected`, only it may send.
    pub(super) fn bind(address: SocketAddr, daemon: Option<UCred>, expected: Option<Expected>) -> io::Result<Self> {
        let namespace = |process: &str| fs::read_link(format!("/proc/{process}/ns/net"));
        let neighbour = daemon.and_then(|daemon| daemon.pid()).filter(|pid| {
            matches!((namespace(&pid.to_string()), namespace("thread-self")), (Ok(theirs), Ok(ours)) if theirs != ours)
        });
        let socket = neighbour.map_or_else(|| UdpSocket::bind(address), |pid| bind_beside(pid, address))?;
        // Only a privileged process may pass the host's limit. Any other gets as much as is allowed.
        setsockopt(&socket, sockopt::RcvBufForce, &BUFFER)
            .or_else(|_| setsockopt(&socket, sockopt::RcvBuf, &BUFFER))?;
        socket.set_nonblocking(true)?;
        let address = socket.local_addr()?;
        let only_daemon = || Expected::Daemon(Senders::new(address, daemon.map(|daemon| daemon.uid()), neighbour));
        let inlet = Self {
            _overflow: Overflow::watch(&socket, neighbour),
            socket,
            watched: None,
            unwatched: None,
            address,
            expected: expected.unwrap_or_else(only_daemon),
            pause: Duration::ZERO,
            resume: None,
            bytes: vec![0; BATCH * ROOM],
            taken: Vec::new(),
            refused: Vec::new(),
        };
        Ok(inlet.gathering(GATHERING))
    }

    /// Waking up costs more than reading a datagram, so a busy socket is read only every `pause`. Where the host allows
    /// only a small buffer, that is shortened to fit.
    pub(super) fn gathering(self, pause: Duration) -> Self {
        let granted = getsockopt(&self.socket, sockopt::RcvBuf).unwrap_or(0).min(BUFFER);
        Self { pause: pause.mul_f64(granted as f64 / BUFFER as f64), ..self }
    }

    /// Ends a pause within `time`.
    pub(super) fn resume_within(&mut self, time: Duration) {
        self.resume = self.resume.map(|resume| resume.min(Instant::now() + time.min(self.pause)));
    }

    /// Waits for the next batch. Safe to cancel.
    pub(super) async fn receive(&mut self) -> io::Result<()> {
        match self.resume {
            Some(resume) => tokio::time::sleep_until(resume).await,
            None => tokio::task::coop::consume_budget().await,
        }
        self.resume = None;
        let count = loop {
            if let Some(watched) = &self.watched {
                watched.readable().await?;
                self.unwatched = self.watched.take().map(tokio::net::UdpSocket::into_std).transpose()?;
            }
            match self.read() {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                    let handle = self.unwatched.take().map_or_else(|| self.socket.try_clone(), Ok)?;
                    self.watched = Some(tokio::net::UdpSocket::from_std(handle)?);
                }
                count => break count?,
            }
        };
        self.resume = (count < BATCH && !self.pause.is_zero()).then(|| Instant::now() + self.pause);
        Ok(())
    }

    /// Reads a batch, and returns its size.
    fn read(&mut self) -> io::Result<usize> {
        let Self { socket, expected, bytes, taken, refused, .. } = self;
        let mut headers = MultiHeaders::<SockaddrStorage>::preallocate(BATCH, None);
        let mut rooms: Vec<_> = bytes.chunks_mut(ROOM).map(|room| [IoSliceMut::new(room)]).collect();
        let messages = recvmmsg(socket.as_raw_fd(), &mut headers, &mut rooms, MsgFlags::empty(), None)?;
        taken.clear();
        refused.clear();
        for (start, message) in (0..).step_by(ROOM).zip(messages) {
            match message.address.as_ref().and_then(plain) {
                Some(sender) if expected.admit(sender) => taken.push((sender.ip(), start..start + message.bytes)),
                sender => refused.extend(sender.map(|sender| sender.ip())),
            }
        }
        Ok(taken.len() + refused.len())
    }

    /// The last batch, with each datagram's sender.
    pub(super) fn datagrams(&self) -> impl Iterator<Item = (IpAddr, &[u8])> {
        self.taken.iter().map(|(sender, place)| (*sender, &self.bytes[place.clone()]))
    }
}

fn plain(address: &SockaddrStorage) -> Option<SocketAddr> {
    let v4 = address.as_sockaddr_in().map(|v4| (v4.ip(), v4.port()).into());
    v4.or_else(|| address.as_sockaddr_in6().map(|v6| (v6.ip().to_canonical(), v6.port()).into()))
}

/// A socket stays in the namespace in which it was made, so one short-lived thread goes to that of process `pid`.
fn bind_beside(pid: i32, address: SocketAddr) -> io::Result<UdpSocket> {
    let namespace = File::open(format!("/proc/{pid}/ns/net"))?;
    let visitor = std::thread::Builder::new().spawn(move || {
        setns(namespace, CloneFlags::CLONE_NEWNET)?;
        UdpSocket::bind(address)
    })?;
    visitor.join().map_err(|_| io::Error::other("its thread failed"))?
}
