//! `relay SOCKET FILE` takes the place of a bridge's management socket, and passes everything on.
//!
//! Whenever `FILE` appears, its bytes go to the client between two of the switch's messages. This is a process, and not
//! a thread of the test, because flowpick collects samples in the network namespace of the process behind the socket.

use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::{env, fs, thread};

fn main() -> io::Result<()> {
    let paths: Vec<PathBuf> = env::args_os().skip(1).map(PathBuf::from).collect();
    let [socket, injection] = &paths[..] else { return Err(io::Error::other("usage: relay SOCKET FILE")) };
    let real = socket.with_extension("real");
    fs::rename(socket, &real)?;
    let listener = UnixListener::bind(socket)?;
    println!("listening");
    for client in listener.incoming() {
        let Err(end) = serve(client?, UnixStream::connect(&real)?, injection);
        eprintln!("a connection ended: {end}");
    }
    Ok(())
}

fn serve(mut client: UnixStream, mut switch: UnixStream, injection: &Path) -> io::Result<std::convert::Infallible> {
    let (mut from, mut to) = (client.try_clone()?, switch.try_clone()?);
    thread::spawn(move || (io::copy(&mut from, &mut to), to.shutdown(Shutdown::Both)));
    loop {
        let mut message = vec![0; 8];
        switch.read_exact(&mut message)?;
        message.resize(u16::from_be_bytes([message[2], message[3]]).into(), 0);
        switch.read_exact(&mut message[8..])?;
        if let Some(bytes) = fs::read(injection).ok().filter(|bytes| !bytes.is_empty()) {
            fs::remove_file(injection)?;
            client.write_all(&bytes)?;
        }
        client.write_all(&message)?;
    }
}
