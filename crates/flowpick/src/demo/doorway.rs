//! Lets a browser on this machine reach the root, which is inside the private network.

use std::io;
use std::net::{Ipv4Addr, Shutdown, TcpListener, TcpStream};
use std::thread;

/// Not 8400, which a real flowpick on the same machine may want at any time.
const USUAL_PORT: u16 = 8440;

/// A port on the machine's own loopback. A socket stays in the namespace in which it was made.
#[derive(Debug)]
pub(super) struct Doorway(TcpListener);

impl Doorway {
    /// Must be called before the lab is entered.
    pub(super) fn bind() -> io::Result<Self> {
        let bind = |port| TcpListener::bind((Ipv4Addr::LOCALHOST, port));
        bind(USUAL_PORT).or_else(|_| bind(0)).map(Self)
    }

    /// Must be called inside the lab. From now on each connection leads to `port` there. Returns the URL.
    pub(super) fn lead_to(self, port: u16) -> io::Result<String> {
        let url = format!("http://{}", self.0.local_addr()?);
        thread::Builder::new().spawn(move || {
            for outside in self.0.incoming().flatten() {
                // A connection that fails is closed, and the page tries again.
                let _ = join(outside, port);
            }
        })?;
        Ok(url)
    }
}

fn join(outside: TcpStream, port: u16) -> io::Result<()> {
    let inside = TcpStream::connect((Ipv4Addr::LOCALHOST, port))?;
    for (mut from, mut to) in [(outside.try_clone()?, inside.try_clone()?), (inside, outside)] {
        to.set_nodelay(true)?;
        thread::Builder::new().spawn(move || {
            let _ = io::copy(&mut from, &mut to);
            let _ = to.shutdown(Shutdown::Write);
        })?;
    }
    Ok(())
}
