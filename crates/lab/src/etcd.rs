//! A single etcd server.

use std::fs;
use std::path::PathBuf;

use crate::error::Context;
use crate::lab::find_tool;
use crate::{Lab, Process, Result};

const PORT: u16 = 2379;

#[derive(Debug)]
pub struct Etcd<'lab> {
    lab: &'lab Lab,
    flags: Vec<String>,
    server: Option<Process>,
}

impl<'lab> Etcd<'lab> {
    pub const URL: &'static str = "http://127.0.0.1:2379";

    pub(crate) fn new(lab: &'lab Lab, flags: Vec<String>) -> Result<Self> {
        let mut etcd = Self { lab, flags, server: None };
        etcd.start()?;
        Ok(etcd)
    }

    /// Starts it with whatever it had stored, and waits until it serves.
    pub fn start(&mut self) -> Result<()> {
        self.kill();
        let peer = "http://127.0.0.1:2380";
        let mut command = self.lab.command(find_tool("etcd", "etcd-server")?);
        command.arg("--data-dir").arg(self.store());
        command.args(["--listen-client-urls", Self::URL, "--advertise-client-urls", Self::URL]);
        command.args(["--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer]);
        command.args(["--initial-cluster", &format!("default={peer}")]).args(&self.flags);
        let mut server = self.lab.spawn("etcd", &mut command)?;
        server.wait_until("etcd to serve", |_| matches!(self.lab.get(PORT, "/health"), Ok((200, _))))?;
        self.server = Some(server);
        Ok(())
    }

    /// As `kill -9` does.
    pub fn kill(&mut self) {
        self.server = None;
    }

    /// Kills it, and removes all that it had stored.
    pub fn erase(&mut self) -> Result<()> {
        self.kill();
        fs::remove_dir_all(self.store()).to("remove etcd's store")
    }

    fn store(&self) -> PathBuf {
        self.lab.folder().join("etcd")
    }
}
