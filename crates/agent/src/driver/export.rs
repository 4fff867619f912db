//! How a local bridge's samples reach the agent.

use std::net::SocketAddr;

use flowpick_ovs::{Bridge, Sflow};

use crate::sflow::Exporter;

#[derive(Debug)]
pub(super) enum Export {
    /// As IPFIX, through flowpick's collector set with this id.
    CollectorSet(u32),
    /// Through an sFlow configuration that flowpick keeps pointed at this target.
    OurSflow(SocketAddr),
    /// Through the operator's, which has these targets.
    TheirSflow(Vec<String>),
}

impl Export {
    /// False once someone has removed it, or has put an sFlow configuration in its way.
    pub(super) fn stands(&self, bridge: &Bridge) -> bool {
        match self {
            Self::CollectorSet(id) => bridge.collector_sets.iter().any(|set| set.ours && set.id == *id),
            Self::OurSflow(_) => bridge.sflow.as_ref().is_none_or(|sflow| sflow.ours),
            Self::TheirSflow(_) => self.sflow(bridge).is_some(),
        }
    }

    /// The bridge's sFlow, if that leads here.
    pub(super) fn sflow<'a>(&self, bridge: &'a Bridge) -> Option<&'a Sflow> {
        bridge.sflow.as_ref().filter(|sflow| match self {
            Self::CollectorSet(_) => false,
            Self::OurSflow(target) => sflow.targets == [target.to_string()],
            Self::TheirSflow(targets) => !sflow.ours && sflow.targets == *targets,
        })
    }

    pub(super) fn describe(&self, bridge: &Bridge) -> Exporter {
        let Some(sflow) = self.sflow(bridge) else { return Exporter::default() };
        let ports = bridge.interfaces.iter().map(|interface| (interface.number.into(), interface.if_index)).collect();
        Exporter { ports, polling: Some(sflow.polling), ours: sflow.ours }
    }
}
