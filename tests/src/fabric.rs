//! Several bridges, through which all traffic flows to one host.

use flowpick_lab::{Flow, Host, Lab, OpenVswitch, Result, or_skip};

use crate::{Daemon, agent};

/// The tag of tagged hosts: VLAN 10, at a priority that has both of the bits that are not the mark.
pub const TAG: u16 = 0xc00a;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Forwarding {
    /// `NORMAL`, with hosts on access ports, except those that send tags.
    Normal,
    /// Rules, of which the one that leads to a host visits the unmark table.
    Explicit,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Tagging {
    Untagged,
    Tagged,
}

impl Tagging {
    pub fn apply(self, flow: Flow) -> Flow {
        if self == Self::Tagged { flow.tagged(TAG) } else { flow }
    }
}

/// A tree of bridges. Each has a sending host, such as `s1-a`, and the last also has the receiving host `z`.
#[derive(Debug)]
pub struct Fabric<'lab> {
    pub ovs: OpenVswitch<'lab>,
    pub z: Host,
    lab: &'lab Lab,
    links: &'static [(&'static str, &'static str)],
    sources: Vec<(&'static str, Host)>,
}

impl<'lab> Fabric<'lab> {
    /// `s1` and `s2` both lead to `s3`.
    pub const FORK: &'static [(&'static str, &'static str)] = &[("s1", "s3"), ("s2", "s3")];

    /// Each link is a bridge and the next one on the way to `z`. `None` if the test is skipped.
    pub fn new(
        lab: &'lab Lab,
        links: &'static [(&'static str, &'static str)],
        forwarding: Forwarding,
        tagging: Tagging,
    ) -> Option<Self> {
        or_skip(Self::build(lab, links).and_then(|fabric| fabric.forward(forwarding, tagging).map(|()| fabric)))
    }

    /// [`Self::FORK`] under `NORMAL`, with untagged hosts.
    pub fn fork(lab: &'lab Lab) -> Option<Self> {
        Self::new(lab, Self::FORK, Forwarding::Normal, Tagging::Untagged)
    }

    fn build(lab: &'lab Lab, links: &'static [(&'static str, &'static str)]) -> Result<Self> {
        let ovs = lab.open_vswitch()?;
        let last = links[links.len() - 1].1;
        let mut sources = Vec::new();
        for bridge in links.iter().map(|(bridge, _)| *bridge).chain([last]) {
            ovs.bridge(bridge)?;
            sources.push((bridge, ovs.host(bridge, &format!("{bridge}-a"))?));
        }
        links.iter().try_for_each(|(bridge, next)| ovs.trunk(bridge, next))?;
        Ok(Self { z: ovs.host(last, "z")?, ovs, lab, links, sources })
    }

    fn forward(&self, forwarding: Forwarding, tagging: Tagging) -> Result<()> {
        if forwarding == Forwarding::Explicit {
            for (bridge, _) in &self.sources {
                let next = self.links.iter().find(|(from, _)| from == bridge);
                let actions =
                    next.map_or("resubmit(,253),output:z".to_owned(), |(_, next)| format!("output:{bridge}-{next}"));
                self.ovs.set_rules(bridge, &[format!("priority=10,actions={actions}")])?;
            }
            return Ok(());
        }
        // Such a port takes tagged frames in, and still strips the tag from those that leave.
        let mode = if tagging == Tagging::Tagged { "vlan_mode=native-untagged trunks=10" } else { "" };
        for (bridge, _) in &self.sources {
            self.ovs.vsctl(&format!("set port {bridge}-a tag=10 {mode}"))?;
        }
        self.ovs.vsctl("set port z tag=10")?;
        self.z.announce(&self.sources.iter().map(|(_, host)| host).collect::<Vec<_>>())
    }

    /// The sending host on a bridge.
    pub fn at(&self, bridge: &str) -> &Host {
        &self.sources.iter().find(|(name, _)| *name == bridge).expect("a bridge of this fabric").1
    }

    /// A bridge's trunks, as `--trunks` takes them.
    pub fn trunks(&self, bridge: &str) -> String {
        let ends = self.links.iter().flat_map(|&(one, other)| [(one, other), (other, one)]);
        let ports: Vec<_> =
            ends.filter(|(here, _)| *here == bridge).map(|(here, there)| format!("{here}-{there}")).collect();
        ports.join(",")
    }

    pub fn agent(&self, parent: &str, bridge: &str) -> Daemon<'lab> {
        agent(self.lab, parent, bridge, &format!("--trunks {}", self.trunks(bridge)))
    }

    /// An agent for each bridge whose name starts with `s`.
    pub fn agents(&self, parent: &str) -> Vec<Daemon<'lab>> {
        let monitored = self.sources.iter().filter(|(bridge, _)| bridge.starts_with('s'));
        monitored.map(|(bridge, _)| self.agent(parent, bridge)).collect()
    }
}
