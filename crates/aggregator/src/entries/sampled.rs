//! Finds the largest flows of the switches that have no count rules, with one table look-up for each reported flow.

use flowpick_detect::{FlowKey, Lane, LaneReport};
use foldhash::{HashMap, HashSet};

/// A lane's table grows to twice this, and is cut back.
const KEPT: usize = 2048;
/// A lane's largest flows, which get an entry without a rule.
const LARGEST: usize = 128;
/// What is left of a volume after a round, and the rounds after which a flow without samples is forgotten.
const FADING: f64 = 0.9;
const ROUNDS: u8 = 20;

/// A flow at the switch in this place of [`Sampled::switches`].
type Place = (FlowKey, usize);

#[derive(Debug, Default)]
pub(crate) struct Sampled {
    switches: Vec<String>,
    /// Recent volumes, and the rounds since the last sample.
    lanes: HashMap<Lane, HashMap<Place, (f64, u8)>>,
}

impl Sampled {
    pub(crate) fn note(&mut self, switch: &str, report: &LaneReport) {
        let place = self.switches.iter().position(|known| known == switch).unwrap_or_else(|| {
            self.switches.push(switch.to_owned());
            self.switches.len() - 1
        });
        let table = self.lanes.entry(report.lane).or_default();
        for (key, tally) in &report.flows {
            let recent = table.entry((report.lane.key.flow_key(key), place)).or_default();
            *recent = (recent.0 + tally.sampled, 0);
        }
        if table.len() > 2 * KEPT {
            *table = largest(table, KEPT).into_iter().collect();
        }
    }

    /// Ends a round. Calls `each` for the largest flows and those with a rule elsewhere, and for their switches.
    pub(crate) fn sum_up(&mut self, ruled: &HashSet<(Lane, FlowKey)>, mut each: impl FnMut(Lane, &FlowKey, &str)) {
        let mut switches = Vec::new();
        let mut places = vec![None; self.switches.len()];
        for (lane, table) in &mut self.lanes {
            let ruled = table.keys().copied().filter(|(key, _)| ruled.contains(&(*lane, *key)));
            for (key, switch) in ruled.chain(largest(table, LARGEST).into_iter().map(|(place, _)| place)) {
                each(*lane, &key, &self.switches[switch]);
            }
            // Numbering the switches afresh forgets those that are gone.
            let fade = |((key, switch), (volume, rounds)): (Place, (f64, u8))| {
                let place = *places[switch].get_or_insert_with(|| {
                    switches.push(self.switches[switch].clone());
                    switches.len() - 1
                });
                ((key, place), (volume * FADING, rounds + 1))
            };
            *table = std::mem::take(table).into_iter().filter(|(_, (_, rounds))| *rounds < ROUNDS).map(fade).collect();
        }
        self.switches = switches;
        self.lanes.retain(|_, table| !table.is_empty());
    }
}

fn largest(table: &HashMap<Place, (f64, u8)>, count: usize) -> Vec<(Place, (f64, u8))> {
    let mut flows: Vec<_> = table.iter().map(|(place, recent)| (*place, *recent)).collect();
    if flows.len() > count {
        flows.select_nth_unstable_by(count, |(_, a), (_, b)| b.0.total_cmp(&a.0));
        flows.truncate(count);
    }
    flows
}
