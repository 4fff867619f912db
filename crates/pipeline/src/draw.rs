//! What a sample says about how it was taken. It carries that itself, so no change of rate can bias it.

use flowpick_detect::Unit;
use flowpick_openflow::PacketIn;

use crate::Cookie;
use crate::standard::Tag;

/// The top twelve bits of flowpick's observation points. Below them: the fragment flag, the lane, the probability.
const OBSERVATION_PREFIX: u32 = 0xf10;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Draw {
    pub lane: usize,
    /// The chance that this very packet had.
    pub probability: f64,
    /// The packet is a fragment, so its ports are 0 whatever the sample says. A packet-in leaves that to its frame.
    pub fragment: bool,
}

impl Draw {
    /// Reads the observation point of an IPFIX record. `None` if flowpick did not ask for it.
    pub fn from_observation_point(point: u32) -> Option<Self> {
        let probability = point as u16;
        (point >> 20 == OBSERVATION_PREFIX && probability > 0).then(|| Self {
            lane: (point >> 16 & 7) as usize,
            probability: f64::from(probability) / f64::from(u16::MAX),
            fragment: point >> 19 & 1 == 1,
        })
    }

    /// `None` if the packet-in is not one of flowpick's samples.
    pub fn from_packet_in(packet: &PacketIn) -> Option<Self> {
        let tag = match Cookie::decode(packet.cookie) {
            Some(Cookie::Sample { tag, .. }) => tag,
            // A packet-in from a group has no cookie.
            None if packet.cookie == u64::MAX => packet.metadata(),
            _ => return None,
        };
        let Tag { lane, odds, .. } = Tag::decode(tag)?;
        Some(Self { lane, probability: odds.probability(packet.total_len), fragment: false })
    }

    /// The bytes or packets that the sample stands for.
    pub fn weight(&self, unit: Unit, frame_len: u32) -> f64 {
        match unit {
            Unit::Bytes => f64::from(frame_len) / self.probability,
            Unit::Packets => 1.0 / self.probability,
        }
    }
}

pub(crate) fn observation_point(lane: usize, probability: u16, fragment: bool) -> u32 {
    OBSERVATION_PREFIX << 20 | u32::from(fragment) << 19 | (lane as u32) << 16 | u32::from(probability)
}
