//! Many switches and their agents in this process, on a few threads.

use std::future::pending;
use std::path::{Path, PathBuf};
use std::thread::{self, JoinHandle};

use anyhow::{Context, Result};
use flowpick_agent::{Address, Driver, Endpoint, OnStop, Target};
use flowpick_cluster::Etcd;
use flowpick_pipeline::SwitchOptions;
use flowpick_proto::{Parents, Transport, now};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use tokio::net::UnixListener;
use tokio::runtime::{Builder, Handle};
use tokio::sync::{mpsc, oneshot};
use tokio::task::AbortHandle;

use super::record::Record;
use super::station::Station;
use super::traffic::Traffic;

/// A switch's listener, both ends of its connection, and its agent's links to etcd and to two parents.
const DESCRIPTORS_A_SWITCH: u64 = 6;

/// The kernel shares a busy processor equally among threads, so with too few the aggregators would starve the agents.
const SWITCHES_A_THREAD: usize = 4;
const MOST_THREADS: usize = 32;

/// A running switch. It ends when this is dropped.
#[derive(Debug)]
pub(super) struct SwitchHandle {
    pub(super) name: String,
    pub(super) socket: PathBuf,
    pub(super) probes: mpsc::Sender<u16>,
    thread: Handle,
}

/// A running agent. When this is dropped, it ends without a word to anyone, as if it had been killed.
#[derive(Debug)]
pub(super) struct AgentHandle(AbortHandle);

impl Drop for AgentHandle {
    fn drop(&mut self) {
        self.0.abort();
    }
}

#[derive(Debug)]
pub(super) struct Fleet {
    pub(super) record: Record,
    folder: PathBuf,
    switches: u64,
    threads: Vec<(Handle, oneshot::Sender<()>, JoinHandle<()>)>,
}

impl Fleet {
    /// For at most `size` switches at a time, whose sockets go in `folder`.
    pub(super) fn new(folder: &Path, size: usize) -> Result<Self> {
        let (needed, (_, most)) = (100 + DESCRIPTORS_A_SWITCH * size as u64, getrlimit(Resource::RLIMIT_NOFILE)?);
        anyhow::ensure!(most >= needed, "{size} switches need {needed} open files, and `ulimit -Hn` allows {most}");
        setrlimit(Resource::RLIMIT_NOFILE, most, most)?;
        let start = |_| {
            let (runtime, (running, stopped)) =
                (Builder::new_current_thread().enable_all().build()?, oneshot::channel());
            Ok((runtime.handle().clone(), running, thread::spawn(move || drop(runtime.block_on(stopped)))))
        };
        let threads = (0..size.div_ceil(SWITCHES_A_THREAD).min(MOST_THREADS)).map(start).collect::<Result<_>>()?;
        std::fs::create_dir_all(folder)?;
        Ok(Self { record: Record::default(), folder: folder.to_owned(), switches: 0, threads })
    }

    /// A switch with a new name and datapath id, and the traffic of this place in the network.
    pub(super) fn switch(&mut self, place: (usize, usize), singles: u32) -> Result<SwitchHandle> {
        self.switches += 1;
        let (name, thread) = (format!("s{}", self.switches), self.threads[place.0 % self.threads.len()].0.clone());
        let (socket, (probes, asked)) = (self.folder.join(&name), mpsc::channel(16));
        let listener = {
            let _inside = thread.enter();
            UnixListener::bind(&socket).with_context(|| format!("cannot listen at {}", socket.display()))?
        };
        let station = Station::new(self.switches, Traffic::new(now(), place, singles), self.record.clone());
        self.watch(&thread, format!("switch {name}"), station.run(listener, asked));
        Ok(SwitchHandle { name, socket, probes, thread })
    }

    /// Does all that `flowpick agent` does, but for signals and HTTP.
    pub(super) fn agent(&self, switch: &SwitchHandle, parent: &str) -> AgentHandle {
        let (name, parent) = (switch.name.clone(), parent.to_owned());
        let endpoint = Endpoint::new(Target::Switch(Address::Unix(switch.socket.clone())));
        AgentHandle(self.watch(&switch.thread, format!("the agent of {name}"), async move {
            let driver = Driver::attach(endpoint, Some(name.clone()), SwitchOptions::default()).await?;
            let membership = Etcd::new(&[flowpick_lab::Etcd::URL.to_owned()])?.join_as_agent(&name, &parent);
            let parents = Parents::connect_by(membership.parents(), Transport::to_group(&parent, None));
            Ok(driver.run(parents, OnStop::Leave, pending()).await?)
        }))
    }

    fn watch(
        &self,
        thread: &Handle,
        who: String,
        work: impl Future<Output = Result<()>> + Send + 'static,
    ) -> AbortHandle {
        let record = self.record.clone();
        let task = thread.spawn(async move {
            if let Err(error) = work.await {
                record.facts().failure.get_or_insert(format!("{who} has failed: {error:#}"));
            }
        });
        task.abort_handle()
    }
}

impl Drop for Fleet {
    fn drop(&mut self) {
        for (_, running, thread) in self.threads.drain(..) {
            drop(running);
            let _ = thread.join();
        }
        let _ = std::fs::remove_dir_all(&self.folder);
    }
}
