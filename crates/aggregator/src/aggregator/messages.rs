//! What a replica does with its children's messages.

use std::sync::Arc;
use std::time::Duration;

use flowpick_detect::Timestamp;
use flowpick_link::{Action, Down, Event, Hello, LinkId, Offset, Report, Sighting, Source, Status, Up};

use super::{Aggregator, Output, Tier};
use crate::counters;
use crate::ledger::Entered;

/// The time in which a new switch's status reaches the root, and a refusal comes back if it is a duplicate.
const PROBATION: Duration = Duration::from_millis(250);
/// The time that a restarted root takes to learn from reports which flows have rules.
const QUIET: Duration = Duration::from_secs(1);
/// A standby whose clock is further than this from the leader's, as children relay it, takes the leader's.
const SKEW: Duration = Duration::from_millis(500);
/// A report further ahead than this many slots is on another clock. It is not acknowledged, and so comes again.
const AHEAD_SLOTS: u64 = 30;

impl Aggregator {
    pub fn handle_child(&mut self, now: Timestamp, event: Event<Up>) {
        match event {
            Event::Opened(link) => self.children.open(now, link),
            Event::Closed(link) => {
                self.children.close(link);
                self.next_housekeeping = self.next_housekeeping.min(now + super::ROUND);
            }
            Event::Received(link, _) if !self.children.hear(now, link) => {}
            Event::Received(link, Up::Hello(hello)) => self.handle_hello(now, link, hello),
            Event::Received(link, Up::Report(report)) => self.handle_report(now, link, &report),
            Event::Received(link, Up::Sightings(sightings)) => self.handle_sightings(now, link, &sightings),
            Event::Received(link, Up::Status(status)) => self.handle_status(now, link, status),
        }
    }

    fn send(&mut self, link: LinkId, message: Down) {
        self.output.push_back(Output::Child(Action::Send(link, message)));
    }

    fn handle_hello(&mut self, now: Timestamp, link: LinkId, hello: Hello) {
        if let Some(reason) = self.children.objection(&self.group, &hello) {
            counters::REFUSED_CHILDREN.inc();
            self.send(link, Down::Refused(reason.clone()));
            self.output.push_back(Output::Child(Action::Close(link)));
            if self.children.turn_away(now, link, hello, reason.clone()) {
                self.output.push_back(Output::Notice(reason));
            }
            return;
        }
        // Without the time there is no welcome. The child asks again, and by then has it from another replica.
        let Some(time) = self.settle_clock(now, hello.time) else { return };
        let known = hello.time.is_some() || self.ledger.accounts.contains_key(&hello.source);
        let probation = if known || matches!(self.tier, Tier::Root { .. }) { Duration::ZERO } else { PROBATION };
        self.children.admit(now, link, &hello, probation);
        self.send(link, Down::Welcome { echo: hello.sent, time, bookmark: self.ledger.bookmark(&hello.source) });
        if !known {
            self.share_tree(now);
        }
    }

    /// Slots keep their numbers across restarts and failovers, because a new replica takes the time from its children.
    fn settle_clock(&mut self, now: Timestamp, theirs: Option<Timestamp>) -> Option<Timestamp> {
        match (&mut self.tier, theirs) {
            (Tier::Middle(relay), Some(theirs)) => relay.uplink.assume_clock(Offset::between(now, theirs)),
            (Tier::Root { .. }, Some(theirs)) if !self.clock_settled => {
                self.take_time(now, theirs);
                self.quiet_until = now + QUIET;
            }
            (Tier::Root { decider, .. }, None) if !self.clock_settled && !decider.is_leading() => return None,
            _ => {}
        }
        if !std::mem::replace(&mut self.clock_settled, true) {
            self.seal(now);
        }
        self.time(now)
    }

    fn take_time(&mut self, now: Timestamp, theirs: Timestamp) {
        let Tier::Root { clock, .. } = &mut self.tier else { return };
        let own = clock.to_network(now);
        // A host's own clock is better than a relayed one, as long as the two agree.
        if (own - theirs).max(theirs - own) > SKEW {
            *clock = Offset::between(now, theirs);
            if self.ledger.sealed > theirs.slot() {
                self.ledger.rewind(theirs.slot());
            }
        }
    }

    fn handle_report(&mut self, now: Timestamp, link: LinkId, report: &Arc<Report>) {
        let (Some((source, child)), Some(time)) = (self.children.on(link), self.time(now)) else { return };
        if report.slot > time.slot() + AHEAD_SLOTS {
            return counters::EARLY_REPORTS.inc();
        }
        let entered = self.ledger.enter(source, &child.name, report);
        if !matches!(entered, Entered::Ignored) {
            self.reports += 1;
            self.sums.take_if(|sums| report.slot < sums.end);
            if matches!(source, Source::Switch(_)) {
                self.entries.note_report(&child.name, report);
                for lane in report.lanes.iter().filter(|_| child.only_samples()) {
                    self.sampled.note(&child.name, lane);
                    self.entries.note_largest(&child.name, lane);
                }
            }
            match &mut self.tier {
                Tier::Root { decider, .. } => {
                    decider.note_counters(report, 1.0);
                    match entered {
                        Entered::Replaced(earlier) => {
                            decider.note_counters(&earlier, -1.0);
                            decider.note_samples(report, &earlier.lanes);
                        }
                        _ => decider.note_samples(report, &[]),
                    }
                }
                Tier::Middle(relay) => relay.note_change(report.slot),
            }
            self.wake(now);
        }
        self.send(link, Down::Ack { slot: report.slot, edition: report.edition });
    }

    fn handle_sightings(&mut self, now: Timestamp, link: LinkId, sightings: &[Sighting]) {
        match &mut self.tier {
            _ if !self.children.speaks(link) => {}
            Tier::Root { decider, clock } => {
                decider.note_sightings(clock.to_network(now), sightings);
                self.wake(now);
            }
            Tier::Middle(relay) => relay.note_sightings(sightings),
        }
    }

    fn handle_status(&mut self, now: Timestamp, link: LinkId, status: Status) {
        let Some(plan_from) = self.children.on(link).map(|(_, child)| child.plan_from) else { return };
        if let Tier::Root { decider, .. } = &mut self.tier {
            decider.overtake(status.plan);
            // Only a child that holds the newest plan is sure to have the leader's time.
            if !decider.is_leading() && status.plan.term > 0 && status.plan >= self.seen {
                self.take_time(now, status.time);
            }
        }
        self.seen = self.seen.max(status.plan);
        if self.children.speaks(link) {
            self.entries.note_entries(&status.entries);
            if self.children.set_tree(link, status.tree) {
                self.share_tree(now);
            }
        }
        if let Some(time) = self.time(now) {
            self.send(link, Down::Clock { echo: status.sent, time });
        }
        if let Some(plan) =
            self.plan_for_children(now).filter(|plan| plan.id > status.plan && plan_from <= now).cloned()
        {
            self.send(link, Down::Plan(plan));
        }
    }
}
