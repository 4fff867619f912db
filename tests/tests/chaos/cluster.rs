//! A real cluster, and what can be done to it.

use flowpick_lab::{Etcd, Lab, Signal, find_tool, or_skip};
use flowpick_tests::{Daemon, Fabric, curl, flowpick, leader, output_of};
use serde_json::Value;

use crate::relay::{Delay, relay};

pub(crate) const BRIDGES: [&str; 3] = ["s1", "s2", "s3"];
pub(crate) const RULES: usize = 30;
/// The members reach etcd through a relay, and the test reaches it directly.
const ETCD_PORT: u16 = 7499;
/// Children reach member N at this port plus N, through a relay.
const FIRST_PORT: u16 = 7500;

/// A number is a place in [`Cluster::members`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Fault {
    /// nftables drops all between a replica and its children.
    Cut(usize),
    /// Likewise for both replicas of the middle tier.
    CutRack,
    CutEtcd,
    /// Milliseconds, each way on every link.
    Delay(u64),
    Freeze(usize),
    Kill(usize),
    /// While the members cannot reach it, so that their watches must start from a revision that is gone.
    CompactEtcd,
}

pub(crate) struct Cluster<'lab> {
    pub net: Fabric<'lab>,
    /// Two replicas of the root, two of the middle tier, and three agents.
    pub members: Vec<Daemon<'lab>>,
    lab: &'lab Lab,
    delay: Delay,
    _etcd: Etcd<'lab>,
}

impl<'lab> Cluster<'lab> {
    /// `None` if the test is skipped.
    pub(crate) fn start(lab: &'lab Lab) -> Option<Self> {
        or_skip(find_tool("nft", "nftables"))?;
        let (net, _etcd, delay) = (Fabric::fork(lab)?, or_skip(lab.etcd())?, Delay::default());
        let root = format!("--rate 4096 --dedup vlan --rules {RULES}");
        let replicas = [("root", &*root), ("root", &root), ("rack", "--parent root"), ("rack", "--parent root")];
        relay(ETCD_PORT, 2379, delay.clone());
        let start = |name, words| {
            Daemon::start(lab, name, flowpick(lab, &format!("{words} --etcd http://127.0.0.1:{ETCD_PORT}")))
        };
        let mut members = Vec::new();
        for ((group, words), outer) in replicas.into_iter().zip(FIRST_PORT..) {
            let inner = outer + 100;
            relay(outer, inner, delay.clone());
            members.push(start(
                group,
                format!("aggregator --group {group} --grpc {inner} --advertise 127.0.0.1:{outer} {words}"),
            ));
        }
        let agent = |bridge| {
            start(bridge, format!("agent --parent rack --ovs-bridge {bridge} --trunks {}", net.trunks(bridge)))
        };
        members.extend(BRIDGES.map(agent));
        let mut cluster = Self { net, members, lab, delay, _etcd };
        cluster.wait_until_whole();
        Some(cluster)
    }

    pub(crate) fn roots(&self) -> &[Daemon<'lab>] {
        &self.members[..2]
    }

    pub(crate) fn wait_until_whole(&mut self) {
        self.members.iter_mut().for_each(Daemon::wait_until_ready);
        for root in self.roots() {
            root.wait_for_switches(BRIDGES.len());
            root.view_when("heavy", "a complete view", |view| view.complete);
        }
        self.members[..4].chunks(2).for_each(|group| _ = leader(group));
    }

    pub(crate) fn inflict(&mut self, fault: Fault) {
        let port = |member: usize| FIRST_PORT + member as u16;
        match fault {
            Fault::Cut(member) => self.cut(port(member)),
            Fault::CutRack => (2..4).for_each(|member| self.cut(port(member))),
            Fault::CutEtcd | Fault::CompactEtcd => self.cut(ETCD_PORT),
            Fault::Delay(milliseconds) => self.delay.set(milliseconds),
            Fault::Freeze(member) => self.members[member].process.signal(Signal::SIGSTOP).expect("it is alive"),
            Fault::Kill(member) => self.members[member].kill(),
        }
    }

    pub(crate) fn mend(&mut self, faults: &[Fault]) {
        for fault in faults {
            match *fault {
                Fault::CompactEtcd => self.compact(),
                Fault::Freeze(member) => self.members[member].process.signal(Signal::SIGCONT).expect("it is alive"),
                Fault::Kill(member) => self.members[member].revive(),
                _ => {}
            }
        }
        self.delay.set(0);
        self.nft("flush ruleset");
    }

    pub(crate) fn restart_open_vswitch(&mut self) {
        self.net.ovs.kill();
        self.net.ovs.start().expect("Open vSwitch starts");
        self.net.z.announce(&BRIDGES.map(|bridge| self.net.at(bridge))).expect("the bridges forward");
    }

    fn cut(&self, port: u16) {
        let drops = ["sport", "dport"].map(|end| format!("tcp {end} {port} drop"));
        self.nft(&format!(
            "table ip chaos {{ chain cut {{ type filter hook input priority 0; {}; }}; }}",
            drops.join("; ")
        ));
    }

    fn nft(&self, commands: &str) {
        let nft = find_tool("nft", "nftables").expect("it was there at the start");
        output_of(self.lab.command(nft).arg(commands)).unwrap_or_else(|error| panic!("{error}"));
    }

    fn compact(&self) {
        let post = |route: &str, body: &str| {
            let answer = curl(self.lab, &format!("--data {body} {}/v3/kv/{route}", Etcd::URL));
            answer.expect("etcd answers").parse::<Value>().expect("JSON")
        };
        post("put", r#"{"key":"eA=="}"#);
        let revision = &post("put", r#"{"key":"eA=="}"#)["header"]["revision"];
        post("compaction", &format!(r#"{{"revision":{revision},"physical":true}}"#));
    }
}
