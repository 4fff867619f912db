//! A TCP relay that can hold data back. Not every kernel has netem.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

#[derive(Clone, Default)]
pub(crate) struct Delay(Arc<AtomicU64>);

impl Delay {
    pub(crate) fn set(&self, milliseconds: u64) {
        self.0.store(milliseconds, Ordering::Relaxed);
    }

    fn get(&self) -> Duration {
        Duration::from_millis(self.0.load(Ordering::Relaxed))
    }
}

/// Both ports are on the lab's loopback. The relay lasts as long as the test program.
pub(crate) fn relay(from: u16, to: u16, delay: Delay) {
    let listener = TcpListener::bind(("127.0.0.1", from)).expect("a free port");
    thread::spawn(move || {
        for client in listener.incoming().flatten() {
            if let Ok(server) = TcpStream::connect(("127.0.0.1", to)) {
                let (client, server) = (Arc::new(client), Arc::new(server));
                carry(client.clone(), server.clone(), delay.clone());
                carry(server, client, delay.clone());
            }
        }
    });
}

fn carry(from: Arc<TcpStream>, to: Arc<TcpStream>, delay: Delay) {
    let (queue, queued) = mpsc::sync_channel::<(Instant, Vec<u8>)>(1024);
    thread::spawn(move || {
        let mut buffer = [0; 1 << 14];
        while let Ok(length @ 1..) = (&*from).read(&mut buffer)
            && queue.send((Instant::now() + delay.get(), buffer[..length].to_vec())).is_ok()
        {}
    });
    thread::spawn(move || {
        let _ = to.set_nodelay(true);
        let _ = queued.iter().try_for_each(|(due, bytes)| {
            thread::sleep(due.saturating_duration_since(Instant::now()));
            (&*to).write_all(&bytes)
        });
        to.shutdown(Shutdown::Both)
    });
}
