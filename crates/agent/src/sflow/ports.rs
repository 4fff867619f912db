//! Decides, by a sample's ports and mark, whether this switch is the one to account its packet.

use flowpick_detect::Dedup;
use flowpick_packet::{FlowSample, OpenFlowPort};
use foldhash::{HashMap, HashSet};

const MOST_PORTS: usize = 65_536;

/// What a switch's rules do about packets that cross several switches.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Site<'a> {
    pub(crate) dedup: Dedup,
    pub(crate) mark_bit: u8,
    /// OpenFlow port numbers.
    pub(crate) trunks: &'a [u32],
    /// `None` for a switch without OpenFlow.
    pub(crate) datapath_id: Option<u64>,
}

#[derive(Debug, Default)]
pub(super) struct Ports {
    /// The trunks that the operator gave by ifIndex.
    given: Vec<u32>,
    /// By ifIndex, as counter samples tell.
    told: HashMap<u32, OpenFlowPort>,
    /// Each port of a local bridge, and its ifIndex or 0.
    pub(super) of_bridge: Vec<(u32, u32)>,
    own: HashSet<u32>,
    trunks: Vec<u32>,
    /// A trunk whose ifIndex is only taken to be its OpenFlow number.
    pub(super) guessed: Option<u32>,
    /// The trunks for which all that was worked out.
    settled: Option<Vec<u32>>,
}

impl Ports {
    pub(super) fn new(given: Vec<u32>) -> Self {
        Self { given, ..Self::default() }
    }

    pub(super) fn set_bridge(&mut self, ports: Vec<(u32, u32)>) {
        self.own = ports.iter().map(|(_, if_index)| *if_index).collect();
        (self.of_bridge, self.settled) = (ports, None);
    }

    pub(super) fn learn(&mut self, if_index: u32, port: OpenFlowPort) {
        if self.told.len() < MOST_PORTS && self.told.insert(if_index, port) != Some(port) {
            self.settled = None;
        }
    }

    /// To be called before [`Self::accounts`].
    pub(super) fn settle(&mut self, site: &Site<'_>) {
        if self.settled.as_deref() == Some(site.trunks) {
            return;
        }
        (self.trunks, self.guessed, self.settled) = (self.given.clone(), None, Some(site.trunks.to_vec()));
        for &trunk in site.trunks {
            let is_trunk = |port: &OpenFlowPort| port.number == trunk && Some(port.datapath_id) == site.datapath_id;
            let of_bridge = self.of_bridge.iter().find(|(port, _)| *port == trunk).map(|(_, if_index)| if_index);
            match of_bridge.or_else(|| self.told.iter().find(|(_, port)| is_trunk(port)).map(|(if_index, _)| if_index))
            {
                Some(if_index) => self.trunks.push(*if_index),
                None if self.given.is_empty() && self.of_bridge.is_empty() => {
                    self.trunks.push(trunk);
                    self.guessed = Some(trunk);
                }
                None => {}
            }
        }
    }

    /// One sFlow agent may serve several bridges.
    pub(super) fn is_foreign(&self, site: &Site<'_>, sample: &FlowSample<'_>) -> bool {
        let Some((input, datapath_id)) = sample.input.zip(site.datapath_id) else { return false };
        match self.own.is_empty() {
            true => self.told.get(&input).is_some_and(|port| port.datapath_id != datapath_id),
            false => !self.own.contains(&input),
        }
    }

    pub(super) fn accounts(&self, site: &Site<'_>, sample: &FlowSample<'_>) -> bool {
        // A tunnel has no ifIndex, so its samples name no input.
        let from_trunk = self.trunks.contains(&sample.input.unwrap_or(0));
        match site.dedup {
            Dedup::None => true,
            Dedup::Edge => !from_trunk,
            Dedup::Vlan => {
                let priority = sample.packet.and_then(|packet| packet.priority).unwrap_or(0);
                // Without OpenFlow a switch sets no mark, so the next one will account what it passes on.
                let passed_on = site.datapath_id.is_none() && sample.output.is_some_and(|to| self.trunks.contains(&to));
                !(passed_on || from_trunk && priority >> site.mark_bit & 1 == 1)
            }
        }
    }
}
