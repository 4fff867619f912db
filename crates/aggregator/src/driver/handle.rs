//! Starts a replica, and answers questions about it.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use flowpick_cluster::{Standing, check_group_name};
use flowpick_detect::{Detection, Outlook, ReplicaStatus, Tree, View};
use flowpick_proto::wire::Wire;
use flowpick_proto::{Children, Colleague, Gate, Parents, SnapshotSource, Transport, now};
use flowpick_tls::Credentials;
use serde::Serialize;
use tokio::sync::{Notify, watch};

use super::alert_desk::AlertDesk;
use super::checkpoint::CheckpointFile;
use super::format::Checkpoint;
use super::monitors::Monitors;
use super::replica::Replica;
use super::seat::Seat;
use super::{Config, Error, address};
use crate::{Aggregator, Options, Picture, Role};

/// The address of a root that has no port.
const WITHIN: &str = "in-process";

/// The answer to `GET /api/v1/status`.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Status {
    pub group: String,
    pub parent: Option<String>,
    /// Where children reach this replica.
    pub address: String,
    pub leader: bool,
    /// Set while it leads.
    pub term: Option<u64>,
    pub ready: bool,
    /// Whether etcd answers. Not set where none is used.
    pub etcd: Option<bool>,
    pub replicas: Vec<ReplicaStatus>,
    /// The agents that have told etcd that they report to this group.
    pub agents: Vec<String>,
    pub problems: Vec<String>,
}

/// What the replica's task and its handles share.
#[derive(Debug)]
pub(super) struct Shared {
    pub(super) group: String,
    pub(super) parent: Option<String>,
    pub(super) address: String,
    /// How the other replicas of the group are reached.
    pub(super) peers: Transport,
    alerts: OnceLock<AlertDesk>,
    state: Mutex<State>,
    pub(super) outlooks: watch::Sender<Vec<Arc<Outlook>>>,
    /// A report has come.
    pub(super) news: Notify,
    /// The core was changed from outside the replica's task, and may have something to send.
    pub(super) prompt: Notify,
    /// Held while the added monitors are being changed.
    pub(super) changing: tokio::sync::Mutex<()>,
}

#[derive(Debug)]
pub(super) struct State {
    pub(super) core: Aggregator,
    /// Until this is set, the core may lack its totals and its settings, and is not shown to anyone.
    pub(super) started: bool,
    pub(super) term: Option<u64>,
    pub(super) standing: Option<Standing>,
    pub(super) storage_problems: Vec<String>,
    pub(super) monitors: Monitors,
}

impl State {
    fn core(&self) -> Option<&Aggregator> {
        self.started.then_some(&self.core)
    }

    fn is_ready(&self) -> bool {
        self.core().is_some_and(Aggregator::is_ready) && !self.standing.as_ref().is_some_and(|it| it.refused)
    }
}

impl Shared {
    fn new(
        group: String,
        parent: Option<String>,
        address: String,
        peers: Transport,
        detection: Detection,
    ) -> Result<Arc<Self>, Error> {
        // Every agent would turn such a plan away.
        Detection::from_wire(detection.to_wire()).map_err(|invalid| Error::Settings(invalid.0))?;
        let monitors = Monitors::new(detection.clone());
        let role = parent.clone().map_or(Role::Root(detection), |parent| Role::Middle { parent });
        let (instance, seed) = rand::random();
        let core =
            Aggregator::new(Options { group: group.clone(), address: address.clone(), instance, seed, role }, now());
        let state = State { core, monitors, started: false, term: None, standing: None, storage_problems: Vec::new() };
        let (alerts, outlooks, news, prompt, changing) = Default::default();
        Ok(Arc::new(Self {
            group,
            parent,
            address,
            peers,
            alerts,
            state: Mutex::new(state),
            outlooks,
            news,
            prompt,
            changing,
        }))
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn picture(&self) -> Option<Picture> {
        let mut state = self.lock();
        state.started.then(|| state.core.picture(now()))?
    }

    pub(super) fn checkpoint(&self) -> Option<Checkpoint> {
        let state = self.lock();
        let core = state.core().filter(|_| self.parent.is_none())?;
        Some(Checkpoint { snapshot: core.snapshot(now()), detection: Detection::clone(core.detection()?) })
    }
}

impl SnapshotSource for Shared {
    fn snapshot(&self, group: &str) -> Result<Vec<u8>, String> {
        if group != self.group {
            return Err(format!("it belongs to group {:?}", self.group));
        }
        self.checkpoint().map(|checkpoint| checkpoint.encode()).ok_or_else(|| "it has none yet".to_owned())
    }

    fn answer_alerts(&self, group: &str, letter: &[u8]) -> Result<Vec<u8>, String> {
        let desk = self.alerts.get().filter(|_| group == self.group);
        desk.ok_or_else(|| format!("it has no alerts of group {group:?}"))?.answer(letter)
    }
}

/// A running replica. It stops when the last clone of this is dropped.
#[derive(Debug, Clone)]
pub struct Handle {
    pub(super) shared: Arc<Shared>,
    stopping: watch::Sender<bool>,
    within: Transport,
}

impl Handle {
    /// As [`Self::embedded`], but it always listens, in the clear: without `grpc` on a free port of the loopback.
    pub async fn alone(detection: Detection, grpc: Option<SocketAddr>) -> Result<Self, Error> {
        Self::embedded(detection, Some((grpc.unwrap_or((Ipv4Addr::LOCALHOST, 0).into()), None))).await
    }

    /// A root without etcd or checkpoint, for agents in the same process. Without `grpc` it opens no port.
    pub async fn embedded(
        detection: Detection,
        grpc: Option<(SocketAddr, Option<Credentials>)>,
    ) -> Result<Self, Error> {
        let (mut gate, mut address) = (None, WITHIN.to_owned());
        if let Some((grpc, credentials)) = grpc {
            let (listener, mut bound) = address::bind(grpc).await?;
            if bound.ip().is_unspecified() {
                bound.set_ip(if bound.is_ipv4() { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() });
            }
            (gate, address) = (Some(Gate { listener, credentials }), bound.to_string());
        }
        let shared = Shared::new("root".to_owned(), None, address, Transport::default(), detection)?;
        let mut state = shared.lock();
        (state.started, state.term) = (true, Some(1));
        state.core.set_leadership(now(), Some(1));
        drop(state);
        Ok(Self::start(shared, gate, None, Transport::default()))
    }

    /// A replica in a cluster. This returns once it listens; it takes children once etcd has answered.
    pub async fn join(config: Config) -> Result<Self, Error> {
        [&config.group].into_iter().chain(&config.parent).try_for_each(|name| check_group_name(name))?;
        config.detection.iter().try_for_each(super::check_storable)?;
        let (listener, bound) = address::bind(config.grpc).await?;
        let address = address::advertised(&config, bound).await?;
        let Config { etcd, group, parent, detection, data_dir, tls, .. } = config;
        let peers = Transport::to_group(&group, tls.as_ref());
        let upward = parent.as_ref().map(|parent| Transport::to_group(parent, tls.as_ref())).unwrap_or_default();
        let file = data_dir.map(|folder| CheckpointFile::new(&folder, &group, &address));
        let shared = Shared::new(group, parent, address, peers, detection.clone().unwrap_or_default())?;
        tracing::info!("children of group {:?} connect to {}", shared.group, shared.address);
        let seat = Seat::new(shared.clone(), &etcd, detection, file);
        Ok(Self::start(shared, Some(Gate { listener, credentials: tls }), Some(seat), upward))
    }

    fn start(shared: Arc<Shared>, gate: Option<Gate>, seat: Option<Seat>, upward: Transport) -> Self {
        let (stopping, told_to_stop) = watch::channel(false);
        let children = Children::serve_group(&shared.group, gate, shared.clone());
        let within = children.within();
        tokio::spawn(Replica::new(shared.clone(), children, seat, upward).run(told_to_stop));
        Self { shared, stopping, within }
    }

    /// This replica's own address, in the form that [`Parents::connect`] takes.
    pub fn addresses(&self) -> watch::Receiver<Vec<String>> {
        watch::channel(vec![self.shared.address.clone()]).1
    }

    /// A link to this replica, for a child in the same process.
    pub fn link(&self) -> Parents {
        Parents::connect_by(watch::channel(vec![WITHIN.to_owned()]).1, self.within.clone())
    }

    /// The settings in force, once they are known.
    pub fn detection(&self) -> Option<Arc<Detection>> {
        self.shared.lock().core()?.detection().cloned()
    }

    /// The recent past as it stands, to be summed without holding the replica up.
    pub fn picture(&self) -> Option<Picture> {
        self.shared.picture()
    }

    pub fn view(&self, monitor: &str, top: usize) -> Option<View> {
        self.shared.picture()?.view(monitor, top)
    }

    /// Each monitor's outlook, renewed as soon as reports are in. Only a root has any. One that has not changed keeps
    /// its `Arc`.
    pub fn outlooks(&self) -> watch::Receiver<Vec<Arc<Outlook>>> {
        self.shared.outlooks.subscribe()
    }

    /// Has `answer` reply to what other replicas send through [`Self::colleague`]. Only the first call counts.
    pub fn answer_alerts(&self, answer: impl Fn(&[u8]) -> Result<Vec<u8>, String> + Send + Sync + 'static) {
        let _ = self.shared.alerts.set(AlertDesk::new(answer));
    }

    pub fn colleague(&self, address: &str) -> Colleague {
        Colleague::new(self.shared.peers.clone(), address, &self.shared.group)
    }

    pub fn tree(&self) -> Tree {
        self.shared.lock().core.tree()
    }

    pub fn is_ready(&self) -> bool {
        self.shared.lock().is_ready()
    }

    pub fn status(&self) -> Status {
        let state = self.shared.lock();
        let own = state.core.tree().groups.into_iter().next().unwrap_or_default();
        Status {
            group: self.shared.group.clone(),
            parent: self.shared.parent.clone(),
            address: self.shared.address.clone(),
            leader: state.term.is_some(),
            term: state.term,
            ready: state.is_ready(),
            etcd: state.standing.as_ref().map(|standing| standing.connected),
            replicas: own.replicas,
            agents: state.standing.iter().flat_map(|standing| standing.agents.clone()).collect(),
            problems: own.problems.into_iter().chain(state.monitors.problems()).collect(),
        }
    }

    /// Resigns, hangs up, and writes a last checkpoint.
    pub async fn stop(&self) {
        self.stopping.send_replace(true);
        self.stopped().await;
    }

    /// Waits until the replica has ended. Without [`Self::stop`], only a bug ends it.
    pub async fn stopped(&self) {
        self.stopping.closed().await;
    }
}
