//! Turns one switch's sFlow datagrams into the samples that it is to account, each with its true weight.

mod losses;
mod order;
mod pace;
mod ports;
mod problems;
mod pulse;
mod receipt;

use std::hash::BuildHasher;
use std::net::IpAddr;
use std::ops::Range;
use std::time::Duration;

use flowpick_detect::{FlowKey, Timestamp};
use flowpick_packet::{DataSource, FlowSample, SampledPacket, SflowDatagram, SflowSample};
use foldhash::HashMap;

use self::losses::Losses;
use self::order::{Order, Place};
pub(crate) use self::pace::{Pace, units_per_sample};
use self::ports::Ports;
pub(crate) use self::ports::Site;
use self::problems::rivalry;
pub(crate) use self::pulse::Hearing;
use self::pulse::Pulse;
use self::receipt::Receipt;
use crate::counters;

/// An agent may hold a sample back for this long, to fill a datagram.
const LONGEST_HOLD: Duration = Duration::from_secs(1);
const MOST_SUB_AGENTS: usize = 256;
const MOST_SOURCES: usize = 65_536;
/// For how long a second agent stays among the problems, and a coarse rate in the bounds.
const COMPLAINT: Duration = Duration::from_secs(60);
const COARSEST_FOR: Duration = Duration::from_secs(5);

/// A sample of an IP packet that no other switch accounts.
#[derive(Debug, Clone)]
pub(crate) struct Sampled<'a> {
    pub(crate) key: FlowKey,
    pub(crate) packet: SampledPacket<'a>,
    /// An ifIndex.
    pub(crate) input: Option<u32>,
    /// The packets that it stands for, lost samples' included.
    pub(crate) packets: f64,
    /// How many more it may stand for, since the rate has just risen.
    pub(crate) doubt: f64,
    /// It does not say when it was taken, but it was after those of the datagram before.
    pub(crate) taken: Range<Timestamp>,
}

/// What Open vSwitch's database says about the sFlow of a local bridge.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Exporter {
    /// Each OpenFlow port, and its ifIndex or 0.
    pub(crate) ports: Vec<(u32, u32)>,
    pub(crate) polling: Option<Duration>,
    /// Its rate is flowpick's to set.
    pub(crate) ours: bool,
}

#[derive(Debug, Default)]
struct SubAgent {
    order: Order,
    /// When flow samples came, the last two times.
    sampled: [Timestamp; 2],
}

#[derive(Debug, Default)]
pub(crate) struct Intake {
    /// The sender's address, and the agent's address in its datagrams.
    agent: Option<(IpAddr, IpAddr)>,
    rival: Option<(String, Timestamp)>,
    sub_agents: HashMap<u32, SubAgent>,
    sources: HashMap<(u32, DataSource), Losses>,
    digests: foldhash::quality::RandomState,
    ports: Ports,
    pulse: Pulse,
    pub(crate) pace: Pace,
    /// The largest rate of late, and when it was seen.
    coarsest: (u32, Timestamp),
    egress_run: u32,
    /// The part of a lost sample that no receipt has shown yet.
    lost: f64,
}

impl Intake {
    /// `trunks` are ifIndexes.
    pub(crate) fn new(trunks: Vec<u32>) -> Self {
        Self { ports: Ports::new(trunks), ..Self::default() }
    }

    pub(crate) fn set_exporter(&mut self, exporter: &Exporter) {
        self.ports.set_bridge(exporter.ports.clone());
        (self.pulse.polling, self.pace.obeyed) = (exporter.polling, exporter.ours);
    }

    /// Takes datagrams, with their senders, that came since the last call. Without a `site`, none of their samples is
    /// handed on.
    pub(crate) fn take<'a>(
        &mut self,
        now: Timestamp,
        datagrams: impl Iterator<Item = (IpAddr, &'a [u8])>,
        site: Option<Site<'_>>,
        mut each: impl FnMut(Sampled<'a>),
    ) -> Receipt {
        let mut receipt = Receipt::default();
        for (sender, bytes) in datagrams {
            let Some((datagram, place)) = self.admit(now, sender, bytes, &mut receipt) else { continue };
            site.iter().for_each(|site| self.ports.settle(site));
            let (sub_agent, mut since) = (datagram.sub_agent, None);
            for sample in datagram {
                match sample {
                    Ok(SflowSample::Flow(sample)) if sample.rate > 0 => {
                        let since = *since.get_or_insert_with(|| self.sampled_since(now, sub_agent));
                        let samples = self.weigh(now, sub_agent, place, &sample, &mut receipt);
                        let rate = self.pace.believed(now, sample.rate);
                        let (packets, doubt) = (samples * f64::from(rate), samples * f64::from(sample.rate - rate));
                        receipt.packets += packets;
                        if samples == 0.0 {
                            receipt.late += 1;
                        } else if let Some((key, packet)) = self.sift(site.as_ref(), &sample, &mut receipt) {
                            each(Sampled { key, packet, input: sample.input, packets, doubt, taken: since..now });
                        }
                    }
                    Ok(SflowSample::Counters { source, openflow }) => {
                        source.if_index().zip(openflow).into_iter().for_each(|(at, port)| self.ports.learn(at, port));
                    }
                    _ => {
                        counters::MALFORMED_SAMPLES.inc();
                        receipt.malformed += 1;
                    }
                }
            }
        }
        self.pulse.note_samples(now, receipt.samples);
        receipt.lost = self.lost as u64;
        self.lost = self.lost.fract();
        self.pace.observe(now, receipt.packets + receipt.unseen as f64 * f64::from(self.rate()));
        receipt.count();
        receipt
    }

    fn admit<'a>(
        &mut self,
        now: Timestamp,
        sender: IpAddr,
        bytes: &'a [u8],
        receipt: &mut Receipt,
    ) -> Option<(SflowDatagram<'a>, Place)> {
        let Ok(datagram) = SflowDatagram::parse(bytes) else {
            counters::MALFORMED_SFLOW.inc();
            receipt.malformed += 1;
            return None;
        };
        let agent = (sender, datagram.agent);
        let known = *self.agent.get_or_insert(agent);
        if known != agent {
            // A local bridge names itself anew when its configuration changes, and nobody else gets this far.
            let is_bridge = !self.ports.of_bridge.is_empty();
            let succeeds = is_bridge || self.pulse.silence(now).is_some();
            if !is_bridge && (succeeds || self.rival.is_none()) {
                self.rival = Some((rivalry(known, agent, succeeds), now));
            }
            if !succeeds {
                counters::SECOND_AGENT.inc();
                receipt.malformed += 1;
                return None;
            }
            self.agent = Some(agent);
            self.sub_agents.clear();
        }
        if self.sub_agents.len() >= MOST_SUB_AGENTS && !self.sub_agents.contains_key(&datagram.sub_agent) {
            counters::FORGOTTEN_SOURCES.add(self.sub_agents.drain().count() as u64);
            self.sources.clear();
        }
        let order = &mut self.sub_agents.entry(datagram.sub_agent).or_default().order;
        let place = order.place(datagram.sequence, datagram.uptime, self.digests.hash_one(bytes));
        match place {
            Place::Repeated => counters::REPEATED_SFLOW.inc(),
            Place::First => self.sources.retain(|(sub_agent, _), _| *sub_agent != datagram.sub_agent),
            _ => {}
        }
        self.pulse.beat(now, place == Place::Next);
        (place != Place::Repeated).then_some((datagram, place))
    }

    /// The datagrams of one batch share their time, since nothing says when each one came.
    fn sampled_since(&mut self, now: Timestamp, sub_agent: u32) -> Timestamp {
        let sampled = &mut self.sub_agents.entry(sub_agent).or_default().sampled;
        if sampled[1] != now {
            *sampled = [sampled[1], now];
        }
        sampled[0].max(Timestamp(now.0.saturating_sub(LONGEST_HOLD.as_nanos() as u64)))
    }

    /// How many samples this one stands for.
    fn weigh(
        &mut self,
        now: Timestamp,
        sub_agent: u32,
        place: Place,
        sample: &FlowSample<'_>,
        to: &mut Receipt,
    ) -> f64 {
        if self.sources.len() >= MOST_SOURCES {
            counters::FORGOTTEN_SOURCES.add(self.sources.drain().count() as u64);
        }
        let losses = self.sources.entry((sub_agent, sample.source)).or_insert_with(|| Losses::before(now, sample));
        let allowance = if place == Place::Late { losses.late() } else { losses.next(now, sample) };
        if sample.rate >= self.coarsest.0 || now - self.coarsest.1 > COARSEST_FOR {
            self.coarsest = (sample.rate, now);
        }
        self.lost += (allowance.samples - 1.0).max(0.0) + allowance.unseen;
        to.unseen += allowance.unseen as u64;
        to.samples += 1;
        allowance.samples
    }

    fn sift<'a>(
        &mut self,
        site: Option<&Site<'_>>,
        sample: &FlowSample<'a>,
        receipt: &mut Receipt,
    ) -> Option<(FlowKey, SampledPacket<'a>)> {
        self.egress_run = if sample.is_egress() { self.egress_run.saturating_add(1) } else { 0 };
        let Some(site) = site else {
            receipt.early += 1;
            return None;
        };
        let Some(packet) = sample.packet else {
            receipt.unreadable += 1;
            receipt.malformed += 1;
            return None;
        };
        // The packet had its chance where it came in.
        if self.egress_run > 0 || self.ports.is_foreign(site, sample) || !self.ports.accounts(site, sample) {
            receipt.elsewhere += 1;
            return None;
        }
        receipt.not_ip += u64::from(packet.headers.key.is_none());
        Some((packet.headers.key?, packet))
    }

    /// One packet in this many is sampled, at the coarsest source. 0 before the first sample.
    pub(crate) fn rate(&self) -> u32 {
        if self.pace.obeyed { self.pace.wanted() } else { self.coarsest.0 }
    }

    /// To be called several times a second.
    pub(crate) fn review(&mut self, now: Timestamp) -> Hearing {
        self.pulse.start(now);
        self.pace.review(now);
        self.rival.take_if(|(_, since)| now - *since > COMPLAINT);
        // A local bridge's database vouches for it, so it may be idle from the start.
        if self.agent.is_none() && self.pulse.polling.is_none() {
            self.pulse.await_first(now)
        } else {
            self.pulse.hear(now)
        }
    }
}
