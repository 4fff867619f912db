//! All of a local Open vSwitch bridge that is not OpenFlow: its database, its samples and its revalidators.

use std::future::pending;
use std::io;
use std::path::{Path, PathBuf};

use flowpick_openflow::port;
use flowpick_ovs::{Bridge, Control, Database, Interface};
use flowpick_pipeline::{PortSettings, SflowOptions, VlanMode};
use tokio::net::UnixStream;
use tokio::net::unix::UCred;
use tokio::sync::watch;

use super::Error;
use super::attachment::Input;
use super::channel::Channel;
use super::collector::Collector;
use super::export::Export;
use super::feed::or_never;
use super::sflow::SflowPort;
use crate::OvsBridge;
use crate::sflow::Exporter;

/// The bridge's own port, as the database numbers it.
const LOCAL: u16 = 0xfffe;
const MOST_NAMES: usize = 20;

/// A bridge that exists and that no other flowpick has, for as long as this is kept. Nothing on it has been changed.
#[derive(Debug)]
pub(super) struct Claim {
    database: Database,
    bridge: Bridge,
    run_dir: PathBuf,
    daemon: Option<UCred>,
}

impl Claim {
    pub(super) async fn take(name: &str, run_dir: &Path) -> Result<(Channel, Self), Error> {
        let mut database = Database::open(run_dir).await?;
        if !database.lock(name).await? {
            return Err(Error::new(format!("another flowpick is already attached to bridge {name:?}"))
                .with_help("stop that one first: a switch has one agent"));
        }
        database.watch().await?;
        let bridge = find(&mut database, name).await?;
        if !bridge.allows_openflow_1_3() {
            let protocols = bridge.protocols.join(", ");
            return Err(Error::new(format!("bridge {name:?} does not allow OpenFlow 1.3, only {protocols}"))
                .with_help(format!("allow it too: ovs-vsctl add bridge {name} protocols OpenFlow13")));
        }
        let path = management_socket(name, run_dir);
        let stream = UnixStream::connect(&path).await.map_err(|cause| flowpick_ovs::Error::Connect { path, cause })?;
        let daemon = stream.peer_cred().ok();
        Ok((Channel::new(stream), Self { database, bridge, run_dir: run_dir.into(), daemon }))
    }

    /// Has the bridge send its samples here, as IPFIX.
    pub(super) async fn collect(mut self) -> Result<(Services, OvsBridge), Error> {
        let collector = Collector::bind(self.daemon)?;
        self.database.remove_sflow(&self.bridge).await?;
        let set = self.database.replace_collector_sets(&self.bridge, collector.inlet.address).await?;
        let (services, described) = self.serve(Export::CollectorSet(set)).await;
        Ok((Services { collector: Some(collector), ..services }, described))
    }

    /// Takes the bridge's own sFlow, or else gives it one as soon as it is told a rate.
    pub(super) async fn collect_sflow(mut self, options: &SflowOptions) -> Result<(Services, OvsBridge), Error> {
        let (export, port) = match self.bridge.sflow.as_ref().filter(|sflow| !sflow.ours) {
            Some(theirs) => (
                Export::TheirSflow(theirs.targets.clone()),
                SflowPort::shared(options, self.daemon, &self.bridge, theirs)?,
            ),
            None => {
                let port = SflowPort::own(options, self.daemon)?;
                (Export::OurSflow(port.target()), port)
            }
        };
        self.database.remove_collector_sets(&self.bridge).await?;
        let (services, described) = self.serve(export).await;
        Ok((Services { sflow: Some(port), ..services }, described))
    }

    async fn serve(self, export: Export) -> (Services, OvsBridge) {
        let control = Control::open(&self.run_dir).await;
        let control = control.inspect_err(|error| tracing::warn!("counters will be less accurate: {error}")).ok();
        let described = describe(&self.bridge, &export);
        let (rate, wanted) = watch::channel(0);
        let (changes, exporter) = (watch::Sender::new(described.clone()), watch::Sender::new(Exporter::default()));
        let services = Services {
            collector: None,
            sflow: None,
            control,
            awaiting: false,
            changes: changes.subscribe(),
            exporter: exporter.subscribe(),
            rate,
        };
        tokio::spawn(self.follow(export, wanted, (changes, exporter)));
        (services, described)
    }

    /// Ends with the services, or when the database, the bridge or its export is gone.
    async fn follow(
        mut self,
        export: Export,
        mut rate: watch::Receiver<u32>,
        (described, exporter): (watch::Sender<OvsBridge>, watch::Sender<Exporter>),
    ) -> Result<(), Error> {
        loop {
            let bridge = find(&mut self.database, &self.bridge.name).await?;
            if !export.stands(&bridge) || rate.has_changed().is_err() {
                return Ok(());
            }
            let wanted = *rate.borrow_and_update();
            match export {
                Export::OurSflow(_) if wanted == 0 => drop(self.database.remove_sflow(&bridge).await?),
                Export::OurSflow(target) if export.sflow(&bridge).is_none_or(|sflow| sflow.rate != wanted) => {
                    self.database.set_sflow(&bridge, target, wanted).await?;
                }
                _ => {}
            }
            tell(&described, describe(&bridge, &export));
            tell(&exporter, export.describe(&bridge));
            tokio::select! {
                changed = self.database.changed() => changed?,
                _ = rate.changed() => {}
            }
        }
    }
}

fn tell<T: PartialEq>(sender: &watch::Sender<T>, value: T) {
    sender.send_if_modified(|old| std::mem::replace(old, value) != *old);
}

#[derive(Debug)]
pub(super) struct Services {
    pub(super) collector: Option<Collector>,
    pub(super) sflow: Option<SflowPort>,
    control: Option<Control>,
    /// The core waits to hear of a round of revalidation.
    awaiting: bool,
    changes: watch::Receiver<OvsBridge>,
    exporter: watch::Receiver<Exporter>,
    rate: watch::Sender<u32>,
}

impl Services {
    pub(super) fn expect_revalidation(&mut self) {
        self.control.take_if(|control| control.expect_revalidation().is_err());
        self.awaiting = true;
    }

    pub(super) fn set_sflow_rate(&self, rate: u32) {
        if *self.rate.borrow() != rate {
            self.rate.send_replace(rate);
        }
    }

    /// Safe to cancel.
    pub(super) async fn next(&mut self) -> io::Result<Input> {
        let round = async {
            match &mut self.control {
                _ if !self.awaiting => pending().await,
                Some(control) => control.revalidated().await.is_ok(),
                None => false,
            }
        };
        tokio::select! {
            input = or_never(self.collector.as_mut().map(Collector::next)) => input,
            known = round => {
                self.awaiting = false;
                Ok(Input::Revalidated { known })
            }
            Ok(()) = self.exporter.changed() => Ok(Input::Exporter(self.exporter.borrow_and_update().clone())),
            changed = self.changes.changed() => match changed {
                Ok(()) => Ok(Input::Bridge(self.changes.borrow_and_update().clone())),
                Err(_) => Err(io::Error::other("its database, or the export of its samples in that, is gone")),
            },
        }
    }
}

pub(super) async fn remove_collectors(name: &str, run_dir: &Path) -> Result<usize, Error> {
    let mut database = Database::open(run_dir).await?;
    match database.bridges().await?.iter().find(|bridge| bridge.name == name) {
        Some(bridge) => {
            Ok(usize::from(database.remove_sflow(bridge).await?) + database.remove_collector_sets(bridge).await?)
        }
        None => Ok(0),
    }
}

pub(super) fn is_gone(name: &str, run_dir: &Path) -> bool {
    let failure = std::os::unix::net::UnixStream::connect(management_socket(name, run_dir)).err();
    failure.is_some_and(|cause| matches!(cause.kind(), io::ErrorKind::NotFound | io::ErrorKind::ConnectionRefused))
}

fn management_socket(name: &str, run_dir: &Path) -> PathBuf {
    run_dir.join(format!("{name}.mgmt"))
}

/// Only the holder of the bridge's lock may call this.
async fn find(database: &mut Database, name: &str) -> Result<Bridge, Error> {
    let mut bridges = database.bridges().await?;
    if let Some(index) = bridges.iter().position(|bridge| bridge.name == name) {
        if !bridges[index].deleted {
            return Ok(bridges.swap_remove(index));
        }
        // Or else nobody could make a bridge of that name again.
        database.remove_collector_sets(&bridges[index]).await?;
    }
    bridges.retain(|bridge| !bridge.deleted);
    let mut names: Vec<_> = bridges.iter().map(|bridge| format!("{:?}", bridge.name)).collect();
    names.sort();
    let help = match names.len() {
        0 => "Open vSwitch has no bridges; `ovs-vsctl add-br` makes one".to_owned(),
        1..=MOST_NAMES => format!("its bridges are {}", names.join(", ")),
        _ => "`ovs-vsctl list-br` lists its bridges".to_owned(),
    };
    Err(Error::new(format!("Open vSwitch has no bridge {name:?}")).with_help(help))
}

fn describe(bridge: &Bridge, export: &Export) -> OvsBridge {
    let collector_set = if let Export::CollectorSet(id) = export { *id } else { 0 };
    let settings = |interface: &Interface| PortSettings {
        number: if interface.number == LOCAL { port::LOCAL } else { interface.number.into() },
        vlan_mode: match &*interface.vlan_mode {
            "access" => VlanMode::Access,
            "native-tagged" => VlanMode::NativeTagged,
            "native-untagged" => VlanMode::NativeUntagged,
            "dot1q-tunnel" => VlanMode::Dot1qTunnel,
            _ => VlanMode::Trunk,
        },
        priority_tags: interface.priority_tags,
        mtu: interface.mtu,
    };
    OvsBridge {
        bridge: flowpick_pipeline::Bridge { collector_set, has_controller: bridge.has_controller },
        ports: bridge.interfaces.iter().map(settings).collect(),
    }
}
