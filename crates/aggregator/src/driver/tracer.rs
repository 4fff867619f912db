//! Starts a trace for each decision of the root, and carries it on at a middle tier.

use std::sync::Arc;
use std::time::Duration;

use flowpick_detect::{Pace, Timestamp};
use flowpick_link::Plan;
use flowpick_proto::trace::{self, TARGET};
use tracing::{Span, field, info_span};

use crate::counters;

const TRACES_A_SECOND: u32 = 10;
/// A slow link skips plans, so those that follow a decision carry its trace too. A child that joins later gets none.
const LIFE: Duration = Duration::from_secs(1);
const NAMED_FLOWS: usize = 8;

pub(super) struct Tracer {
    group: String,
    is_root: bool,
    /// This process has turned out to export no spans.
    off: bool,
    pace: Pace,
    /// The latest plan: as the core gave it, and as children get it.
    latest: Option<(Arc<Plan>, Arc<Plan>)>,
    /// What plans carry, and until when.
    carried: Option<(String, Timestamp)>,
    /// It lasts until the plan is queued for every child.
    span: Span,
}

impl Tracer {
    pub(super) fn new(group: String, is_root: bool) -> Self {
        let pace = Pace::new(TRACES_A_SECOND);
        Self { group, is_root, off: false, pace, latest: None, carried: None, span: Span::none() }
    }

    /// The plan as a child is to get it.
    pub(super) fn stamp(&mut self, now: Timestamp, plan: Arc<Plan>) -> Arc<Plan> {
        self.carried.take_if(|(_, until)| now > *until);
        let stamped = match self.latest.take() {
            Some((latest, stamped)) if latest.id == plan.id => stamped,
            latest => {
                counters::PLANS.inc();
                let before = latest.as_ref().map(|(before, _)| &**before);
                let begun = if self.is_root { self.decide(now, &plan, before) } else { self.relay(&plan, before) };
                self.carried = begun.map(|traceparent| (traceparent, now + LIFE)).or(self.carried.take());
                plan.clone()
            }
        };
        let traceparent = self.carried.as_ref().map(|(traceparent, _)| traceparent);
        let stamped = match stamped.traceparent.as_ref() == traceparent {
            true => stamped,
            false => Arc::new(Plan { traceparent: traceparent.cloned(), ..Plan::clone(&plan) }),
        };
        self.latest.insert((plan, stamped)).1.clone()
    }

    /// Every child has been given what there was.
    pub(super) fn sent(&mut self) {
        self.span = Span::none();
    }

    fn decide(&mut self, now: Timestamp, plan: &Plan, before: Option<&Plan>) -> Option<String> {
        if self.off {
            return None;
        }
        let added = Some(plan.newcomers(before)).filter(|added| !added.is_empty())?;
        self.pace.expire(now);
        if self.pace.allowance() == 0 {
            counters::UNTRACED_PLANS.inc();
            return None;
        }
        self.pace.spend(now, 1);
        let flows: Vec<String> = added.iter().take(NAMED_FLOWS).map(|added| trace::describe(plan, added)).collect();
        self.begin("decide", plan);
        self.span.record("flowpick.rules.added", added.len() as i64).record("flowpick.flows", flows.join(", "));
        trace::traceparent(&self.span)
    }

    fn relay(&mut self, plan: &Plan, before: Option<&Plan>) -> Option<String> {
        let theirs = plan.traceparent.as_ref().filter(|_| trace::trace_id(plan) != before.and_then(trace::trace_id))?;
        self.begin("relay plan", plan);
        trace::adopt(&self.span, theirs);
        // A tier that exports nothing must not cut the trace.
        trace::traceparent(&self.span).or_else(|| Some(theirs.clone()))
    }

    fn begin(&mut self, name: &str, plan: &Plan) {
        self.span = info_span!(
            target: TARGET,
            parent: None,
            "plan",
            otel.name = name,
            otel.kind = "producer",
            flowpick.group = self.group,
            flowpick.plan.term = plan.id.term as i64,
            flowpick.plan.revision = plan.id.revision as i64,
            flowpick.rules.added = field::Empty,
            flowpick.flows = field::Empty,
        );
        self.off = self.span.is_disabled();
    }
}

#[cfg(test)]
mod tests {
    use flowpick_link::PlanId;

    use super::*;

    #[test]
    fn a_tier_without_traces_passes_the_context_on_while_it_is_fresh() {
        let theirs = "00-000000000000000000000000000000a1-00000000000000b2-01";
        let plan = |revision| {
            Arc::new(Plan { id: PlanId { term: 1, revision }, traceparent: Some(theirs.to_owned()), ..Plan::default() })
        };
        let mut tracer = Tracer::new("rack".to_owned(), false);
        let mut carried =
            |millis, revision| tracer.stamp(Timestamp::from_millis(millis), plan(revision)).traceparent.clone();
        assert_eq!(carried(0, 1).as_deref(), Some(theirs));
        assert_eq!(carried(900, 2).as_deref(), Some(theirs));
        assert_eq!(carried(1100, 2), None);
    }
}
