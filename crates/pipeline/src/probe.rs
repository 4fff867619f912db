//! Finds out how a switch's select groups choose. OpenFlow leaves that open, and no message tells.

use flowpick_openflow::{
    Action, Body, Bucket, Group, GroupFeatures, GroupKind, GroupMod, GroupStats, NO_BUFFER, PacketOut, Request, port,
};

use crate::standard::GROUP_IDS;
use crate::{Facts, Sampler, SwitchOptions};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Selection {
    /// Not probed, or the switch did not count the probe.
    #[default]
    Unknown,
    /// All packets of a flow take one bucket, which is useless for sampling.
    PerFlow,
    /// For each packet, but with no regard for weights.
    Even,
    /// For each packet, by weight.
    Weighted,
}

/// Sends copies of one frame to a group whose buckets do nothing, so that none reaches the network.
#[derive(Debug, Clone, Copy)]
pub struct Probe;

/// No lane has this group, since no rate has the code 0.
const GROUP: u32 = *GROUP_IDS.start();
/// Enough that a random choice is misjudged less than once in a million.
const PACKETS: u64 = 128;
const WEIGHTS: [u16; 2] = [1, 7];

/// Ethernet, IPv4 and UDP, from 198.18.0.1 to the discard port of 198.18.0.2.
const FRAME: [u8; 42] = [
    2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1, 8, 0, 0x45, 0, 0, 28, 0, 0, 0, 0, 1, 17, 0x2d, 0xaa, 198, 18, 0, 1, 198, 18, 0,
    2, 0, 9, 0, 9, 0, 8, 0, 0,
];

impl Probe {
    pub fn needed(facts: &Facts, options: &SwitchOptions) -> bool {
        matches!(options.sampler, Sampler::Auto | Sampler::Select | Sampler::RoundRobin)
            && !facts.is_open_vswitch()
            && facts.select_groups().is_some()
    }

    /// The last of these asks for the statistics that [`Probe::verdict`] reads.
    pub fn messages(facts: &Facts) -> Vec<Body> {
        let weighs = facts.group_features.is_some_and(|group| group.capabilities & GroupFeatures::SELECT_WEIGHT != 0);
        let buckets = WEIGHTS.map(|weight| Bucket::new(if weighs { weight } else { 1 }, Vec::new())).to_vec();
        let group = Group { id: GROUP, kind: GroupKind::Select, buckets };
        let packet = PacketOut {
            buffer_id: NO_BUFFER,
            in_port: port::CONTROLLER,
            actions: vec![Action::Group(GROUP)],
            data: FRAME.to_vec(),
        };
        // An agent that died in its probe has left the group behind.
        let mut messages = Self::cleanup();
        messages.extend([Body::GroupMod(GroupMod::Add(group)), Body::BarrierRequest]);
        messages.extend((0..PACKETS).map(|_| Body::PacketOut(packet.clone())));
        messages.extend([Body::BarrierRequest, Body::MultipartRequest(Request::GroupStats(GROUP))]);
        messages
    }

    /// A switch whose counters lag gives [`Selection::Unknown`] at first, and may be asked again.
    pub fn verdict(stats: &[GroupStats]) -> Selection {
        let buckets = stats.iter().find(|stats| stats.group == GROUP).map(|stats| stats.buckets.as_slice());
        let Some([light, heavy]) = buckets else { return Selection::Unknown };
        let (light, total) = (light.packets, light.packets.saturating_add(heavy.packets));
        if !(PACKETS / 2..=PACKETS).contains(&total) {
            Selection::Unknown
        } else if light == 0 || light == total {
            Selection::PerFlow
        } else if light * 100 < total * 29 {
            Selection::Weighted
        } else {
            Selection::Even
        }
    }

    pub fn cleanup() -> Vec<Body> {
        vec![Body::GroupMod(GroupMod::Delete(GROUP)), Body::BarrierRequest]
    }
}
