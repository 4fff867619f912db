//! What differs when samples come by sFlow: one sample serves every lane, count rules keep no packet from it, and the
//! switch may take far more of them than flowpick would ask for.

use flowpick_detect::{Lane, Slot, Tally, Timestamp, Unit};
use flowpick_link::{Offset, Suspect, Uplink};
use flowpick_packet::Wrapping;
use flowpick_pipeline::Accounting;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use super::Meter;
use crate::counters;
use crate::ledger::Ledger;
use crate::sflow::{Hearing, Sampled};

const FULL_FRAME: f64 = 1514.0;
/// A report has this many sampled flows in a lane, so the parent's load does not depend on the switch's rate.
const REPORTED_FLOWS: usize = 256;
/// This many samples of a slot are sightings. Of the next as many it is half, then a third, and so on.
const SIGHTED: u32 = 256;

#[derive(Debug)]
pub(super) struct SflowState {
    /// One packet in this many is sampled.
    rate: u32,
    hearing: Hearing,
    /// The reports say that the switch is missing.
    missed: bool,
    /// The samples since the last report.
    samples: u32,
    random: SmallRng,
}

impl SflowState {
    pub(super) fn thin(&mut self, ledger: &mut Ledger) {
        ledger.thin(REPORTED_FLOWS, &mut self.random);
        self.samples = 0;
    }

    /// For how many samples the next one stands as a sighting, if it is one.
    fn sighting(&mut self) -> Option<f64> {
        self.samples = self.samples.saturating_add(1);
        let one_in = self.samples.div_ceil(SIGHTED);
        let sighted = self.random.random_range(..one_in) == 0;
        counters::THINNED_SIGHTINGS.add((!sighted).into());
        sighted.then_some(one_in.into())
    }
}

/// Which packets a switch's count rules can match.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reach {
    NoRules,
    OpenVswitch,
    Standard,
}

impl Reach {
    fn covers(self, sample: &Sampled<'_>) -> bool {
        match sample.packet.wrapping() {
            Wrapping::Plain => true,
            Wrapping::Deep => self == Self::Standard,
            Wrapping::Tunnelled => false,
        }
    }
}

impl Meter {
    /// Books a sample in each lane, as far as no counter has its packet.
    pub(crate) fn add_sflow(&mut self, now: Timestamp, sample: &Sampled<'_>, lanes: &[(Lane, u64)], reach: Reach) {
        // A rule elsewhere does nothing for a flow that enters at a switch without rules.
        let picks = self.picks && reach != Reach::NoRules;
        for (index, &(lane, _)) in lanes.iter().enumerate().filter(|(_, (_, rate))| *rate != Accounting::VACANT) {
            let suspect = Suspect { lane: index as u8, key: lane.key.rule_key(&sample.key) };
            let counted = self.counting.counted_share(&suspect, &sample.taken);
            let share = if counted > 0.0 && reach.covers(sample) { 1.0 - counted } else { 1.0 };
            if share <= 0.0 {
                self.note_recent(index, 0.0);
                continue;
            }
            let size = if lane.unit == Unit::Bytes { sample.packet.headers.length.into() } else { 1.0 };
            let whole = size * sample.packets;
            // A rule came or went meanwhile, so the packet belongs here either wholly or not at all.
            let slack = if share < 1.0 { whole * share.max(1.0 - share) } else { 0.0 } + size * sample.doubt;
            let (sampled, variance) = (share * whole, share * whole * (whole - size));
            self.ledger.add_sample(index, Some(suspect.key), Tally { sampled, variance, slack, counted: 0.0 });
            self.note_recent(index, sampled);
            if let Some(factor) = self.sflow.as_mut().filter(|_| picks).and_then(SflowState::sighting) {
                self.sight(now, (index, lane), suspect.key, factor * sampled);
            }
        }
    }

    /// Books lost samples for which none stands in. Each would have served every lane.
    pub(crate) fn add_lost_sflow(&mut self, lost: u64) {
        self.add_lost(lost * self.recent.iter().filter(|(samples, _)| *samples > 0.0).count() as u64);
    }

    /// To be called before each advance, with the switch's rate.
    pub(crate) fn follow_sflow(&mut self, rate: u32, hearing: Hearing, seed: u64) {
        let new = || SflowState {
            rate,
            hearing: Hearing::default(),
            missed: false,
            samples: 0,
            random: SmallRng::seed_from_u64(seed),
        };
        let sflow = self.sflow.get_or_insert_with(new);
        self.counting.confirm_changes();
        self.ledger.set_quiet(if hearing.expectant { hearing.pause.as_secs_f64() } else { 0.0 });
        let before = std::mem::replace(&mut sflow.hearing, hearing);
        if hearing.resumed == Some(false) && before.overdue && !sflow.missed {
            self.ledger.missed_samples(before.pause.div_duration_f64(Slot::LENGTH));
        }
        sflow.rate = rate;
    }

    /// A report with counters is not sent again for a silence, since that would undo its bookmark. So the switch is
    /// missed only once it is surely silent.
    pub(super) fn own_up_to_silence(&mut self) {
        let Some(SflowState { hearing, missed, .. }) = &mut self.sflow else { return };
        if hearing.silent {
            // The reports since it fell silent have claimed to be whole.
            self.ledger.missed_samples(if *missed { 1.0 } else { hearing.pause.div_duration_f64(Slot::LENGTH) });
        }
        *missed = hearing.silent;
    }

    /// Without counters the switch is missed early, and the reports are put right if it was only idle.
    fn amend_silence(&mut self, now: Timestamp, uplink: &mut Uplink) {
        let Some(SflowState { hearing, missed, .. }) = &mut self.sflow else { return };
        self.ledger.keep_silences();
        let mut reports = hearing.resumed.map(|unbroken| self.ledger.end_silence(unbroken)).unwrap_or_default();
        *missed = hearing.silent || hearing.overdue;
        if *missed {
            reports.extend(self.ledger.miss_silence(hearing.pause.div_duration_f64(Slot::LENGTH)));
        }
        reports.into_iter().for_each(|report| uplink.report(now, report));
    }

    /// What a heavy sample stands for, if samples come by sFlow.
    pub(super) fn sflow_weight(&self, unit: Unit) -> Option<f64> {
        let size = if unit == Unit::Bytes { FULL_FRAME } else { 1.0 };
        self.sflow.as_ref().map(|sflow| if sflow.rate > 1 { size * f64::from(sflow.rate) } else { 0.0 })
    }

    /// [`Self::advance`] for a switch that has no OpenFlow.
    pub(crate) fn advance_without_rules(
        &mut self,
        now: Timestamp,
        clock: Offset,
        lanes: &[(Lane, u64)],
        uplink: &mut Uplink,
    ) -> bool {
        self.amend_silence(now, uplink);
        self.ledger.turn_to(clock.to_network(now).slot());
        self.follow_lanes(lanes);
        self.send_reports(now, clock, uplink)
    }
}
