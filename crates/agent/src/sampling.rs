//! Reads samples, and chooses how many to take.

use flowpick_detect::{Detection, FlowKey, Lane, SampleRate, Tally, Timestamp, Unit};
use flowpick_openflow::PacketIn;
use flowpick_packet::{Headers, IpfixSample, LinkType};
use flowpick_pipeline::{Accounting, Draw, Layout};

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

/// The sample rate of each lane, by its place on the switch. A lane keeps its place while others come and go.
#[derive(Debug, Default)]
pub(crate) struct Rates {
    places: Vec<(Lane, Option<Rate>)>,
}

#[derive(Debug)]
enum Rate {
    Fixed(u64),
    Auto(AutoRate),
}

impl Rates {
    pub(crate) fn configure(&mut self, now: Timestamp, detection: &Detection, every_packet: bool) {
        let lanes = detection.lanes();
        let budget = f64::from(detection.sample_budget) / lanes.len() as f64;
        self.places.iter_mut().filter(|(lane, _)| !lanes.contains(lane)).for_each(|(_, rate)| *rate = None);
        for lane in lanes {
            let own = self.places.iter().position(|(held, rate)| *held == lane && rate.is_some());
            let place = own.or_else(|| self.places.iter().position(|(_, rate)| rate.is_none())).unwrap_or_else(|| {
                self.places.push((lane, None));
                self.places.len() - 1
            });
            let rate = match (detection.rate_in(lane.unit), self.places[place].1.take()) {
                (SampleRate::OneIn(fixed), _) => Rate::Fixed(fixed.max(1)),
                (SampleRate::Auto, Some(Rate::Auto(auto))) => Rate::Auto(auto.with_budget(budget)),
                (SampleRate::Auto, _) => Rate::Auto(AutoRate::new(now, lane.unit, budget, every_packet)),
            };
            self.places[place] = (lane, Some(rate));
        }
    }

    pub(crate) fn current(&self) -> Vec<(Lane, u64)> {
        let number = |rate: &Option<Rate>| match rate {
            Some(Rate::Fixed(fixed)) => *fixed,
            Some(Rate::Auto(auto)) => auto.rate(),
            None => Accounting::VACANT,
        };
        self.places.iter().map(|(lane, rate)| (*lane, number(rate))).collect()
    }

    /// Whether a lane is in this place, or has been.
    pub(crate) fn knows(&self, place: usize) -> bool {
        place < self.places.len()
    }

    pub(crate) fn note_held(&mut self, now: Timestamp, lane: usize, held: u64) {
        if let Some((_, Some(Rate::Auto(auto)))) = self.places.get_mut(lane) {
            auto.note_held(now, held);
        }
    }

    /// True if [`Self::current`] may have changed.
    pub(crate) fn observe(&mut self, now: Timestamp, lane: usize, samples: f64, volume: f64) -> bool {
        match self.places.get_mut(lane) {
            Some((_, Some(Rate::Auto(auto)))) => auto.observe(now, samples, volume),
            _ => false,
        }
    }

    /// To be called several times a second while the switch is sampling.
    pub(crate) fn review(&mut self, now: Timestamp, layout: &Layout) {
        for (lane, rate) in &mut self.places {
            if let Some(Rate::Auto(auto)) = rate {
                auto.limit(layout.coarsest_rate(lane.unit));
                auto.review(now);
            }
        }
    }
}
