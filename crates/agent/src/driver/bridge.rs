//! All of a local Open vSwitch bridge that is not OpenFlow: its database, its samples and its revalidators.

use std::future::pending;
use std::io;
use std::path::{Path, PathBuf};

use flowpick_openflow::port;
use flowpick_ovs::{Bridge, Control, Database, Interface};
use flowpick_pipeline::{PortSettings, VlanMode};
use tokio::net::UnixStream;
use tokio::net::unix::UCred;
use tokio::sync::watch;

use super::Error;
use super::attachment::Input;
use super::channel::Channel;
use super::collector::Collector;
use crate::OvsBridge;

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

    /// Has the bridge send its samples here.
    pub(super) async fn collect(mut self) -> Result<(Services, OvsBridge), Error> {
        let collector = Collector::bind(self.daemon)?;
        let set = self.database.replace_collector_sets(&self.bridge, collector.address).await?;
        let control = Control::open(&self.run_dir).await;
        let control = control.inspect_err(|error| tracing::warn!("counters will be less accurate: {error}")).ok();
        let described = describe(&self.bridge, set);
        let (sender, changes) = watch::channel(described.clone());
        tokio::spawn(async move {
            tokio::select! {
                () = sender.closed() => {}
                _ = self.follow(set, &sender) => {}
            }
        });
        Ok((Services { collector, control, awaiting: false, changes }, described))
    }

    /// Ends when the database, the bridge or the collector set is gone.
    async fn follow(&mut self, set: u32, sender: &watch::Sender<OvsBridge>) -> Result<(), Error> {
        loop {
            self.database.changed().await?;
            let bridge = find(&mut self.database, &self.bridge.name).await?;
            if !bridge.collector_sets.iter().any(|found| found.ours && found.id == set) {
                return Ok(());
            }
            let described = describe(&bridge, set);
            if *sender.borrow() != described {
                sender.send_replace(described);
            }
        }
    }
}

#[derive(Debug)]
pub(super) struct Services {
    collector: Collector,
    control: Option<Control>,
    /// The core waits to hear of a round of revalidation.
    awaiting: bool,
    changes: watch::Receiver<OvsBridge>,
}

impl Services {
    pub(super) fn expect_revalidation(&mut self) {
        self.control.take_if(|control| control.expect_revalidation().is_err());
        self.awaiting = true;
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
            input = self.collector.next() => input,
            known = round => {
                self.awaiting = false;
                Ok(Input::Revalidated { known })
            }
            changed = self.changes.changed() => match changed {
                Ok(()) => Ok(Input::Bridge(self.changes.borrow_and_update().clone())),
                Err(_) => Err(io::Error::other("its database, or flowpick's collector set in it, is gone")),
            },
        }
    }
}

/// Returns how many there were.
pub(super) async fn remove_collector_sets(name: &str, run_dir: &Path) -> Result<usize, Error> {
    let mut database = Database::open(run_dir).await?;
    match database.bridges().await?.iter().find(|bridge| bridge.name == name) {
        Some(bridge) => Ok(database.remove_collector_sets(bridge).await?),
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

fn describe(bridge: &Bridge, collector_set: u32) -> OvsBridge {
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
