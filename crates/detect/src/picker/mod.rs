//! Chooses the flows that get count rules.

mod lane;
mod pace;
mod recent;
mod share;

use self::lane::LanePicker;
pub use self::pace::Pace;
use crate::{Detection, FlowKey, Timestamp};

/// Keeps the set of suspects within the budget of rules, and of changes a second. Lanes are given by their index in
/// [`Detection::lanes`], and flows by their rule key.
#[derive(Debug)]
pub struct Picker {
    lanes: Vec<LanePicker>,
    rules: usize,
    pace: Pace,
    /// The lane that is served first goes round, so that none takes all the changes.
    turn: usize,
}

impl Picker {
    pub fn new(detection: &Detection) -> Self {
        Self {
            lanes: detection.lanes().into_iter().map(|lane| LanePicker::new(detection, lane)).collect(),
            rules: detection.rules as usize,
            pace: Pace::new(detection.rule_changes),
            turn: 0,
        }
    }

    /// Samples that stand for `volume` were taken at `time`.
    pub fn sampled(&mut self, time: Timestamp, lane: usize, key: FlowKey, volume: f64) {
        if let Some(lane) = self.lanes.get_mut(lane) {
            lane.sampled(time, key, volume);
        }
    }

    /// A counter that was read at `time` had grown by `volume`. A negative volume takes back an earlier reading.
    pub fn counted(&mut self, time: Timestamp, lane: usize, key: FlowKey, volume: f64) {
        if let Some(lane) = self.lanes.get_mut(lane) {
            lane.counted(time, key, volume);
        }
    }

    /// Brings the suspects up to date, and says whether they changed.
    pub fn pick(&mut self, now: Timestamp) -> bool {
        let budgets = self.budgets();
        let mut free = self.rules.saturating_sub(self.lanes.iter().map(LanePicker::held).sum());
        let mut changed = false;
        self.turn += 1;
        for index in 0..self.lanes.len() {
            let index = (index + self.turn) % self.lanes.len();
            let lane = &mut self.lanes[index];
            let before = lane.held();
            changed |= lane.pick(now, budgets[index].min(before + free), &mut self.pace);
            free = (free + before).saturating_sub(lane.held());
        }
        changed
    }

    /// The suspects, with each lane's best first and the lanes taking turns.
    pub fn suspects(&self) -> Vec<(usize, FlowKey)> {
        let mut suspects: Vec<(usize, usize, FlowKey)> = Vec::new();
        for (index, lane) in self.lanes.iter().enumerate() {
            suspects.extend(lane.ranked().into_iter().enumerate().map(|(rank, key)| (rank, index, key)));
        }
        suspects.sort_by_key(|(rank, ..)| *rank);
        suspects.into_iter().map(|(_, lane, key)| (lane, key)).collect()
    }

    /// Equal shares of the rules, with what one lane has no use for going to the others.
    fn budgets(&self) -> Vec<usize> {
        let mut by_demand: Vec<(usize, usize)> = self.lanes.iter().map(LanePicker::demand).zip(0..).collect();
        by_demand.sort_unstable();
        let mut budgets = vec![0; self.lanes.len()];
        let mut left = self.rules;
        for (served, (demand, index)) in by_demand.into_iter().enumerate() {
            budgets[index] = demand.min(left / (self.lanes.len() - served));
            left -= budgets[index];
        }
        budgets
    }
}
