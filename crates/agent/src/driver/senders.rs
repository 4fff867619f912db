//! Tells Open vSwitch's datagrams from those of the host's other processes, which can all reach a loopback port.
//!
//! A sample carries no proof of its sender, but the kernel lists who owns each socket. Open vSwitch sends from one that
//! is connected to the collector. Its user and root could change the switch anyway, so nobody else is believed.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

/// So that a flood from a stranger does not have the list read for each datagram.
const FRESH: Duration = Duration::from_millis(100);
const ROOT: u32 = 0;

#[derive(Debug)]
pub(super) struct Senders {
    /// The kernel's list of UDP sockets.
    list: Option<File>,
    collector: SocketAddr,
    user: u32,
    known: Vec<SocketAddr>,
    /// When the list was last read in vain.
    read: Option<Instant>,
    warned: bool,
}

impl Senders {
    /// The collector is in the network namespace of process `neighbour`, or else in this thread's.
    pub(super) fn new(collector: SocketAddr, user: Option<u32>, neighbour: Option<i32>) -> Self {
        let path = neighbour.map_or("/proc/thread-self/net/udp".to_owned(), |pid| format!("/proc/{pid}/net/udp"));
        let warn = |cause: &io::Error| tracing::warn!("samples are taken from any local process: {path}: {cause}");
        let list = File::open(&path).inspect_err(warn).ok();
        Self { list, collector, user: user.unwrap_or(ROOT), known: Vec::new(), read: None, warned: false }
    }

    pub(super) fn admit(&mut self, sender: SocketAddr) -> bool {
        let Some(list) = self.list.as_mut().filter(|_| !self.known.contains(&sender)) else { return true };
        if self.known.is_empty() || self.read.is_none_or(|read| read.elapsed() > FRESH) {
            let mut text = String::new();
            if list.rewind().and_then(|()| list.read_to_string(&mut text)).is_ok() {
                self.known = connected(&text, self.collector, self.user);
            }
            self.read = (!self.known.contains(&sender)).then(Instant::now);
        }
        let admitted = self.known.contains(&sender);
        if !admitted && !std::mem::replace(&mut self.warned, true) {
            tracing::warn!("dropping samples from {sender}, which is not Open vSwitch");
        }
        admitted
    }
}

/// The addresses of the sockets in `list` that `user` or root has connected to `collector`.
fn connected(list: &str, collector: SocketAddr, user: u32) -> Vec<SocketAddr> {
    let entry = |line: &str| {
        let mut columns = line.split_whitespace();
        let (own, peer, owner) = (address(columns.nth(1)?)?, address(columns.next()?)?, columns.nth(4)?.parse().ok()?);
        (peer == collector && [user, ROOT].contains(&owner)).then_some(own)
    };
    list.lines().filter_map(entry).collect()
}

fn address(text: &str) -> Option<SocketAddr> {
    let (host, port) = text.split_once(':')?;
    Some((u32::from_str_radix(host, 16).ok()?.to_ne_bytes(), u16::from_str_radix(port, 16).ok()?).into())
}

#[cfg(test)]
mod tests {
    use std::net::UdpSocket;

    use super::*;

    #[test]
    fn only_a_connected_socket_of_the_daemons_user_is_believed() -> io::Result<()> {
        let [collector, switch, loose] = [(); 3].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
        let (address, user) = (collector.local_addr()?, nix::unistd::geteuid().as_raw());
        switch.connect(address)?;
        let mut senders = Senders::new(address, Some(user), None);
        assert!(!senders.admit(loose.local_addr()?));
        assert!(senders.admit(switch.local_addr()?));

        let host = u32::from_ne_bytes([127, 0, 0, 1]);
        let line = |port: u16, owner| format!("7: {host:08X}:{port:04X} {host:08X}:1283 01 0:0 00:0 0 {owner} 0 99\n");
        let list = [line(1, 0), line(2, 105), line(3, 1000)].concat();
        let believed = connected(&list, ([127, 0, 0, 1], 4739).into(), 105);
        assert_eq!(believed.iter().map(SocketAddr::port).collect::<Vec<_>>(), [1, 2]);
        Ok(())
    }
}
