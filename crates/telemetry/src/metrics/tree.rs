//! Switches and groups.

use flowpick_detect::{GroupStatus, State, SwitchStatus, Tree};

use super::Scrape;

/// Two agents that claim one switch have the same labels, and the one whose state comes first here gets the series.
const STATES: [State; 4] = [State::Up, State::Starting, State::Refused, State::Down];

impl Scrape {
    pub fn tree(&mut self, tree: &Tree) {
        for state in STATES {
            let switches = tree.switches.iter().filter(|switch| switch.state == state);
            let labels = [("state", &*state.to_string())];
            self.gauge("switches", "Switches, by state", &labels, switches.clone().count() as f64);
            switches.for_each(|switch| self.switch(switch));
            tree.groups.iter().filter(|group| group.state == state).for_each(|group| self.group(group));
        }
    }

    fn switch(&mut self, switch: &SwitchStatus) {
        let labels = [("switch", &*switch.name), ("group", &switch.group), ("datapath_id", &switch.datapath_id)];
        let is_up = switch.state == State::Up;
        self.gauge("switch_up", "Whether the switch is programmed and reports", &labels, is_up);
        let problems = switch.problems.len() as f64;
        self.gauge("switch_problems", "The switch's problems, which /api/v1/switches names", &labels, problems);
        // The last figures of a switch that is out of sight would pass for current ones.
        if !is_up {
            return;
        }
        let info = [&labels[..], &[("sampler", &switch.sampler)]].concat();
        self.gauge("switch_info", "The switch's sampler", &info, 1);
        self.gauge("switch_rules", "Count rules on the switch", &labels, switch.rules);
        let rate = switch.rate as f64;
        self.gauge("switch_sample_rate", "Bytes or packets for each sample, of the first key", &labels, rate);
        for (name, help, value) in [
            ("switch_samples", "Samples that the agent took in", switch.samples),
            ("switch_lost_samples", "Samples that the switch took and that never arrived", switch.lost_samples),
            ("switch_rule_changes", "Count rules added and deleted", switch.rule_changes),
            ("switch_malformed", "Messages, datagrams and samples that could not be read", switch.malformed),
        ] {
            self.counter(name, help, &labels, value as f64);
        }
    }

    fn group(&mut self, group: &GroupStatus) {
        let labels = [("group", &*group.name)];
        self.gauge("group_up", "Whether the group of aggregators works", &labels, group.state == State::Up);
        let up = group.replicas.iter().filter(|replica| replica.state == State::Up).count();
        self.gauge("group_replicas", "The group's replicas that are up", &labels, up as f64);
    }
}
