//! What must hold at every moment. The numbers are those of docs/architecture.md.

use flowpick_detect::View;
use flowpick_lab::{Flow, Tally};
use flowpick_tests::{count_rules, find, rules, unix_now};

use crate::cluster::{BRIDGES, Cluster, RULES};

/// Frames of one flow that a switch may have counted, and the receiving host not yet.
const IN_FLIGHT: u64 = 20;

pub(crate) struct Invariants {
    flows: Vec<Flow>,
    /// When what had arrived of each flow.
    arrivals: Vec<(f64, Vec<u64>)>,
    pub bounds: usize,
    pub misses: Vec<String>,
    pub incomplete: usize,
}

impl Invariants {
    pub(crate) fn new(flows: &[Flow]) -> Self {
        Self { flows: flows.to_vec(), arrivals: Vec::new(), bounds: 0, misses: Vec::new(), incomplete: 0 }
    }

    /// Asks the replicas of the root in `awake`.
    pub(crate) fn check(&mut self, cluster: &Cluster, awake: &[usize]) {
        let views = awake.iter().filter_map(|root| cluster.roots()[*root].get("/api/v1/monitors/heavy/flows?top=100"));
        let views: Vec<View> = views.collect();
        let of_flows = |tally: &Tally| {
            self.flows.iter().map(|flow| tally.flows.get(&flow.key()).map_or(0, |count| count.bytes)).collect()
        };
        let arrived = cluster.net.z.inspect(of_flows);
        self.arrivals.push((unix_now(), arrived));
        views.iter().for_each(|view| self.check_bounds(view));

        for bridge in BRIDGES {
            let owners = rules(&cluster.net.ovs, bridge).iter().any(|rule| rule == "priority=0 actions=NORMAL");
            assert!(owners, "1: the rule of {bridge}'s owner has changed");
            assert!(count_rules(&cluster.net.ovs, bridge).len() <= RULES, "6: {bridge} has too many count rules");
        }
    }

    /// 2, 4 and 5: whatever is counted twice lifts `low` above the truth, and whatever is lost without a sign
    /// leaves `high` below it.
    fn check_bounds(&mut self, view: &View) {
        let Some((_, now)) = self.arrivals.last() else { return };
        let by_the_end = self.arrivals.iter().rev().find(|(time, _)| *time <= view.end).filter(|_| view.complete);
        self.incomplete += usize::from(!view.complete);
        assert_eq!(view.complete, view.missing.is_empty(), "4: {view:?}");
        for (index, flow) in self.flows.iter().enumerate() {
            let Some(listed) = find(view, flow) else { continue };
            let (least, most) = (by_the_end.map_or(0, |(_, then)| then[index]), now[index] + IN_FLIGHT * 1514);
            self.bounds += 1;
            if listed.low > most || listed.high < least {
                self.misses.push(format!("{listed:?} is not {least} to {most} at {}", view.end));
            }
        }
    }
}
