//! A whole cluster: etcd, three tiers of aggregators as processes, and a fleet of switches under them.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use flowpick_detect::{State, Tree, View};
use flowpick_lab::{Etcd, Lab};
use flowpick_tests::{Daemon, flowpick};

use super::fleet::{AgentHandle, Fleet, SwitchHandle};
use super::record::Record;
use super::traffic::RATE;

/// The root's port for children. The other aggregators take those after it.
pub(super) const ROOT_PORT: u16 = 7400;
const SETTLING: Duration = Duration::from_secs(90);
/// Agents share a few threads, on which all of them starting at once would keep each from answering in time.
const AGENT_GAP: Duration = Duration::from_millis(15);
/// Asking a large root more often would itself be a load.
const PAUSE: Duration = Duration::from_millis(250);

/// The root's children are pods, theirs are racks, and theirs are agents.
#[derive(Debug, Clone, Copy)]
pub(super) struct Shape {
    pub(super) pods: usize,
    pub(super) racks: usize,
    pub(super) switches: usize,
    /// One-packet flows a second, at each switch and at the one whose agent is a process.
    pub(super) singles: u32,
    pub(super) lone_singles: u32,
    /// How many times slower than etcd's clock this process's runs.
    pub(super) slowdown: u8,
}

impl Shape {
    pub(super) fn wide(switches: usize, singles: u32) -> Self {
        Self { pods: 10, racks: 20, switches, singles, lone_singles: singles, slowdown: 1 }
    }

    fn rack_of(self, place: usize) -> String {
        format!("rack{}", place % self.racks)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    Root,
    Pod,
    Rack,
    /// The agent of the first switch, which is the real binary so that its cost can be told apart.
    Agent,
}

impl Role {
    pub(super) const ALL: [Self; 4] = [Self::Root, Self::Pod, Self::Rack, Self::Agent];

    /// The most memory that it should need.
    pub(super) fn megabytes(self) -> f64 {
        if self == Self::Agent { 30.0 } else { 200.0 }
    }
}

#[derive(Debug)]
pub(super) struct Network<'lab> {
    pub(super) shape: Shape,
    /// The root comes first.
    pub(super) processes: Vec<(Role, Daemon<'lab>)>,
    pub(super) switches: Vec<SwitchHandle>,
    /// For each switch but the first.
    agents: Vec<AgentHandle>,
    fleet: Fleet,
    pub(super) etcd: Etcd<'lab>,
}

impl<'lab> Network<'lab> {
    /// Starts everything, with `settings` for the root, and waits until every switch is up.
    pub(super) fn start(lab: &'lab Lab, shape: Shape, settings: &str) -> Result<Self> {
        let etcd = super::slowed::etcd(lab, shape.slowdown)?;
        let mut fleet = Fleet::new(&lab.folder().join("switches"), shape.switches)?;
        let singles = |place| if place == 0 { shape.lone_singles } else { shape.singles };
        let switches = (0..shape.switches).map(|place| fleet.switch((place, shape.switches), singles(place)));
        let switches: Vec<SwitchHandle> = switches.collect::<Result<_>>()?;

        let pods = (0..shape.pods).map(|pod| (Role::Pod, format!("pod{pod}"), "--parent root".to_owned()));
        let racks = (0..shape.racks)
            .map(|rack| (Role::Rack, shape.rack_of(rack), format!("--parent pod{}", rack % shape.pods)));
        let groups =
            [(Role::Root, "root".to_owned(), format!("--rate {RATE} {settings}"))].into_iter().chain(pods).chain(racks);
        let start = |role, name: &str, words: String| {
            let mut command = flowpick(lab, &format!("{words} --etcd {}", Etcd::URL));
            // Each would otherwise have a thread for every processor, as if it had the machine to itself.
            command.env("TOKIO_WORKER_THREADS", "1");
            (role, Daemon::start(lab, name, command))
        };
        let mut processes: Vec<_> = (groups.zip(ROOT_PORT..))
            .map(|((role, group, words), port)| {
                start(role, &group, format!("aggregator --group {group} --grpc 127.0.0.1:{port} {words}"))
            })
            .collect();
        let SwitchHandle { name, socket, .. } = switches.first().context("there must be a switch")?;
        let words = format!("agent --name {name} --parent {} --switch unix:{}", shape.rack_of(0), socket.display());
        processes.push(start(Role::Agent, "agent", words));

        let mut network = Self { shape, processes, switches, agents: Vec::new(), fleet, etcd };
        network.start_agents();
        network.wait_for_switches()?;
        Ok(network)
    }

    fn start_agents(&mut self) {
        let others = self.switches.iter().enumerate().skip(1);
        let agents = others.map(|(place, switch)| self.fleet.agent(switch, &self.shape.rack_of(place)));
        self.agents = agents.inspect(|_| sleep(AGENT_GAP)).collect();
    }

    /// Kills etcd, every aggregator and every agent. The switches go on.
    pub(super) fn kill(&mut self) {
        self.processes.iter_mut().for_each(|(_, daemon)| daemon.kill());
        self.agents.clear();
        self.etcd.kill();
    }

    /// Starts them all again in the worst order: agents first, and etcd last.
    pub(super) fn revive(&mut self) -> Result<()> {
        self.start_agents();
        self.processes.iter_mut().rev().for_each(|(_, daemon)| daemon.revive());
        Ok(self.etcd.start()?)
    }

    /// Takes a switch other than the first out for good, and puts a new one in its place.
    pub(super) fn replace_switch(&mut self, place: usize) -> Result<()> {
        let switch = self.fleet.switch((place, self.shape.switches), self.shape.singles)?;
        self.agents[place - 1] = self.fleet.agent(&switch, &self.shape.rack_of(place));
        self.switches[place] = switch;
        Ok(())
    }

    pub(super) fn record(&self) -> &Record {
        &self.fleet.record
    }

    pub(super) fn view(&self) -> Option<View> {
        self.processes[0].1.get("/api/v1/monitors/elephants/flows?top=100")
    }

    /// Lets it run, and fails as soon as any part has.
    pub(super) fn run_for(&mut self, time: Duration) -> Result<()> {
        let end = Instant::now() + time;
        while let Some(left) = end.checked_duration_since(Instant::now()) {
            sleep(left.min(PAUSE));
            self.processes.iter_mut().try_for_each(|(_, daemon)| daemon.process.check_running())?;
            if let Some(failure) = &self.record().facts().failure {
                bail!("{failure}");
            }
        }
        Ok(())
    }

    /// Waits until the root has every switch up, with count rules.
    pub(super) fn wait_for_switches(&mut self) -> Result<()> {
        self.wait("all switches to be up", |network| {
            let tree: Tree = network.processes[0].1.get("/api/v1/switches").context("the root does not answer")?;
            let up = tree.switches.iter().filter(|switch| switch.state == State::Up && switch.rules > 0).count();
            let problem = tree.groups.iter().flat_map(|group| &group.problems).next();
            ensure!(up == network.shape.switches, "{up} are, and the first problem of a group is {problem:?}");
            Ok(())
        })
    }

    /// Waits for a view that begins after now, and lacks no switch in any part of its window.
    pub(super) fn settle(&mut self) -> Result<()> {
        let since = flowpick_tests::unix_now();
        self.wait("a complete view", |network| {
            let view = network.view().context("the root does not answer")?;
            let (age, lacking) = (flowpick_tests::unix_now() - view.end, view.missing.len());
            ensure!(view.start >= since && view.complete, "the latest is {age:.1} s old, and lacks {lacking} members");
            Ok(())
        })
    }

    fn wait(&mut self, what: &str, check: impl Fn(&Self) -> Result<()>) -> Result<()> {
        let began = Instant::now();
        while let Err(error) = check(self) {
            ensure!(began.elapsed() < SETTLING, "waited {SETTLING:?} for {what}: {error}. Is the machine overloaded?");
            self.run_for(PAUSE)?;
        }
        Ok(())
    }
}

impl Drop for Network<'_> {
    fn drop(&mut self) {
        // The next network in this lab must not find this one's members.
        let _ = self.etcd.erase();
    }
}
