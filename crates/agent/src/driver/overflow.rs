//! Counts the datagrams that the kernel drops because a socket is not read fast enough.

use std::fs::{self, File};
use std::io::{self, Read, Seek};
use std::net::UdpSocket;
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::time::Duration;

use tokio::task::{AbortHandle, spawn_blocking};

use crate::counters;

const PERIOD: Duration = Duration::from_secs(1);

/// Watches one socket until it is dropped.
#[derive(Debug)]
pub(super) struct Overflow(Option<AbortHandle>);

impl Overflow {
    /// The socket is in the network namespace of process `neighbour`, or else in this thread's.
    pub(super) fn watch(socket: &UdpSocket, neighbour: Option<i32>) -> Self {
        let table = Table::open(socket, neighbour)
            .inspect_err(|cause| tracing::warn!("cannot count the samples that the kernel drops: {cause}"));
        Self(table.ok().map(|table| tokio::spawn(table.follow()).abort_handle()))
    }
}

impl Drop for Overflow {
    fn drop(&mut self) {
        self.0.iter().for_each(AbortHandle::abort);
    }
}

/// The kernel's list of UDP sockets. `SO_RXQ_OVFL` would tell of a drop only with the next datagram that gets through.
#[derive(Debug)]
struct Table {
    file: File,
    inode: String,
    counted: u32,
}

impl Table {
    fn open(socket: &UdpSocket, neighbour: Option<i32>) -> io::Result<Self> {
        let process = neighbour.map_or_else(|| "thread-self".to_owned(), |pid| pid.to_string());
        let family = if socket.local_addr()?.is_ipv4() { "udp" } else { "udp6" };
        let inode = fs::metadata(format!("/proc/self/fd/{}", socket.as_raw_fd()))?.ino().to_string();
        Ok(Self { file: File::open(format!("/proc/{process}/net/{family}"))?, inode, counted: 0 })
    }

    async fn follow(mut self) {
        loop {
            tokio::time::sleep(PERIOD).await;
            // The list is long on a busy host.
            let Ok((drops, table)) = spawn_blocking(move || (self.new_drops(), self)).await else { return };
            counters::KERNEL_DROPS.add(drops.unwrap_or(0).into());
            self = table;
        }
    }

    fn new_drops(&mut self) -> Option<u32> {
        let mut text = String::new();
        self.file.rewind().and_then(|()| self.file.read_to_string(&mut text)).ok()?;
        let line = text.lines().find(|line| line.split_whitespace().nth(9) == Some(&self.inode))?;
        let drops: u32 = line.split_whitespace().nth(12)?.parse().ok()?;
        Some(drops.wrapping_sub(std::mem::replace(&mut self.counted, drops)))
    }
}

#[cfg(test)]
mod tests {
    use nix::sys::socket::{setsockopt, sockopt};

    use super::*;

    #[test]
    fn what_a_full_socket_does_not_deliver_is_counted_once() -> io::Result<()> {
        let socket = UdpSocket::bind("127.0.0.1:0")?;
        setsockopt(&socket, sockopt::RcvBuf, &8192)?;
        let mut table = Table::open(&socket, None)?;
        let sender = UdpSocket::bind("127.0.0.1:0")?;
        for _ in 0..200 {
            sender.send_to(&[0; 1000], socket.local_addr()?)?;
        }
        socket.peek(&mut [0])?;
        socket.set_nonblocking(true)?;
        let delivered = std::iter::from_fn(|| socket.recv(&mut [0; 1000]).ok()).count() as u32;
        assert!(delivered < 100);
        assert_eq!([table.new_drops(), table.new_drops()], [Some(200 - delivered), Some(0)]);
        Ok(())
    }
}
