//! The root's part: picks the suspects and writes the plan.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use flowpick_detect::{Detection, FlowMap, Lane, LaneReport, Picker, State, SwitchStatus, Timestamp, Tree};
use flowpick_link::{Plan, PlanId, Refusal, Report, Sighting, Suspect, Watch};

use crate::children::duplicate;
use crate::counters;
use crate::rest::Rest;

/// Every switch has to follow each new plan, so the picker rests for this long a switch after it has made one.
const REST_A_SWITCH: Duration = Duration::from_micros(250);
const LONGEST_REST: Duration = Duration::from_millis(500);
/// With more switches, samples come only in reports. Sightings are most of the messages, and a flow that is large in
/// such a network has so many samples that it loses little by waiting for its rule.
const MOST_SIGHTED: usize = 200;

/// Every replica decides all the time, so that a standby is ready to lead. Only the leader's plan is sent.
#[derive(Debug)]
pub(crate) struct Decider {
    lanes: Vec<Lane>,
    picker: Picker,
    pub(crate) rest: Rest,
    plan: Arc<Plan>,
    leading: bool,
    /// The agent that may report each datapath id.
    owners: BTreeMap<String, SwitchStatus>,
}

impl Decider {
    pub(crate) fn new(detection: Detection) -> Self {
        let (lanes, picker) = (detection.lanes(), Picker::new(&detection));
        let plan = Plan { detection: Arc::new(detection), ..Plan::default() };
        let rest = Rest::new(REST_A_SWITCH, LONGEST_REST);
        Self { lanes, picker, rest, plan: Arc::new(plan), leading: false, owners: BTreeMap::new() }
    }

    pub(crate) fn plan(&self) -> &Arc<Plan> {
        &self.plan
    }

    pub(crate) fn is_leading(&self) -> bool {
        self.leading
    }

    pub(crate) fn set_leadership(&mut self, term: Option<u64>) {
        self.leading = term.is_some();
        if let Some(term) = term {
            self.revise().id.term = term;
        }
    }

    /// Says whether the picker still knows any flow that has a rule.
    pub(crate) fn set_detection(&mut self, detection: Detection) -> bool {
        self.lanes = detection.lanes();
        self.picker.reconfigure(&self.plan.detection, &detection);
        let suspects = self.suspects();
        let plan = self.revise();
        (plan.detection, plan.suspects) = (Arc::new(detection), suspects);
        plan.watches.clear();
        !plan.suspects.is_empty()
    }

    fn suspects(&self) -> Vec<Suspect> {
        self.picker.suspects().into_iter().map(|(lane, key)| Suspect { lane: lane as u8, key }).collect()
    }

    pub(crate) fn set_watches(&mut self, watches: Vec<Watch>) {
        if watches != self.plan.watches {
            self.revise().watches = watches;
        }
    }

    /// A child holds `seen`. If that is from an earlier process with this term, later plans must get past it.
    pub(crate) fn overtake(&mut self, seen: PlanId) {
        if seen.term == self.plan.id.term && seen > self.plan.id {
            self.revise().id.revision = seen.revision.saturating_add(1);
        }
    }

    pub(crate) fn note_sightings(&mut self, time: Timestamp, sightings: &[Sighting]) {
        // An agent of an earlier release sends them whatever the plan says.
        if self.plan.no_sightings {
            return;
        }
        for sighting in sightings {
            if let Some(lane) = self.lanes.iter().position(|lane| *lane == sighting.lane) {
                self.picker.sampled(time, lane, sighting.key, sighting.volume);
            } else {
                counters::STRAY_SIGHTINGS.inc();
            }
        }
    }

    /// Feeds a report's samples to the picker, beyond those of its `earlier` edition, unless they come as sightings.
    pub(crate) fn note_samples(&mut self, report: &Report, earlier: &[LaneReport]) {
        for traffic in report.lanes.iter().filter(|_| self.plan.no_sightings) {
            let Some(lane) = self.lanes.iter().position(|lane| *lane == traffic.lane) else { continue };
            let known = earlier.iter().filter(|known| known.lane == traffic.lane).flat_map(|known| &known.flows);
            let known: FlowMap<f64> = known.map(|(key, tally)| (*key, tally.sampled)).collect();
            let gains = traffic.flows.iter().map(|(key, tally)| (key, tally.sampled - known.get(key).unwrap_or(&0.0)));
            for (key, gain) in gains.filter(|(_, gain)| *gain > 0.0) {
                self.picker.sampled(report.slot.end(), lane, *key, gain);
            }
        }
    }

    /// Feeds a report's counters to the picker, or with a `sign` of -1 takes them back.
    pub(crate) fn note_counters(&mut self, report: &Report, sign: f64) {
        for traffic in &report.lanes {
            let Some(lane) = self.lanes.iter().position(|lane| *lane == traffic.lane) else { continue };
            for (key, tally) in traffic.flows.iter().filter(|(_, tally)| tally.counted > 0.0) {
                self.picker.counted(report.slot.end(), lane, *key, sign * tally.counted);
            }
        }
    }

    /// `now` is the process's own clock, and `time` the network's.
    pub(crate) fn pick(&mut self, now: Timestamp, time: Timestamp, switches: usize) {
        let no_sightings = switches > MOST_SIGHTED;
        if no_sightings != self.plan.no_sightings {
            self.revise().no_sightings = no_sightings;
            self.picker.set_prompt(!no_sightings);
        }
        if self.rest.allows(now) && self.picker.pick(time) {
            self.revise().suspects = self.suspects();
            self.rest.begin(now, switches);
        }
    }

    /// Refuses each agent whose datapath id was here first through another group. Returns the new reasons.
    pub(crate) fn check_duplicates(&mut self, tree: &Tree) -> Vec<String> {
        let mut present: Vec<&SwitchStatus> =
            tree.switches.iter().filter(|switch| switch.state != State::Down && switch.instance != 0).collect();
        let is_owner = |switch: &SwitchStatus| {
            self.owners.get(&switch.datapath_id).is_some_and(|owner| owner.instance == switch.instance)
        };
        present.sort_by_key(|switch| (!is_owner(switch), switch.state != State::Up));
        self.owners.clear();
        let mut refusals = Vec::new();
        for switch in present {
            let owner = self.owners.entry(switch.datapath_id.clone()).or_insert_with(|| switch.clone());
            if owner.instance != switch.instance {
                let reason = duplicate(&switch.name, &switch.datapath_id, &owner.name, &owner.group);
                refusals.push(Refusal { instance: switch.instance, reason });
            }
        }
        // A switch that has moved must be forgotten by its old group, or that would go on missing it, and would hand
        // its next agent there a bookmark that the other group has since gone past.
        for left in tree.switches.iter().filter(|switch| switch.state == State::Down && switch.instance != 0) {
            if let Some(owner) =
                self.owners.get(&left.datapath_id).filter(|owner| owner.state == State::Up && owner.group != left.group)
            {
                let reason =
                    format!("switch {:?} has moved from group {:?} to {:?}", left.name, left.group, owner.group);
                refusals.push(Refusal { instance: left.instance, reason });
            }
        }
        let news = refusals
            .iter()
            .filter(|refusal| !self.plan.refusals.contains(refusal))
            .map(|refusal| refusal.reason.clone())
            .collect();
        if refusals != self.plan.refusals {
            self.revise().refusals = refusals;
        }
        news
    }

    fn revise(&mut self) -> &mut Plan {
        let plan = Arc::make_mut(&mut self.plan);
        plan.id.revision = plan.id.revision.saturating_add(1);
        plan
    }
}
