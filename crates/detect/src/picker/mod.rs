//! Chooses the flows that get count rules.

mod lane;
mod pace;
mod recent;
mod share;

use self::lane::LanePicker;
pub use self::pace::Pace;
use crate::{Detection, Filter, FlowKey, Lane, Timestamp};

/// Keeps the set of suspects within the budget of rules, and of changes a second. Lanes are given by their index in
/// [`Detection::lanes`], and flows by their rule key.
#[derive(Debug)]
pub struct Picker {
    claims: Vec<Claim>,
    rules: usize,
    pace: Pace,
    /// The claim that is served first goes round, so that none takes all the changes.
    turn: usize,
    prompt: bool,
}

/// The monitors with one lane and one filter. They get a share of the rules of their own, since the largest flows that
/// pass a filter may be small among all.
#[derive(Debug)]
struct Claim {
    lane: Lane,
    index: usize,
    filter: Filter,
    picker: LanePicker,
}

impl Picker {
    pub fn new(detection: &Detection) -> Self {
        let mut picker = Self { claims: Vec::new(), rules: 0, pace: Pace::new(0), turn: 0, prompt: true };
        picker.reconfigure(detection, detection);
        picker
    }

    /// Goes from the settings `old` to `new`. Monitors that stay keep their suspects, and what is known of their flows.
    pub fn reconfigure(&mut self, old: &Detection, new: &Detection) {
        let mut before = std::mem::take(&mut self.claims);
        before.retain(|_| old.algorithm == new.algorithm);
        for (index, lane) in new.lanes().into_iter().enumerate() {
            for filter in new.monitors.iter().filter(|monitor| monitor.lane() == lane).map(|monitor| &monitor.filter) {
                let is_it = |claim: &Claim| claim.lane == lane && claim.filter == *filter;
                if !self.claims.iter().any(is_it) {
                    let mut picker = LanePicker::new(new, lane);
                    before.extract_if(.., |claim| is_it(claim)).for_each(|claim| picker.succeed(claim.picker));
                    self.claims.push(Claim { lane, index, filter: filter.clone(), picker });
                }
            }
        }
        self.rules = new.rules as usize;
        self.pace.set_limit(new.rule_changes);
    }

    /// Samples that are not prompt come with the reports of a large network. Flows are then ranked over a longer time:
    /// a change is made on every switch, and a flow that is just short of a rule has plenty of samples.
    pub fn set_prompt(&mut self, prompt: bool) {
        self.prompt = prompt;
    }

    fn concerned(&mut self, lane: usize, key: FlowKey) -> impl Iterator<Item = &mut LanePicker> {
        let claims = self.claims.iter_mut().filter(move |claim| claim.index == lane && claim.filter.passes(&key));
        claims.map(|claim| &mut claim.picker)
    }

    /// Samples that stand for `volume` were taken at `time`.
    pub fn sampled(&mut self, time: Timestamp, lane: usize, key: FlowKey, volume: f64) {
        self.concerned(lane, key).for_each(|picker| picker.sampled(time, key, volume));
    }

    /// A counter that was read at `time` had grown by `volume`. A negative volume takes back an earlier reading.
    pub fn counted(&mut self, time: Timestamp, lane: usize, key: FlowKey, volume: f64) {
        self.concerned(lane, key).for_each(|picker| picker.counted(time, key, volume));
    }

    /// Brings the suspects up to date, and says whether they changed.
    pub fn pick(&mut self, now: Timestamp) -> bool {
        let budgets = self.budgets();
        let mut free = self.rules.saturating_sub(self.claims.iter().map(|claim| claim.picker.held()).sum());
        let unclaimed = self.rules - budgets.iter().sum::<usize>();
        let mut changed = false;
        self.turn += 1;
        let mut order: Vec<usize> =
            (0..self.claims.len()).map(|index| (index + self.turn) % self.claims.len()).collect();
        // Borrowed rules are given back first, or the flows that they are wanted for would find none free.
        order.sort_by_key(|index| self.claims[*index].picker.held() <= budgets[*index]);
        for index in order {
            let lane = &mut self.claims[index].picker;
            lane.fit(budgets[index] + unclaimed, self.prompt);
            let before = lane.held();
            changed |= lane.pick(now, budgets[index].min(before + free), &mut self.pace);
            free = (free + before).saturating_sub(lane.held());
        }
        changed
    }

    /// The suspects, with each claim's best first and the claims taking turns.
    pub fn suspects(&self) -> Vec<(usize, FlowKey)> {
        let mut suspects: Vec<(usize, usize, FlowKey)> = Vec::new();
        for Claim { index, picker, .. } in &self.claims {
            suspects.extend(picker.ranked().into_iter().enumerate().map(|(rank, key)| (rank, *index, key)));
        }
        suspects.sort_by_key(|(rank, ..)| *rank);
        let mut listed = foldhash::HashSet::default();
        suspects.into_iter().map(|(_, lane, key)| (lane, key)).filter(|suspect| listed.insert(*suspect)).collect()
    }

    /// Equal shares of the rules, with what one claim has no use for going to the others.
    fn budgets(&self) -> Vec<usize> {
        let mut by_demand: Vec<(usize, usize)> =
            self.claims.iter().map(|claim| claim.picker.demand()).zip(0..).collect();
        by_demand.sort_unstable();
        let mut budgets = vec![0; self.claims.len()];
        let mut left = self.rules;
        for (served, (demand, index)) in by_demand.into_iter().enumerate() {
            budgets[index] = demand.min(left / (self.claims.len() - served));
            left -= budgets[index];
        }
        budgets
    }
}
