//! Where flowpick's rules go on one switch, and how they sample.

use std::cmp::Reverse;

use flowpick_detect::{Detection, Unit};

use crate::mark::{self, Mark};
use crate::ovs::OvsTables;
use crate::standard::StandardTables;
use crate::{Accounting, Facts, MarkProblem, Pipeline, PortSettings, Refusal, Sampler, ovs};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Layout {
    /// The switch as messages name it.
    pub(crate) title: String,
    pub(crate) trunks: Vec<u32>,
    pub(crate) tables: Tables,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Tables {
    Ovs(OvsTables),
    Standard(StandardTables),
}

impl Layout {
    /// Never [`Sampler::Auto`].
    pub fn sampler(&self) -> Sampler {
        match &self.tables {
            Tables::Ovs(tables) => tables.sampler,
            Tables::Standard(tables) => tables.sampler,
        }
    }

    pub fn is_open_vswitch(&self) -> bool {
        matches!(self.tables, Tables::Ovs(_))
    }

    /// Port numbers, in rising order.
    pub fn trunks(&self) -> &[u32] {
        &self.trunks
    }

    /// Whether [`Accounting::step`] matters.
    pub fn rotates(&self) -> bool {
        matches!(&self.tables, Tables::Standard(tables) if tables.rotation)
            && !matches!(self.sampler(), Sampler::Select | Sampler::Sflow)
    }

    /// The largest rate that the sampler reaches. Beyond it Open vSwitch samples more than asked, and others refuse.
    pub fn coarsest_rate(&self, unit: Unit) -> u64 {
        match &self.tables {
            _ if self.sampler() == Sampler::Sflow => u64::MAX,
            Tables::Ovs(_) => ovs::coarsest_rate(unit),
            Tables::Standard(tables) => tables.coarsest_rate(unit),
        }
    }

    pub fn compile(&self, accounting: &Accounting) -> Result<Pipeline, Refusal> {
        let lanes = accounting.lanes.len();
        if lanes > Detection::MOST_LANES {
            return Err(Refusal::new(
                format!("the monitors have {lanes} different pairs of key and unit"),
                format!("use at most {}", Detection::MOST_LANES),
            ));
        }
        let mark = Mark::new(accounting.mark_bit)?;
        let mut contents = match &self.tables {
            Tables::Ovs(tables) => tables.compile(self, accounting, mark)?,
            Tables::Standard(tables) => tables.compile(self, accounting, mark)?,
        };
        contents.rules.sort_by_key(|rule| (rule.table, Reverse(rule.priority)));
        let keys =
            accounting.lanes.iter().map(|(lane, rate)| (*rate != Accounting::VACANT).then_some(lane.key)).collect();
        Ok(Pipeline { tables: self.tables.clone(), keys, contents })
    }

    /// Whether this is a bridge on which no packet goes from a trunk to a trunk, so that it needs no mark from then on.
    pub fn is_dead_end(&self, facts: &Facts) -> bool {
        self.is_open_vswitch() && self.trunks.len() == 1 && !mark::may_turn_back(facts)
    }

    /// What would go wrong on this switch if packets carried marks.
    pub fn check_marks(&self, facts: &Facts, ports: &[PortSettings]) -> Vec<MarkProblem> {
        let (start, unmark) = match &self.tables {
            Tables::Ovs(tables) => (0, Some(tables.unmark())),
            Tables::Standard(tables) => (tables.forward, tables.unmark),
        };
        mark::check(facts, ports, &self.trunks, start, unmark)
    }
}
