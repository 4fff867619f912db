//! The namespace and the folder in which everything else lives.

use std::env;
use std::ffi::OsStr;
use std::fs::File;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use tempfile::TempDir;

use crate::error::Context;
use crate::namespace::Namespace;
use crate::{Error, Etcd, OpenVswitch, Process, Result, or_skip};

/// A private network.
///
/// The thread that creates it is inside it until it is dropped, and so are the threads and processes that this thread
/// starts meanwhile. Their loopback is the lab's own, so every port on it is free.
#[derive(Debug)]
pub struct Lab {
    folder: TempDir,
    sweeper: Child,
    setpriv: PathBuf,
    _namespace: Namespace,
    turn: Option<File>,
}

impl Lab {
    /// Without root's rights, this has to be called before the process starts its second thread.
    pub fn new() -> Result<Self> {
        let setpriv = find_tool("setpriv", "util-linux")?;
        let namespace = Namespace::enter()?;
        let folder = TempDir::with_prefix("flowpick-lab-").to("create a temporary folder")?;
        let sweeper = start_sweeper(folder.path())?;
        let lab = Self { folder, sweeper, setpriv, _namespace: namespace, turn: None };
        lab.ip(&["link", "set", "lo", "up"])?;
        Ok(lab)
    }

    /// A lab for a test, or `None` if the test is skipped. Tests take turns, so that none disturbs another's traffic.
    pub fn for_test() -> Option<Self> {
        let turn = or_skip(take_turn())?;
        let mut lab = or_skip(Self::new())?;
        lab.turn = Some(turn);
        Some(lab)
    }

    /// Holds sockets, logs and stores, and is `OVS_RUNDIR`.
    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    pub fn open_vswitch(&self) -> Result<OpenVswitch<'_>> {
        OpenVswitch::new(self)
    }

    pub fn etcd(&self) -> Result<Etcd<'_>> {
        self.etcd_with(Vec::new())
    }

    pub fn etcd_with(&self, flags: Vec<String>) -> Result<Etcd<'_>> {
        Etcd::new(self, flags)
    }

    /// A command that sees only the lab's Open vSwitch, and that the kernel kills when this thread ends.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(&self.setpriv);
        command.args(["--pdeathsig", "KILL", "--"]).arg(program);
        let foreign =
            |name: &str| ["FLOWPICK_", "ETCD_", "OTEL_", "OVS_"].iter().any(|prefix| name.starts_with(prefix));
        for (name, _) in env::vars_os() {
            let text = name.to_string_lossy().to_uppercase();
            if foreign(&text) || text.ends_with("_PROXY") {
                command.env_remove(name);
            }
        }
        for name in ["OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR", "XDG_STATE_HOME"] {
            command.env(name, self.folder());
        }
        // In a group of its own, Ctrl-C reaches only the lab's owner, which then stops things in order.
        command.stdin(Stdio::null()).process_group(0);
        command
    }

    /// Starts a [`command`](Self::command), with its output kept in the lab's folder.
    pub fn spawn(&self, name: &str, command: &mut Command) -> Result<Process> {
        Process::spawn(name, command, self.folder())
    }

    /// The status and the body of `GET http://127.0.0.1:{port}{path}`.
    pub fn get(&self, port: u16, path: &str) -> Result<(u16, String)> {
        self.request(port, "GET", path, "")
    }

    /// The same with any method, and a body of JSON.
    pub fn request(&self, port: u16, method: &str, path: &str, json: &str) -> Result<(u16, String)> {
        let url = format!("http://127.0.0.1:{port}{path}");
        let config = ureq::Agent::config_builder().proxy(None).http_status_as_error(false);
        let agent = config.timeout_global(Some(Duration::from_secs(5))).build().new_agent();
        let request = ureq::http::Request::builder().method(method).uri(&url);
        let response = match json {
            "" => request.body(()).map(|request| agent.run(request)),
            _ => request.header("content-type", "application/json").body(json).map(|request| agent.run(request)),
        };
        let answer = response.unwrap_or_else(|error| Err(error.into())).and_then(|mut response| {
            let body = response.body_mut().read_to_string()?;
            Ok((response.status().as_u16(), body))
        });
        answer.map_err(ureq::Error::into_io).to(format!("{} {url}", method.to_lowercase()))
    }

    /// Runs `ip`, and returns what it printed.
    pub fn ip(&self, arguments: &[&str]) -> Result<String> {
        self.run("ip", "iproute2", arguments)
    }

    pub(crate) fn run(&self, tool: &str, package: &'static str, arguments: &[&str]) -> Result<String> {
        let output = self.command(find_tool(tool, package)?).args(arguments).output().to(format!("run {tool}"))?;
        if output.status.success() {
            return Ok(String::from_utf8_lossy(&output.stdout).into_owned());
        }
        let command = format!("`{tool} {}`", arguments.join(" "));
        Err(Error::Command { command, output: String::from_utf8_lossy(&output.stderr).trim().to_owned() })
    }
}

impl Drop for Lab {
    fn drop(&mut self) {
        // The folder removes itself on this path.
        let _ = self.sweeper.kill();
        let _ = self.sweeper.wait();
    }
}

/// Removes the folder when this process has died without doing so, which closes the sweeper's standard input.
fn start_sweeper(folder: &Path) -> Result<Child> {
    let mut command = Command::new("sh");
    command.args(["-c", r#"read -r _; rm -rf -- "$0" || { sleep 1; rm -rf -- "$0"; }"#]).arg(folder);
    command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).process_group(0).spawn().to("run sh")
}

/// Locks the folder that all test programs share, which needs no lock file.
fn take_turn() -> Result<File> {
    let program = env::current_exe().to("find the test program")?;
    let folder = File::open(program.parent().unwrap_or(&program)).to("open the test program's folder")?;
    folder.lock().to("lock the test program's folder")?;
    Ok(folder)
}

/// Looks in the `sbin` folders too, which Debian leaves out of an ordinary user's `PATH`.
pub fn find_tool(tool: &str, package: &'static str) -> Result<PathBuf> {
    let path = env::var_os("PATH").unwrap_or_default();
    let folders = env::split_paths(&path).chain(["/usr/local/sbin", "/usr/sbin", "/sbin"].map(PathBuf::from));
    let found = folders.map(|folder| folder.join(tool)).find(|candidate| candidate.is_file());
    found.ok_or_else(|| Error::MissingTool { tool: tool.to_owned(), package })
}
