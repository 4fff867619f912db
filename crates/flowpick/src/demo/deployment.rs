//! The flowpick processes of the demo, started as an operator would start them and asked over HTTP.

use anyhow::{Context, Result, ensure};
use flowpick_detect::{State, Tree, View};
use flowpick_lab::{Etcd, Lab, Process, wait_for};
use serde::de::DeserializeOwned;

use super::network::Shape;

/// Where the root listens by default.
pub(super) const API_PORT: u16 = 8400;

const SINGLE: &[(&str, &str)] = &[("run", "run --config root.toml --ovs-bridge s1")];

const CLUSTER: &[(&str, &str)] = &[
    ("root", "aggregator --config root.toml --group root --dedup vlan"),
    ("rack1", "aggregator --group rack1 --parent root --grpc 127.0.0.1:7401 --listen 127.0.0.1:8401"),
    ("rack2", "aggregator --group rack2 --parent root --grpc 127.0.0.1:7402 --listen 127.0.0.1:8402"),
    ("agent-s1", "agent --parent rack1 --ovs-bridge s1 --trunks s1-s2"),
    ("agent-s2", "agent --parent rack1 --ovs-bridge s2 --trunks s2-s1,s2-s3"),
    ("agent-s3", "agent --parent rack2 --ovs-bridge s3 --trunks s3-s2"),
];

#[derive(Debug)]
pub(super) struct Deployment<'lab> {
    lab: &'lab Lab,
    processes: Vec<Process>,
    _etcd: Option<Etcd<'lab>>,
}

impl<'lab> Deployment<'lab> {
    /// Returns when every switch is programmed.
    pub(super) fn start(lab: &'lab Lab, shape: Shape) -> Result<Self> {
        let program = std::env::current_exe().context("cannot find flowpick's own program")?;
        let (commands, etcd) = match shape {
            Shape::Single => (SINGLE, None),
            Shape::Cluster => (CLUSTER, Some(lab.etcd()?)),
        };
        std::fs::write(lab.folder().join("root.toml"), include_str!("root.toml")).context("cannot write root.toml")?;
        let mut processes = Vec::new();
        for (name, arguments) in commands {
            let mut command = lab.command(&program);
            command.args(arguments.split(' ')).current_dir(lab.folder()).env("XDG_STATE_HOME", lab.folder().join(name));
            if etcd.is_some() {
                command.args(["--etcd", Etcd::URL]);
            }
            processes.push(lab.spawn(name, &mut command)?);
        }

        let mut deployment = Self { lab, processes, _etcd: etcd };
        wait_for("flowpick to program every switch", || match deployment.check_running() {
            Ok(()) => (deployment.switches_up() == shape.bridges().len()).then_some(Ok(())),
            Err(error) => Some(Err(error)),
        })??;
        Ok(deployment)
    }

    fn switches_up(&self) -> usize {
        self.tree().map_or(0, |tree| tree.switches.iter().filter(|switch| switch.state == State::Up).count())
    }

    pub(super) fn check_running(&mut self) -> Result<()> {
        Ok(self.processes.iter_mut().try_for_each(Process::check_running)?)
    }

    pub(super) fn view(&self) -> Result<View> {
        self.get("/api/v1/monitors/heavy/flows")
    }

    pub(super) fn tree(&self) -> Result<Tree> {
        self.get("/api/v1/switches")
    }

    fn get<T: DeserializeOwned>(&self, path: &str) -> Result<T> {
        let (status, body) = self.lab.get(API_PORT, path)?;
        ensure!(status == 200, "{path} answered {status}: {body}");
        serde_json::from_str(&body).with_context(|| format!("cannot read the answer to {path}"))
    }
}
