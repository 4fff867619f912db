//! Lanes that a switch can do without, so that a monitor for which it has no room costs the others nothing.

use flowpick_detect::{Detection, Lane, MonitorSource};
use flowpick_pipeline::Accounting;

use crate::Fault;

#[derive(Debug, Default)]
pub(crate) struct Spares {
    lanes: Vec<Lane>,
    /// Those of them that the switch cannot take, and why.
    left_out: Vec<(Lane, Fault)>,
}

impl Spares {
    /// Before a switch is `at_work`, settings that do not fit it are an error. The API's monitors never are, since
    /// only a running root can delete them.
    pub(crate) fn of(detection: &Detection, at_work: bool) -> Self {
        let is_spare = |lane: &Lane| {
            let mut monitors = detection.monitors.iter().filter(|monitor| monitor.lane() == *lane);
            at_work || monitors.all(|monitor| monitor.source == MonitorSource::Api)
        };
        Self { lanes: detection.lanes().into_iter().skip(1).filter(is_spare).collect(), left_out: Vec::new() }
    }

    pub(crate) fn left_out(&self) -> impl Iterator<Item = Lane> {
        self.left_out.iter().map(|(lane, _)| *lane)
    }

    pub(crate) fn problems(&self) -> impl Iterator<Item = String> {
        self.left_out.iter().map(|(Lane { key, unit }, fault)| {
            format!("the monitors of {key} by {unit} get nothing from this switch: {}", fault.sentence())
        })
    }

    /// Vacates the places of the lanes that are left out.
    pub(super) fn apply(&self, accounting: Accounting) -> Accounting {
        without(accounting, &self.left_out().collect::<Vec<_>>())
    }

    /// Leaves out each spare lane with which `check` fails, unless it fails without them too.
    pub(super) fn fit(&mut self, accounting: &Accounting, check: impl Fn(&Accounting) -> Result<(), Fault>) {
        if self.lanes.is_empty() || check(&without(accounting.clone(), &self.lanes)).is_err() {
            return;
        }
        for (index, lane) in self.lanes.iter().enumerate() {
            if let Err(fault) = check(&without(self.apply(accounting.clone()), &self.lanes[index + 1..])) {
                self.left_out.push((*lane, fault));
            }
        }
    }

    /// The switch has refused the step from `held` to `tried`. Leaves out a new lane, and says whether there was one.
    pub(super) fn blame(&mut self, held: Option<&Accounting>, tried: &Accounting, fault: &Fault) -> bool {
        let is_new = |lane: &Lane| !held.is_some_and(|held| held.occupied().any(|(_, old, _)| old == *lane));
        let culprit = tried.occupied().map(|(_, lane, _)| lane).rfind(|lane| self.lanes.contains(lane) && is_new(lane));
        self.left_out.extend(culprit.map(|lane| (lane, fault.clone())));
        culprit.is_some()
    }

    /// Gives every lane another try.
    pub(super) fn pardon(&mut self) {
        self.left_out.clear();
    }
}

fn without(mut accounting: Accounting, lanes: &[Lane]) -> Accounting {
    let unwanted = accounting.lanes.iter_mut().filter(|(lane, _)| lanes.contains(lane));
    unwanted.for_each(|(_, rate)| *rate = Accounting::VACANT);
    accounting
}
