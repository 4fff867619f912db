//! The pipeline on Open vSwitch. It runs before the bridge's own rules, and leaves them as they are.
//!
//! ```text
//! 0      front    once for each packet: run `ports`, then start again at table 0
//! first  ports    skip the packet, or give a copy to each lane and then mark it
//! + 1    count    a count rule ends the lane; all else goes on
//! + 2    sample   find the size class, and take the chance
//! + 3    unmark   for the bridge's own rules to visit
//! ```

use flowpick_detect::{Lane, Unit};
use flowpick_openflow::{Action, Field, Match, Rule, Sample, Subfield};

use crate::cookie::fixed;
use crate::draw::observation_point;
use crate::mark::Mark;
use crate::size::SizeClass;
use crate::{Accounting, Contents, Delivery, Layout, Refusal, Sampler, count};

/// A run of the register's bits.
#[derive(Clone, Copy)]
struct Bits {
    offset: u16,
    length: u16,
}

const VISITED: Bits = Bits { offset: 0, length: 1 };
const FRAGMENT: Bits = Bits { offset: 1, length: 1 };
const LANE: Bits = Bits { offset: 4, length: 3 };
const CLASS: Bits = Bits { offset: 8, length: SizeClass::BITS as u16 };
/// How many of the class's bits have been found, from the top.
const KNOWN: Bits = Bits { offset: 12, length: 2 };

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct OvsTables {
    pub(crate) sampler: Sampler,
    pub(crate) first: u8,
    pub(crate) register: u8,
    pub(crate) collector_set: u32,
}

impl OvsTables {
    fn count(&self) -> u8 {
        self.first + 1
    }

    fn sample(&self) -> u8 {
        self.first + 2
    }

    pub(crate) fn unmark(&self) -> u8 {
        self.first + 3
    }

    pub(crate) fn compile(&self, layout: &Layout, accounting: &Accounting, mark: Mark) -> Result<Contents, Refusal> {
        if let Delivery::Port(_) = accounting.delivery {
            return Err(Refusal::new(
                format!("{} cannot sample to a port: Open vSwitch exports samples only as IPFIX", layout.title),
                "take the samples as JSON Lines",
            ));
        }
        let mut rules = vec![self.front(), self.not_ip()];
        rules.extend(mark.skipping(accounting, &layout.trunks, self.first, 30));
        rules.extend(self.fan_out(accounting, accounting.marks().then_some(mark)));
        for &trunk in layout.trunks.iter().filter(|_| accounting.marks() && accounting.ends_marks) {
            let from_trunk = |rule: Rule| Rule {
                priority: rule.priority + 1,
                matches: rule.matches.with(Field::InPort, trunk),
                ..rule
            };
            rules.extend(self.fan_out(accounting, None).map(from_trunk));
        }
        for (index, lane, rate) in accounting.occupied().filter(|_| self.sampler != Sampler::Sflow) {
            let gate = fixed(self.count(), 1).matching(self.in_lane(index)).apply([Action::Resubmit(self.sample())]);
            rules.push(Rule { hard_timeout: accounting.lease.unwrap_or(0), ..gate });
            rules.extend(self.sampler(index, lane, rate));
        }
        rules.extend(mark.removal(self.unmark()).filter(|_| accounting.removes_marks()));
        Ok(Contents { rules, groups: Vec::new() })
    }

    /// The register survives resubmission and recirculation, so the bridge's rules may come back to table 0 freely.
    fn front(&self) -> Rule {
        fixed(0, u16::MAX).matching(self.with(Match::any(), VISITED, 0)).apply([
            self.load(VISITED, 1),
            Action::Resubmit(self.first),
            Action::Resubmit(0),
        ])
    }

    pub(crate) fn not_ip(&self) -> Rule {
        fixed(self.first, 0)
    }

    /// Each lane gets a clone, since every rule after a `check_pkt_larger` would count the packet once for each branch.
    /// The mark comes last, so that no lane counts its bytes.
    fn fan_out(&self, accounting: &Accounting, mark: Option<Mark>) -> impl Iterator<Item = Rule> {
        let actions = move |fragment: bool| {
            let lanes = accounting.occupied().map(move |(lane, ..)| {
                let flag = fragment.then(|| self.load(FRAGMENT, 1));
                let enter = [self.load(LANE, lane as u32), Action::Resubmit(self.count())];
                Action::Clone(flag.into_iter().chain(enter).collect())
            });
            lanes.chain(mark.into_iter().flat_map(Mark::load))
        };
        count::ip().into_iter().flat_map(move |ip| {
            let fragments = ip.clone().with_masked(Field::IpFrag, 1u8, 1u8);
            [
                fixed(self.first, 20).matching(fragments).apply(actions(true)),
                fixed(self.first, 10).matching(ip).apply(actions(false)),
            ]
        })
    }

    /// A bridge in `nx-match` mode shows rules the ports of a first fragment, hence `whole`.
    pub(crate) fn count_rule(&self, lane: usize, matches: Match, whole: bool) -> Rule {
        let matches = if whole { matches.with_masked(Field::IpFrag, 0u8, 1u8) } else { matches };
        Rule::new(self.count(), count::PRIORITY).matching(self.with(matches, LANE, lane as u32))
    }

    fn sampler(&self, index: usize, lane: Lane, rate: u64) -> Vec<Rule> {
        if lane.unit == Unit::Packets {
            return self.chance(index, lane, self.in_lane(index), probability(1, rate));
        }
        let at = |known: u8, class: SizeClass| {
            self.with(self.with(self.in_lane(index), KNOWN, known.into()), CLASS, class.0.into())
        };
        let mut rules = Vec::new();
        // A binary search, because the datapath nests one action inside another for each check.
        for known in 0..SizeClass::BITS {
            let bit = SizeClass::BITS - 1 - known;
            for class in SizeClass::all().step_by(2 << bit) {
                let length = SizeClass(class.0 | 1 << bit).shortest() - 1;
                let to = self.subfield(Bits { offset: CLASS.offset + u16::from(bit), length: 1 });
                rules.push(fixed(self.sample(), 10).matching(at(known, class)).apply([
                    self.load(KNOWN, u32::from(known) + 1),
                    Action::CheckPktLarger { length, to },
                    Action::Resubmit(self.sample()),
                ]));
            }
        }
        for class in SizeClass::all() {
            rules.extend(self.chance(index, lane, at(SizeClass::BITS, class), probability(class.typical(), rate)));
        }
        rules
    }

    /// IPFIX shows the ports of a first fragment and does not say that it is one, so the observation point has to.
    fn chance(&self, index: usize, lane: Lane, matches: Match, probability: u16) -> Vec<Rule> {
        let rule = |priority, matches, fragment| {
            let obs_point = observation_point(index, probability, fragment);
            let sample = Sample { probability, collector_set: self.collector_set, obs_domain: 0, obs_point };
            fixed(self.sample(), priority).matching(matches).apply([Action::Sample(sample)])
        };
        let has_ports = lane.key.sport || lane.key.dport;
        let fragments = has_ports.then(|| rule(2, self.with(matches.clone(), FRAGMENT, 1), true));
        fragments.into_iter().chain([rule(1, matches, false)]).collect()
    }

    fn in_lane(&self, lane: usize) -> Match {
        self.with(Match::any(), LANE, lane as u32)
    }

    fn subfield(&self, bits: Bits) -> Subfield {
        Field::Reg(self.register).slice(bits.offset, bits.length)
    }

    fn with(&self, matches: Match, bits: Bits, value: u32) -> Match {
        matches.with_masked(Field::Reg(self.register), value << bits.offset, self.subfield(bits).mask())
    }

    fn load(&self, bits: Bits, value: u32) -> Action {
        Action::Load { value: value.into(), to: self.subfield(bits) }
    }
}

pub(crate) fn coarsest_rate(unit: Unit) -> u64 {
    u64::from(u16::MAX) * if unit == Unit::Bytes { SizeClass(0).typical() } else { 1 }
}

/// `size` in `rate`, as the nearest number of 65,535ths that is neither never nor more than always.
fn probability(size: u64, rate: u64) -> u16 {
    ((f64::from(u16::MAX) * size as f64 / rate.max(1) as f64).round() as u16).max(1)
}
