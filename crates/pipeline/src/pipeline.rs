//! All that one switch should hold for one accounting.

use flowpick_detect::{FlowKey, KeySpec};
use flowpick_openflow::{Body, Field, FlowMod, Rule};

use crate::cookie::is_ours;
use crate::layout::Tables;
use crate::{Contents, Cookie, count};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Pipeline {
    pub(crate) tables: Tables,
    /// The key of the lane in each place.
    pub(crate) keys: Vec<Option<KeySpec>>,
    pub(crate) contents: Contents,
}

impl Pipeline {
    /// Everything but count rules.
    pub fn contents(&self) -> &Contents {
        &self.contents
    }

    /// The messages that bring a switch from `held` to this pipeline, in an order that is safe to break off anywhere.
    ///
    /// Wait at each barrier, and do break off after an error: later rules send packets to the one that was refused.
    ///
    /// `held` is what the switch reported, or an earlier pipeline's contents. Foreign rules and groups stay, and so do
    /// the count rules that [`Pipeline::read_count_rule`] can read. There are no messages if nothing differs.
    pub fn difference(&self, held: &Contents) -> Vec<Body> {
        let mut changes = Vec::new();
        if let Tables::Standard(tables) = &self.tables {
            // A table's payload offset cannot be read back, but a rule that relies on it shows that it was set.
            let reads_payload = |rule: &Rule| is_ours(rule) && rule.matches.get(Field::IpPayload(2)).is_some();
            let lanes = (0..self.keys.len()).filter(|lane| self.keys[*lane].is_some());
            for setup in tables.payload_tables(lanes) {
                if !held.rules.iter().any(|rule| rule.table == setup.table && reads_payload(rule)) {
                    changes.extend([Body::PayloadTable(setup), Body::BarrierRequest]);
                }
            }
        }
        changes.extend(self.contents.difference(held, |rule| self.read_count_rule(rule).is_some()));
        changes
    }

    /// The messages that start [`crate::Accounting::lease`] anew.
    pub fn renewal(&self) -> Vec<Body> {
        self.contents.rules.iter().filter(|rule| rule.hard_timeout > 0).map(add).collect()
    }

    /// A message that changes nothing, but makes Open vSwitch bring all its counters up to date.
    pub fn tick(&self) -> Option<Body> {
        match &self.tables {
            Tables::Ovs(tables) => Some(add(&tables.not_ip())),
            Tables::Standard(_) => None,
        }
    }

    /// The rule that counts one rule key, and so keeps it from being sampled. It stays valid while its lane does.
    ///
    /// `None` if there is no such lane, or if `key` is not one of the lane's rule keys.
    pub fn count_rule(&self, lane: usize, key: &FlowKey, id: u64) -> Option<Rule> {
        let matches = count::matches(self.keys.get(lane)?.as_ref()?, key)?;
        let rule = match &self.tables {
            Tables::Ovs(tables) => tables.count_rule(lane, matches, count::has_port(key)),
            Tables::Standard(tables) => tables.count_rule(lane, matches),
        };
        Some(rule.cookie(Cookie::Count { lane, id }.encode()))
    }

    /// The lane and rule key of a rule from the switch, if it is just what [`Pipeline::count_rule`] makes of them.
    pub fn read_count_rule(&self, rule: &Rule) -> Option<(usize, FlowKey)> {
        let Some(Cookie::Count { lane, id }) = Cookie::decode(rule.cookie) else { return None };
        let key = count::key(&rule.matches)?;
        let ours = Rule { flags: rule.flags, ..self.count_rule(lane, &key, id)? };
        (ours == *rule || ours.normalized() == rule.clone().normalized()).then_some((lane, key))
    }
}

fn add(rule: &Rule) -> Body {
    Body::FlowMod(FlowMod::add(rule.clone()))
}
