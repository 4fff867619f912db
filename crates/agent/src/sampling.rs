//! Reads samples, and chooses how many to take.

use flowpick_detect::{FlowKey, Lane, SampleRate, Tally, Timestamp, Unit};
use flowpick_openflow::PacketIn;
use flowpick_packet::{Headers, IpfixSample, LinkType};
use flowpick_pipeline::{Draw, Layout};

use crate::rate::AutoRate;

/// A sampled packet, however it came.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Taken {
    pub(crate) draw: Draw,
    /// `None` if the sample does not show an IP header.
    pub(crate) key: Option<FlowKey>,
    pub(crate) length: u32,
    pub(crate) checksum: Option<u16>,
}

impl Taken {
    /// `None` for a packet-in that is meant for someone else.
    pub(crate) fn from_packet_in(packet: &PacketIn) -> Option<Self> {
        let (draw, length) = (Draw::from_packet_in(packet)?, packet.total_len.into());
        let Headers { key, checksum, .. } = Headers::parse(LinkType::ETHERNET, &packet.data, length);
        Some(Self { draw, key, length, checksum })
    }

    pub(crate) fn from_record(record: &IpfixSample) -> Option<Self> {
        let draw = Draw::from_observation_point(record.point)?;
        let key = record.key.map(|key| if draw.fragment { FlowKey { sport: 0, dport: 0, ..key } } else { key });
        Some(Self { draw, key, length: record.length, checksum: None })
    }

    /// `None` if the sample makes no sense.
    pub(crate) fn tally(&self, unit: Unit) -> Option<Tally> {
        let size = if unit == Unit::Bytes { self.length.into() } else { 1.0 };
        Some(Tally::sample(size, self.draw.probability)).filter(|tally| tally.sampled.is_finite())
    }
}

/// What a heavy sample stands for, or 0 if every packet is taken: a frame at the top of its size class, or a packet
/// whose probability was rounded down.
pub(crate) fn heaviest_sample(unit: Unit, rate: u64) -> f64 {
    match (unit, rate) {
        (_, 1) | (Unit::Bytes, ..=32) => 0.0,
        (Unit::Bytes, _) => 4.0 / 3.0 * rate as f64,
        (Unit::Packets, _) => 1.5 * rate as f64,
    }
}

/// The sample rate of each lane.
#[derive(Debug, Default)]
pub(crate) struct Rates {
    setting: Option<(SampleRate, u32)>,
    lanes: Vec<(Lane, AutoRate)>,
}

impl Rates {
    /// Starts anew if anything differs from the last call.
    pub(crate) fn configure(&mut self, now: Timestamp, lanes: &[Lane], setting: (SampleRate, u32), every_packet: bool) {
        if self.setting.replace(setting) != Some(setting) || !self.lanes.iter().map(|(lane, _)| lane).eq(lanes) {
            let budget = f64::from(setting.1) / lanes.len() as f64;
            self.lanes =
                lanes.iter().map(|lane| (*lane, AutoRate::new(now, lane.unit, budget, every_packet))).collect();
        }
    }

    pub(crate) fn current(&self) -> Vec<(Lane, u64)> {
        let rate = |auto: &AutoRate| match self.setting {
            Some((SampleRate::OneIn(fixed), _)) => fixed.max(1),
            _ => auto.rate(),
        };
        self.lanes.iter().map(|(lane, auto)| (*lane, rate(auto))).collect()
    }

    /// True if [`Self::current`] may have changed.
    pub(crate) fn observe(&mut self, now: Timestamp, lane: usize, samples: f64, volume: f64) -> bool {
        matches!(self.setting, Some((SampleRate::Auto, _)))
            && self.lanes.get_mut(lane).is_some_and(|(_, auto)| auto.observe(now, samples, volume))
    }

    /// To be called several times a second while the switch is sampling.
    pub(crate) fn review(&mut self, now: Timestamp, layout: &Layout) {
        for (lane, auto) in &mut self.lanes {
            auto.limit(layout.coarsest_rate(lane.unit));
            auto.review(now);
        }
    }
}
