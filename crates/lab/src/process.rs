//! A child process whose output is kept, and which does not outlive its handle.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::error::Context;
use crate::{Error, Result, wait_for};

const LAST_LINES: usize = 30;

#[derive(Debug)]
pub struct Process {
    name: String,
    child: Child,
    stdout: PathBuf,
    stderr: PathBuf,
}

impl Process {
    pub(crate) fn spawn(name: &str, command: &mut Command, folder: &Path) -> Result<Self> {
        // A name comes up again when a process is restarted, and each life has its own files.
        let create = |suffix: &str| -> std::io::Result<(File, PathBuf)> {
            Ok(tempfile::Builder::new().prefix(&format!("{name}-")).suffix(suffix).tempfile_in(folder)?.keep()?)
        };
        let (out, stdout) = create(".out").to(format!("create a file for the output of {name}"))?;
        let (log, stderr) = create(".log").to(format!("create a file for the log of {name}"))?;
        let child = command.stdout(out).stderr(log).spawn().to(format!("start {name}"))?;
        Ok(Self { name: name.to_owned(), child, stdout, stderr })
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Its standard output so far.
    pub fn output(&self) -> String {
        read(&self.stdout)
    }

    /// Its standard error so far.
    pub fn log(&self) -> String {
        read(&self.stderr)
    }

    /// An error, with the end of its log, if it has exited.
    pub fn check_running(&mut self) -> Result<()> {
        match self.status() {
            None => Ok(()),
            Some(status) => {
                Err(Error::Command { command: self.name.clone(), output: format!("{status}\n{}", self.tail()) })
            }
        }
    }

    /// Waits until `holds`, and gives up at once if the process exits.
    pub fn wait_until(&mut self, what: &str, mut holds: impl FnMut(&Self) -> bool) -> Result<()> {
        wait_for(what, || if holds(self) { Some(Ok(())) } else { self.check_running().err().map(Err) })?
    }

    pub fn wait_for_exit(&mut self) -> Result<ExitStatus> {
        wait_for(&format!("{} to exit", self.name), || self.status())
    }

    pub fn signal(&mut self, signal: Signal) -> Result<()> {
        // Once it has been reaped, its id may be someone else's.
        if self.status().is_some() {
            return Ok(());
        }
        kill(Pid::from_raw(self.id().cast_signed()), signal).to(format!("send {signal} to {}", self.name))
    }

    /// Sends a signal, and waits for the exit.
    pub fn stop(&mut self, signal: Signal) -> Result<ExitStatus> {
        self.signal(signal)?;
        self.wait_for_exit()
    }

    fn status(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().ok().flatten()
    }

    fn tail(&self) -> String {
        let log = self.log();
        let lines: Vec<&str> = log.lines().collect();
        lines[lines.len().saturating_sub(LAST_LINES)..].join("\n")
    }
}

fn read(path: &Path) -> String {
    String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).into_owned()
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        // The logs go with the lab's folder, so this is a failed test's last chance to show them.
        if std::thread::panicking() {
            eprintln!("---- end of the log of {} ----\n{}", self.name, self.tail());
        }
    }
}
