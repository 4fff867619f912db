//! The part of the core that takes sFlow, from a switch with OpenFlow or without.

use std::net::IpAddr;

use flowpick_detect::{Detection, Lane, SwitchStatus, Timestamp, Unit};
use flowpick_pipeline::Sampler;

use super::{Agent, AgentOptions};
use crate::meter::{Meter, Reach};
use crate::sflow::{Exporter, Intake, Site, units_per_sample};

#[derive(Debug)]
pub(super) struct Sflow {
    pub(super) intake: Intake,
    silent: bool,
    /// What stands for the datapath id of a switch without OpenFlow.
    pub(super) identity: Option<u64>,
    /// The lanes by place, as a switch's accounting has them.
    pub(super) lanes: Vec<(Lane, u64)>,
    /// The switch is a local bridge that sends no sFlow yet.
    pub(super) awaited: bool,
}

impl Sflow {
    pub(super) fn new(trunks: Vec<u32>) -> Self {
        Self { intake: Intake::new(trunks), silent: false, identity: None, lanes: Vec::new(), awaited: false }
    }

    pub(super) fn configure(&mut self, now: Timestamp, detection: &Detection, lanes: Vec<(Lane, u64)>) {
        self.lanes = lanes;
        self.intake.pace.configure(now, detection);
    }

    pub(super) fn review(&mut self, now: Timestamp, meter: &mut Meter, seed: u64) {
        let hearing = self.intake.review(now);
        self.silent = hearing.silent;
        meter.follow_sflow(self.intake.rate(), hearing, seed);
    }

    pub(super) fn describe(&self, status: &mut SwitchStatus) {
        let unit = self.lanes.first().map_or(Unit::Packets, |(lane, _)| lane.unit);
        (status.sampler, status.rate) = (Sampler::Sflow.to_string(), units_per_sample(unit, self.intake.rate()));
        status.problems.extend(self.intake.problems(self.silent));
    }
}

impl Agent {
    /// For a switch that only sends sFlow. Its name is its identity, which is thus known before it has sent anything.
    pub fn without_openflow(options: AgentOptions) -> Self {
        // FNV-1a, since the value must be the same in every release.
        let hash = |hash: u64, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
        let identity = Some(options.name.bytes().fold(0xcbf2_9ce4_8422_2325, hash));
        let sflow = Sflow { identity, ..Sflow::new(options.switch.sflow.trunks.clone()) };
        Self { sflow: Some(Box::new(sflow)), ..Self::new(options) }
    }

    /// Takes the datagrams that have come since the last call, each with its sender.
    pub fn handle_sflow<'a>(&mut self, now: Timestamp, datagrams: impl Iterator<Item = (IpAddr, &'a [u8])>) {
        self.catch_up(now);
        let Some(Sflow { intake, identity, lanes, .. }) = self.sflow.as_deref_mut() else { return };
        let (site, lanes, reach) = match (self.switch.installed(), &self.plan) {
            (Some((layout, accounting, _)), _) => {
                let reach = if layout.is_open_vswitch() { Reach::OpenVswitch } else { Reach::Standard };
                (self.switch.sflow_site(), &accounting.lanes[..], reach)
            }
            (None, Some(plan)) if identity.is_some() => {
                let Detection { dedup, mark_bit, .. } = *plan.detection;
                (Some(Site { dedup, mark_bit, trunks: &[], datapath_id: None }), &lanes[..], Reach::NoRules)
            }
            (None, _) => (None, &[][..], Reach::NoRules),
        };
        // Until an earlier agent's rules are found, there is no telling which samples they have counted.
        let mut meter =
            self.meter.as_mut().filter(|meter| reach == Reach::NoRules || !meter.counting.awaits_inheritance());
        let receipt = intake.take(now, datagrams, site.filter(|_| meter.is_some()), |sample| {
            meter.iter_mut().for_each(|meter| meter.add_sflow(now, &sample, lanes, reach));
        });
        self.totals.samples += receipt.samples;
        self.totals.malformed += receipt.malformed;
        self.totals.lost_samples += receipt.lost;
        let unseen = receipt.unseen + if site.is_some() && meter.is_none() { receipt.samples } else { 0 };
        self.meter.iter_mut().filter(|_| unseen > 0).for_each(|meter| meter.add_lost_sflow(unseen));
    }

    pub(crate) fn handle_exporter(&mut self, now: Timestamp, exporter: Exporter) {
        if let Some(sflow) = self.sflow.as_mut().filter(|_| exporter != Exporter::default()) {
            sflow.intake.set_exporter(&exporter);
            sflow.awaited = false;
            self.aim(now);
        }
    }

    pub(crate) fn takes_sflow(&self) -> bool {
        self.sflow.is_some()
    }

    /// The switch is to sample one packet in this many, or none for 0, if flowpick has a say in that.
    pub(crate) fn sflow_rate(&self) -> u32 {
        self.sflow.as_ref().filter(|_| self.plan.is_some()).map_or(0, |sflow| sflow.intake.pace.wanted())
    }

    pub(super) fn sflow_identity(&self) -> Option<u64> {
        self.sflow.as_ref()?.identity
    }
}
