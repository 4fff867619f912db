//! Keeps the count rules true to the plan, and reads their counters.
//!
//! A standard switch's counters are always right. Open vSwitch's are *lazy*: it credits the packets of a cached flow
//! to rules only in a round of revalidation, and then to the rules that match at that moment. Any change of a rule
//! starts a round. So there each change is followed by a wait for its round, and then by a reading: a baseline for a
//! new rule, or the last word on one that is about to go.

mod book;
mod changes;
mod glance;
mod places;
mod replies;
mod spells;

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use flowpick_detect::{Lane, Slot, Timestamp};
use flowpick_link::{Bookmark, Plan, Suspect};
use flowpick_openflow::{Body, FlowFilter, Request};
use flowpick_pipeline::{Cookie, Pipeline};

use self::book::Book;
use self::changes::Changes;
use self::glance::Glances;
use self::places::Places;
use crate::ledger::Growth;
use crate::switch::Session;

/// A round that was already running ends the wait too early. The next one starts 5 ms after it did.
const SHORTEST_ROUND: Duration = Duration::from_millis(8);
/// The wait where the switch cannot say that a round is over, and the longest where it can.
const ASSUMED_ROUND: Duration = Duration::from_millis(40);
const LONGEST_ROUND: Duration = Duration::from_secs(1);
/// After a change the revalidators rest for as long as it took, within these limits.
const REST: [Duration; 2] = [Duration::from_millis(10), Duration::from_millis(250)];
/// They rest this many times longer unless a flow is sampled again while it waits for its rule. Most changes swap one
/// small flow for another, and each round takes processor time from forwarding.
const LEISURE: u32 = 20;
/// A switch answers in order, so a change that is sent this close before an edge would make the reading late.
const HUSH: Duration = Duration::from_millis(10);
const PATIENCE: Duration = Duration::from_secs(15);

#[derive(Debug)]
enum Phase {
    Idle,
    /// Waiting for the barrier after a change, and until its round is over.
    Refreshing {
        barrier: Option<u32>,
        over: Timestamp,
    },
    /// With a `poll`, all counters were asked for, for the sake of that edge.
    Reading {
        xids: Vec<u32>,
        poll: Option<Slot>,
    },
}

#[derive(Debug)]
pub(crate) struct Counting {
    book: Book,
    changes: Changes,
    glances: Glances,
    places: Places,
    phase: Phase,
    /// When the last refresh or reading began, and the run of them that it belongs to.
    began: Timestamp,
    busy_since: Timestamp,
    rest_until: Timestamp,
    /// The earliest end of the rest, and whether a flow is in need of it.
    rested: Timestamp,
    urgent: bool,
    /// When the last reading ended, if rules that are to go were read in it.
    read_leaving: Option<Timestamp>,
    lazy: bool,
    /// The book has been compared with the switch since the switch was last out of sight.
    reconciled: bool,
    edge: Slot,
    /// The next edge, while it is too close for changes.
    hushed_until: Option<Timestamp>,
    polled: Slot,
    polled_at: Timestamp,
    wants_round: bool,
    tampered: bool,
    /// Under sFlow, where it matters from when a new rule counts: the barriers after changes, and when each was sent.
    barriers: Option<Vec<(u32, Timestamp)>>,
}

impl Counting {
    pub(crate) fn new(plan: Arc<Plan>, lanes: Vec<Lane>, bookmark: Bookmark, first_id: u64) -> Self {
        let never = Timestamp::default();
        Self {
            places: Places::new(plan.clone(), &lanes),
            book: Book::new(lanes, bookmark),
            changes: Changes::new(plan, first_id),
            glances: Glances::default(),
            phase: Phase::Idle,
            began: never,
            busy_since: never,
            rest_until: never,
            rested: never,
            urgent: false,
            read_leaving: None,
            lazy: false,
            reconciled: false,
            edge: Slot(0),
            hushed_until: None,
            polled: Slot(0),
            polled_at: never,
            wants_round: false,
            tampered: false,
            barriers: None,
        }
    }

    pub(crate) fn set_plan(&mut self, plan: Arc<Plan>) {
        self.places.set_plan(plan);
        self.follow_places();
    }

    /// A place on the switch has been vacated, or given to another lane. The other places' counters go on.
    pub(crate) fn set_lane(&mut self, place: usize, lane: Lane, in_use: bool) {
        self.book.set_lane(place, lane);
        self.places.set_lane(place, in_use.then_some(lane));
        self.follow_places();
    }

    fn follow_places(&mut self) {
        let plan = self.places.plan();
        self.glances.watches.clone_from(&plan.watches);
        self.changes.set_plan(plan);
    }

    /// The switch is out of sight. Its counters may go on.
    pub(crate) fn suspend(&mut self) {
        (self.phase, self.reconciled) = (Phase::Idle, false);
        self.glances.cancel();
        self.barriers.iter_mut().for_each(Vec::clear);
    }

    /// From now on, finds out when each rule begins to count.
    pub(crate) fn confirm_changes(&mut self) {
        self.barriers.get_or_insert_default();
    }

    /// The slot number has reached `slot`. All counters are to be read for the `edge` at or before it, and at `next`.
    pub(crate) fn reach(&mut self, now: Timestamp, slot: Slot, edge: Slot, next: Timestamp) {
        self.edge = edge;
        self.glances.reach(now, slot, slot == edge || !self.reconciled, &self.book);
        self.hushed_until = (!self.lazy && next - now < HUSH).then_some(next);
    }

    pub(crate) fn note_sample(&mut self, suspect: Suspect) {
        if self.lazy && self.book.cookie_of(&suspect).is_none() && self.changes.wants(&suspect) {
            self.urgent = !matches!(self.phase, Phase::Idle);
            self.rest_until = self.rest_until.min(self.rested);
        }
    }

    pub(crate) fn advance(&mut self, now: Timestamp, pipeline: &Pipeline, session: &mut Session) {
        if !matches!(self.phase, Phase::Idle) && now - self.began >= PATIENCE {
            self.phase = Phase::Idle;
            return session.give_up("does not give its counters");
        }
        if self.reconciled && self.book.is_empty() && self.polled < self.edge {
            (self.polled, self.polled_at) = (self.edge, now);
        }
        let poll = !self.reconciled || self.polled < self.edge;
        match self.phase {
            Phase::Refreshing { barrier: None, over } if now >= over => self.read(now, session, poll),
            Phase::Idle if !self.reconciled => {
                self.lazy = pipeline.tick().is_some();
                self.book.lazy = self.lazy;
                self.start(now, pipeline, session, poll);
            }
            Phase::Idle => self.start(now, pipeline, session, poll),
            _ if !self.lazy && self.reconciled => drop(self.change(now, pipeline, session)),
            _ => {}
        }
    }

    fn change(&mut self, now: Timestamp, pipeline: &Pipeline, session: &mut Session) -> bool {
        let fresh = if self.read_leaving == Some(now) { self.began } else { Timestamp::MAX };
        let changed = self.reconciled
            && self.hushed_until.is_none()
            && self.changes.due(now, &self.book) > 0
            && self.changes.send(now, &mut self.book, (pipeline, session), self.lazy.then_some(fresh));
        if let Some(barriers) = self.barriers.as_mut().filter(|_| changed && !self.lazy) {
            barriers.push((session.send(Body::BarrierRequest), now));
        }
        changed
    }

    fn start(&mut self, now: Timestamp, pipeline: &Pipeline, session: &mut Session, poll: bool) {
        let reads = poll || self.glances.is_due();
        if !self.lazy {
            if reads {
                self.began = now;
                self.read(now, session, poll);
            }
            self.change(now, pipeline, session);
            return;
        }
        let follows = self.read_leaving == Some(now);
        if now >= self.rest_until {
            self.rest_until = Timestamp::default();
        } else if !reads && !follows {
            return;
        }
        let changed = self.change(now, pipeline, session);
        self.read_leaving = None;
        if !changed {
            let Some(tick) = pipeline.tick().filter(|_| reads || self.changes.leaving().next().is_some()) else {
                return;
            };
            session.send(tick);
        }
        self.phase = Phase::Refreshing { barrier: Some(session.send(Body::BarrierRequest)), over: now + LONGEST_ROUND };
        (self.began, self.wants_round) = (now, true);
        if !follows {
            self.busy_since = now;
        }
    }

    /// Whether to find out when Open vSwitch's next round ends. That must be asked before the change reaches it.
    pub(crate) fn take_wants_round(&mut self) -> bool {
        std::mem::take(&mut self.wants_round)
    }

    /// The round is over, or else, if not `known`, there is no telling.
    pub(crate) fn round_over(&mut self, known: bool) {
        if let Phase::Refreshing { over, .. } = &mut self.phase {
            *over = self.began + if known { SHORTEST_ROUND } else { ASSUMED_ROUND };
        }
    }

    fn read(&mut self, now: Timestamp, session: &mut Session, poll: bool) {
        let mut cookies: Vec<_> =
            self.book.entries().filter(|(_, entry)| entry.last.is_none()).map(|(cookie, _)| cookie).collect();
        // A run of changes ends after its second round, so that the revalidators get their rest.
        if self.lazy && self.reconciled && self.busy_since == self.began && self.changes.due(now, &self.book) > 0 {
            cookies.extend(self.changes.leaving());
            self.read_leaving = self.changes.leaving().next().map(|_| now);
        }
        let all = poll || cookies.len() > self.book.held() / 2 + 1;
        let filters =
            if all { vec![Cookie::COUNTERS] } else { cookies.into_iter().map(|cookie| (cookie, u64::MAX)).collect() };
        let mut xids: Vec<u32> = filters.into_iter().map(|filter| ask(session, filter)).collect();
        xids.extend(self.glances.ask(&self.book, session, all));
        self.phase = Phase::Reading { xids, poll: poll.then_some(self.edge) };
        self.conclude(now);
    }

    /// Ends a reading that has all its replies.
    fn conclude(&mut self, now: Timestamp) {
        if matches!(&self.phase, Phase::Reading { xids, .. } if xids.is_empty()) {
            self.phase = Phase::Idle;
            self.glances.conclude(now, self.began);
            if self.lazy {
                let rest = (now - self.busy_since).clamp(REST[0], REST[1]);
                self.rested = now + rest;
                self.rest_until = if std::mem::take(&mut self.urgent) { self.rested } else { now + rest * LEISURE };
            }
            if self.read_leaving.is_some() {
                self.read_leaving = Some(now);
            }
        }
    }

    pub(crate) fn next_timeout(&self) -> Timestamp {
        let changes = if self.reconciled { self.changes.next_timeout() } else { Timestamp::MAX };
        let changes = changes.max(self.hushed_until.unwrap_or_default());
        match self.phase {
            Phase::Idle if self.rest_until > Timestamp::default() => self.rest_until,
            Phase::Idle => changes,
            Phase::Refreshing { barrier: None, over } => over,
            _ if self.lazy => self.began + PATIENCE,
            _ => changes.min(self.began + PATIENCE),
        }
    }

    pub(crate) fn is_reconciled(&self) -> bool {
        self.reconciled
    }

    pub(crate) fn has_rule(&self, suspect: &Suspect) -> bool {
        let cookie = self.places.suspect(suspect).and_then(|suspect| self.book.cookie_of(&suspect));
        cookie.and_then(|cookie| self.book.get(cookie)).is_some_and(|entry| entry.is_count_rule())
    }

    /// The share of `time` for which the suspect's counter is accounted.
    pub(crate) fn counted_share(&self, suspect: &Suspect, time: &Range<Timestamp>) -> f64 {
        self.book.spells.share(suspect, time)
    }

    /// Whether the rules that an earlier agent left are yet to be found.
    pub(crate) fn awaits_inheritance(&self) -> bool {
        self.book.awaits_inheritance()
    }

    pub(crate) fn has_counters(&self) -> bool {
        !self.book.is_empty()
    }

    /// Whether some counters are being read for the end of `slot`, which is no edge.
    pub(crate) fn is_glancing_at(&self, slot: Slot) -> bool {
        self.glances.awaits(slot)
    }

    /// When all counters were last read, and for which edge.
    pub(crate) fn last_poll(&self) -> (Slot, Timestamp) {
        (self.polled, self.polled_at)
    }

    pub(crate) fn take_growths(&mut self) -> Vec<Growth> {
        std::mem::take(&mut self.book.growths)
    }

    /// Whether someone else has deleted a count rule since the last call.
    pub(crate) fn take_tampered(&mut self) -> bool {
        std::mem::take(&mut self.tampered)
    }

    pub(crate) fn bookmark(&self) -> Bookmark {
        self.book.bookmark()
    }

    pub(crate) fn take_bookmark(&mut self) -> Option<Bookmark> {
        self.book.take_bookmark()
    }

    pub(crate) fn rules(&self) -> usize {
        self.book.held()
    }

    pub(crate) fn rule_changes(&self) -> u64 {
        self.changes.total
    }

    pub(crate) fn problems(&self) -> impl Iterator<Item = String> {
        self.changes.problems()
    }
}

/// Asks for the counters of the rules with this cookie and mask, and returns the xid.
fn ask(session: &mut Session, (cookie, mask): (u64, u64)) -> u32 {
    session.send(Body::MultipartRequest(Request::Flows(FlowFilter::by_cookie(cookie, mask))))
}
