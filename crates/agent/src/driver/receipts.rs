//! Follows a plan's new count rules until the switch confirms them, for traces and for the plan's latency.

use std::sync::Arc;
use std::time::Duration;

use flowpick_detect::{State, Timestamp};
use flowpick_link::{Plan, Suspect};
use flowpick_proto::trace::{self, TARGET};
use tracing::{Span, field, info_span};

use crate::Agent;
use crate::counters::PLAN_LATENCY;

/// Following a plan costs the switch a barrier, so of those without a trace only one is followed in this time.
const PAUSE: Duration = Duration::from_secs(1);
const PATIENCE: Duration = Duration::from_secs(15);
const RULES_A_PLAN: usize = 8;
const MOST_AWAITED: usize = 256;

#[derive(Debug)]
struct Awaited {
    suspect: Suspect,
    arrived: Timestamp,
    /// The barrier that was sent after the rule.
    barrier: Option<u32>,
    /// The plan's span ends with the last of its rules' spans.
    span: Span,
}

impl Awaited {
    fn end(&self, outcome: &str) {
        self.span.record("flowpick.outcome", outcome);
    }

    fn fail(&self, outcome: &str) {
        self.end(outcome);
        self.span.record("otel.status_code", "error");
    }
}

#[derive(Debug)]
pub(super) struct Receipts {
    switch: String,
    plan: Option<Arc<Plan>>,
    next_untraced: Timestamp,
    awaited: Vec<Awaited>,
}

impl Receipts {
    pub(super) fn new(switch: String) -> Self {
        Self { switch, plan: None, next_untraced: Timestamp::default(), awaited: Vec::new() }
    }

    /// To be called whenever the agent has handled something, before its output is taken.
    pub(super) fn follow(&mut self, now: Timestamp, agent: &mut Agent) {
        let is_up = agent.state() == State::Up;
        if let Some(plan) = agent.plan().filter(|plan| self.plan.as_ref().is_none_or(|held| held.id != plan.id)) {
            let dropped = |rule: &mut Awaited| rule.barrier.is_none() && !plan.suspects.contains(&rule.suspect);
            self.awaited.extract_if(.., dropped).for_each(|rule| rule.end("withdrawn"));
            let before = self.plan.replace(plan.clone());
            if is_up {
                self.begin(now, plan, before.as_deref());
            }
        }
        let hopeless = self.awaited.extract_if(.., |rule| !is_up || now - rule.arrived > PATIENCE);
        hopeless.for_each(|rule| rule.fail(if is_up { "timed out" } else { "switch lost" }));
        let mut barrier = None;
        for rule in self.awaited.iter_mut().filter(|rule| rule.barrier.is_none()) {
            if agent.has_rule(&rule.suspect) {
                barrier = barrier.or_else(|| agent.send_barrier());
                rule.barrier = barrier;
                rule.span.record("flowpick.queued_seconds", (now - rule.arrived).as_secs_f64());
            }
        }
    }

    /// A switch sends its errors before it answers a barrier, so a rule that the agent still believes in is there.
    pub(super) fn barrier_answered(&mut self, now: Timestamp, xid: u32, agent: &Agent) {
        for rule in self.awaited.extract_if(.., |rule| rule.barrier == Some(xid)) {
            if agent.has_rule(&rule.suspect) {
                PLAN_LATENCY.observe(now - rule.arrived);
                rule.end("confirmed");
            } else if agent.plan().is_some_and(|plan| plan.suspects.contains(&rule.suspect)) {
                rule.fail("refused");
            } else {
                rule.end("withdrawn");
            }
        }
    }

    fn begin(&mut self, now: Timestamp, plan: &Plan, before: Option<&Plan>) {
        let traceparent =
            plan.traceparent.as_ref().filter(|_| trace::trace_id(plan) != before.and_then(trace::trace_id));
        let parent = traceparent.map_or_else(Span::none, |traceparent| self.plan_span(plan, traceparent));
        if parent.is_disabled() && now < self.next_untraced {
            return;
        }
        let room = RULES_A_PLAN.min(MOST_AWAITED - self.awaited.len());
        for suspect in plan.newcomers(before).into_iter().take(room) {
            self.next_untraced = now + PAUSE;
            let span = if parent.is_disabled() { Span::none() } else { self.rule_span(&parent, plan, &suspect) };
            self.awaited.push(Awaited { suspect, arrived: now, barrier: None, span });
        }
    }

    fn plan_span(&self, plan: &Plan, traceparent: &str) -> Span {
        let span = info_span!(
            target: TARGET,
            parent: None,
            "apply plan",
            otel.kind = "consumer",
            flowpick.switch = self.switch,
            flowpick.plan.term = plan.id.term as i64,
            flowpick.plan.revision = plan.id.revision as i64,
        );
        trace::adopt(&span, traceparent);
        span
    }

    fn rule_span(&self, parent: &Span, plan: &Plan, suspect: &Suspect) -> Span {
        info_span!(
            target: TARGET,
            parent: parent,
            "install rule",
            otel.kind = "client",
            otel.status_code = field::Empty,
            flowpick.switch = self.switch,
            flowpick.flow = trace::describe(plan, suspect),
            flowpick.queued_seconds = field::Empty,
            flowpick.outcome = field::Empty,
        )
    }
}
