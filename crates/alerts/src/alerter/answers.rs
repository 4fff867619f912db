//! What an [`Alerter`] can be asked.

use flowpick_detect::{FlowView, Timestamp};
use serde::Serialize;
use utoipa::ToSchema;

use super::Alerter;
use crate::Event;
use crate::watch::{MOST_OPEN, RAISES_A_SECOND};

/// An episode that goes on.
#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub struct OpenAlert {
    #[serde(flatten)]
    pub raised: Event,
    /// The flow as it is now.
    pub latest: Option<FlowView>,
    /// Data is missing, so the alert cannot clear.
    pub uncertain: bool,
}

impl Alerter {
    /// Grows with every new event and every delivery.
    pub fn version(&self) -> u64 {
        self.journal.version()
    }

    /// Newest first.
    pub fn open(&self) -> Vec<OpenAlert> {
        let blind = self.situation.as_ref().is_none_or(|situation| situation.switches_up.is_empty());
        let raised = self.journal.busy_monitors().flat_map(|name| self.journal.open(name)).map(|entry| &entry.event);
        let describe = |raised: &Event| {
            let course = self.watches.get(&raised.monitor).and_then(|watch| watch.courses.get(&raised.episode));
            let unknown = self.monitors_unreadable() && !self.watches.contains_key(&raised.monitor);
            let uncertain = blind || unknown || course.is_some_and(|course| course.uncertain);
            OpenAlert { raised: raised.clone(), latest: course.map(|course| course.latest.clone()), uncertain }
        };
        let mut open: Vec<OpenAlert> = raised.map(describe).collect();
        open.sort_by(|a, b| b.raised.time.total_cmp(&a.raised.time).then_with(|| b.raised.id.cmp(&a.raised.id)));
        open
    }

    /// What an operator should know or mend, one sentence each.
    pub fn problems(&self, now: Timestamp) -> Vec<String> {
        let crowded = self.watches.values().filter(|watch| watch.held_back > 0).map(|watch| {
            format!(
                "monitor {:?} has {} large flows without an alert, since it may have {MOST_OPEN} alerts and raise \
                 {RAISES_A_SECOND} a second; raise its threshold",
                watch.monitor.name, watch.held_back
            )
        });
        let peers = self.situation.iter().flat_map(|situation| self.council.problems(now, situation));
        let mut problems: Vec<String> =
            self.dispatch.problems(now, &self.journal).chain(crowded).chain(peers).collect();
        problems.sort();
        problems
    }

    /// Whether no request is under way, and the history and the other replicas have everything.
    pub fn is_settled(&self, now: Timestamp) -> bool {
        !self.dispatch.is_busy() && self.unstored().is_none() && self.council.all_have(now, self.journal.version())
    }
}
