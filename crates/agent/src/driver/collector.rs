//! The socket to which Open vSwitch sends its samples.

use std::collections::VecDeque;
use std::fs::{self, File};
use std::io;
use std::net::{Ipv4Addr, SocketAddr};

use flowpick_packet::IpfixDecoder;
use nix::sched::{CloneFlags, setns};
use nix::sys::socket::{setsockopt, sockopt};
use tokio::net::UdpSocket;
use tokio::net::unix::UCred;

use super::Error;
use super::attachment::Input;
use super::overflow::Overflow;
use super::senders::Senders;
use crate::counters;

/// Some seconds of samples, for when the agent gets no processor.
const BUFFER: usize = 8 << 20;

#[derive(Debug)]
pub(super) struct Collector {
    socket: UdpSocket,
    pub(super) address: SocketAddr,
    senders: Senders,
    decoder: IpfixDecoder,
    datagram: Vec<u8>,
    inputs: VecDeque<Input>,
    _overflow: Overflow,
}

impl Collector {
    /// Binds to the loopback interface that the daemon sees.
    pub(super) fn bind(daemon: Option<UCred>) -> Result<Self, Error> {
        let (user, daemon) = (daemon.map(|daemon| daemon.uid()), daemon.and_then(|daemon| daemon.pid()));
        let namespace = daemon.map(|pid| format!("/proc/{pid}/ns/net")).filter(|theirs| {
            let [theirs, ours] = [theirs, "/proc/thread-self/ns/net"].map(fs::read_link);
            matches!((theirs, ours), (Ok(theirs), Ok(ours)) if theirs != ours)
        });
        let bound = namespace.as_deref().map_or_else(bind_here, bind_in).and_then(|socket| {
            // Only a privileged process may pass the host's limit. Any other gets as much as is allowed.
            setsockopt(&socket, sockopt::RcvBufForce, &BUFFER)
                .or_else(|_| setsockopt(&socket, sockopt::RcvBuf, &BUFFER))?;
            socket.set_nonblocking(true)?;
            Ok((socket.local_addr()?, UdpSocket::from_std(socket)?))
        });
        let (address, socket) = bound.map_err(|cause| {
            Error::new(format!("cannot open a socket for Open vSwitch's samples on 127.0.0.1: {cause}"))
                .with_help("run flowpick in the network namespace of ovs-vswitchd, with the loopback interface up")
        })?;
        let neighbour = daemon.filter(|_| namespace.is_some());
        let _overflow = Overflow::watch(&socket, neighbour);
        Ok(Self {
            socket,
            address,
            senders: Senders::new(address, user, neighbour),
            decoder: IpfixDecoder::new(),
            datagram: vec![0; 1 << 16],
            inputs: VecDeque::new(),
            _overflow,
        })
    }

    /// Safe to cancel.
    pub(super) async fn next(&mut self) -> io::Result<Input> {
        loop {
            if let Some(input) = self.inputs.pop_front() {
                return Ok(input);
            }
            let before = self.decoder.counters();
            let (length, sender) = self.socket.recv_from(&mut self.datagram).await?;
            if !self.senders.admit(sender) {
                counters::FOREIGN_IPFIX.inc();
                return Ok(Input::Malformed);
            }
            self.decoder.decode(&self.datagram[..length], |record| self.inputs.push_back(Input::Record(record)));
            let after = self.decoder.counters();
            counters::MALFORMED_DATAGRAMS.add(after.malformed - before.malformed);
            counters::EVICTED_TEMPLATES.add(after.templates_evicted - before.templates_evicted);
            if after.without_template > before.without_template && after.samples == 0 {
                return Err(io::Error::other("the templates of its samples were lost"));
            }
            let lost = (after.lost + after.without_template).saturating_sub(before.lost + before.without_template);
            self.inputs.extend((lost > 0).then_some(Input::LostSamples(lost)));
            self.inputs.extend((after.malformed > before.malformed).then_some(Input::Malformed));
        }
    }
}

fn bind_here() -> io::Result<std::net::UdpSocket> {
    std::net::UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))
}

/// A socket stays in the namespace in which it was made, so one short-lived thread goes there.
fn bind_in(namespace: &str) -> io::Result<std::net::UdpSocket> {
    let namespace = File::open(namespace)?;
    let visitor = std::thread::Builder::new().spawn(move || {
        setns(namespace, CloneFlags::CLONE_NEWNET)?;
        bind_here()
    })?;
    visitor.join().map_err(|_| io::Error::other("its thread failed"))?
}
