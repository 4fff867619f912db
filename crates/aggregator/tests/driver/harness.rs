//! Replicas and a scripted agent, each on a runtime of its own so that it can be ended as `kill -9` would.

use std::ops::Deref;
use std::path::Path;

use flowpick_aggregator::driver::{Config, Handle};
use flowpick_cluster::Etcd;
use flowpick_detect::{Detection, FlowKey, LaneReport, Tally, Totals};
use flowpick_lab::{Lab, or_skip, wait_for, wait_until};
use flowpick_link::{Plan, Report, Source, Uplink};
use flowpick_proto::{Parents, now, sleep_until};
use tokio::runtime::Runtime;
use tokio::sync::{mpsc, watch};

pub(crate) fn with_etcd(test: impl FnOnce(&Path, &mut flowpick_lab::Etcd<'_>)) {
    let Some(lab) = or_skip(Lab::new()) else { return };
    let Some(mut server) = or_skip(lab.etcd()) else { return };
    test(&lab.folder().join("data"), &mut server);
}

fn etcd() -> Etcd {
    Etcd::new(&[flowpick_lab::Etcd::URL.to_owned()]).unwrap()
}

pub(crate) fn root(port: u16) -> Config {
    let grpc = ([127, 0, 0, 1], port).into();
    Config {
        etcd: etcd(),
        group: "root".into(),
        parent: None,
        detection: None,
        grpc,
        advertise: None,
        data_dir: None,
        tls: None,
    }
}

pub(crate) struct Replica {
    runtime: Runtime,
    handle: Handle,
}

impl Deref for Replica {
    type Target = Handle;

    fn deref(&self) -> &Handle {
        &self.handle
    }
}

impl Replica {
    pub(crate) fn start(config: Config) -> Self {
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        Self { handle: runtime.block_on(Handle::join(config)).unwrap(), runtime }
    }

    pub(crate) fn alone() -> Self {
        let runtime = Runtime::new().unwrap();
        Self { handle: runtime.block_on(Handle::embedded(Detection::default(), None)).unwrap(), runtime }
    }

    pub(crate) fn ready(config: Config) -> Self {
        let replica = Self::start(config);
        let has_leader = || replica.status().replicas.iter().any(|replica| replica.leader);
        wait_until("a replica to be ready", || replica.is_ready() && has_leader()).unwrap();
        replica
    }

    /// Holds up its one thread until the result is dropped.
    pub(crate) fn freeze(&self) -> std::sync::mpsc::Sender<()> {
        let (frozen, thawed) = std::sync::mpsc::channel();
        self.runtime.spawn(async move { thawed.recv() });
        frozen
    }

    pub(crate) fn keep_monitors(&self, folder: &Path) {
        self.runtime.block_on(self.handle.keep_monitors_in(folder));
    }

    pub(crate) fn terminate(self) {
        self.runtime.block_on(self.handle.stop());
    }

    pub(crate) fn heavy(&self) -> Option<u64> {
        self.view("heavy", 1)?.flows.first().map(|flow| flow.estimate)
    }

    pub(crate) fn wait_for_heavy(&self, volume: u64) {
        wait_until(&format!("a heavy flow of {volume}"), || self.heavy() == Some(volume)).unwrap();
    }

    pub(crate) fn wait_for_problem(&self, expected: &str) {
        wait_until(expected, || self.status().problems.iter().any(|problem| problem.contains(expected))).unwrap();
    }
}

pub(crate) struct Agent {
    _runtime: Runtime,
    volumes: mpsc::Sender<f64>,
    plan: watch::Receiver<Option<Plan>>,
}

impl Agent {
    pub(crate) fn under(group: &str) -> Self {
        let runtime = Runtime::new().unwrap();
        let membership = runtime.block_on(async { etcd().join_as_agent("s1", group) });
        let addresses = membership.parents();
        Self::start(runtime, || Parents::connect(addresses), membership)
    }

    pub(crate) fn of(replica: &Replica) -> Self {
        let parent = Handle::clone(replica);
        Self::start(Runtime::new().unwrap(), move || parent.link(), ())
    }

    fn start(runtime: Runtime, link: impl FnOnce() -> Parents + Send + 'static, held: impl Send + 'static) -> Self {
        let ((volumes, counted), (planned, plan)) = (mpsc::channel(16), watch::channel(None));
        runtime.spawn(async move {
            let _held = held;
            report(link(), counted, planned).await;
        });
        Self { _runtime: runtime, volumes, plan }
    }

    /// Reports this much more of one flow.
    pub(crate) fn count(&self, volume: u32) {
        self.volumes.try_send(volume.into()).unwrap();
    }

    pub(crate) fn wait_for_plan(&self, wanted: impl Fn(&Plan) -> bool) -> Plan {
        wait_for("a plan", || self.plan.borrow().clone().filter(&wanted)).unwrap()
    }
}

async fn report(mut parents: Parents, mut counted: mpsc::Receiver<f64>, planned: watch::Sender<Option<Plan>>) {
    let key = FlowKey::new([198, 18, 0, 1].into(), [198, 19, 0, 1].into(), FlowKey::UDP, 1, 9);
    let lane = Detection::default().lanes()[0];
    let mut uplink = Uplink::new(Source::Switch(1), "s1".to_owned(), rand::random());
    let mut next_slot = None;
    loop {
        tokio::select! {
            event = parents.next() => uplink.handle(now(), event),
            () = sleep_until(Some(now().slot().end())) => {}
        }
        uplink.handle_timeout(now());
        if let Some(current) = uplink.clock().map(|clock| clock.to_network(now()).slot()) {
            let slot = next_slot.get_or_insert(current);
            while *slot < current {
                let volume = counted.try_recv().unwrap_or(0.0);
                let totals = Totals { volume, ..Totals::default() };
                let lanes = vec![LaneReport { lane, totals, flows: vec![(key, Tally::count(volume))] }];
                uplink.report(now(), Report { slot: *slot, lanes, ..Report::default() });
                *slot = *slot + 1;
            }
        }
        planned.send_replace(uplink.plan().map(|plan| Plan::clone(plan)));
        std::iter::from_fn(|| uplink.poll_output()).for_each(|action| parents.apply(action));
    }
}
