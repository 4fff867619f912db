//! Which count rules come and go, within the budgets and the switch's room.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use flowpick_detect::{Detection, Pace, Timestamp};
use flowpick_link::{Plan, Suspect};
use flowpick_openflow::{Body, Counters, ErrorCode, FlowMod, Rule};
use flowpick_pipeline::{Cookie, Pipeline};
use foldhash::HashSet;

use super::book::Book;
use crate::counters;
use crate::switch::Session;

const SECOND: Duration = Duration::from_secs(1);
/// How long the switch's refusals are believed.
const RETRY: Duration = Duration::from_secs(10);
/// Refusals come one by one, and the switch's room is known only after the last.
const REFUSALS_SETTLE: Duration = Duration::from_millis(100);
const MOST_REFUSED: usize = 4096;

#[derive(Debug)]
pub(super) struct Changes {
    plan: Arc<Plan>,
    /// The queues no longer follow from the plan and the book.
    stale: bool,
    /// A wanted flow's old rule is on its way out.
    waiting: bool,
    /// Best first.
    to_add: VecDeque<Suspect>,
    to_delete: VecDeque<u64>,
    pace: Pace,
    pub(super) total: u64,
    next_id: u64,
    /// How many count rules the switch is taken to have room for. Each retry raises it.
    room: Option<usize>,
    /// How many it held when it last said that it was full, and when that was.
    full: Option<(usize, Timestamp)>,
    refused: HashSet<Suspect>,
    last_refusal: Option<ErrorCode>,
    retry_at: Timestamp,
    paused_until: Option<Timestamp>,
    uncounted: bool,
}

impl Changes {
    /// `first_id` is random, so that no rule gets a cookie that an earlier agent's bookmark holds.
    pub(super) fn new(plan: Arc<Plan>, first_id: u64) -> Self {
        Self {
            pace: Pace::new(plan.detection.rule_changes),
            plan,
            stale: true,
            waiting: false,
            to_add: VecDeque::new(),
            to_delete: VecDeque::new(),
            total: 0,
            next_id: first_id,
            room: None,
            full: None,
            refused: HashSet::default(),
            last_refusal: None,
            retry_at: Timestamp::MAX,
            paused_until: None,
            uncounted: false,
        }
    }

    pub(super) fn set_plan(&mut self, plan: Arc<Plan>) {
        self.pace.set_limit(plan.detection.rule_changes);
        (self.plan, self.stale) = (plan, true);
    }

    /// The switch's rules have changed in some other way than through [`Self::send`].
    pub(super) fn reconsider(&mut self) {
        self.stale = true;
    }

    /// A deleted rule is gone. Its flow may have been wanted again in the meantime.
    pub(super) fn vacated(&mut self) {
        self.stale |= self.waiting;
    }

    /// The switch has no counter for the unit, so a count rule would only hide its flow.
    pub(super) fn forgo(&mut self) {
        (self.uncounted, self.stale) = (true, true);
    }

    pub(super) fn wants(&self, suspect: &Suspect) -> bool {
        self.plan.suspects.iter().take(self.limit()).any(|wanted| wanted == suspect)
    }

    fn limit(&self) -> usize {
        if self.uncounted {
            return 0;
        }
        self.room.unwrap_or(usize::MAX).min(self.plan.detection.rules as usize)
    }

    /// How many changes can be made now.
    pub(super) fn due(&mut self, now: Timestamp, book: &Book) -> usize {
        if now >= self.retry_at {
            let rules = self.plan.detection.rules as usize;
            self.room = self.room.map(|room| room + 1 + room / 2).filter(|room| *room < rules);
            self.full.take_if(|(_, when)| now - *when > RETRY + SECOND);
            self.retry_at = if self.room.is_some() || self.full.is_some() { now + RETRY } else { Timestamp::MAX };
            (self.refused, self.last_refusal, self.stale) = (HashSet::default(), None, true);
        }
        self.pace.expire(now);
        self.paused_until.take_if(|until| now >= *until);
        let allowance = self.allowance();
        if allowance > 0 && std::mem::take(&mut self.stale) {
            self.compare(book);
        }
        allowance.min(self.to_add.len() + self.to_delete.len())
    }

    fn allowance(&self) -> usize {
        if self.paused_until.is_some() { 0 } else { self.pace.allowance() }
    }

    fn compare(&mut self, book: &Book) {
        let wanted = self.plan.suspects.iter().filter(|suspect| !self.refused.contains(suspect)).take(self.limit());
        let mut kept = Vec::with_capacity(book.held());
        self.to_add.clear();
        self.waiting = false;
        for suspect in wanted {
            match book.cookie_of(suspect) {
                Some(cookie) => kept.push(cookie),
                None => self.to_add.push_back(*suspect),
            }
        }
        kept.sort_unstable();
        let mut kept = kept.into_iter().peekable();
        self.to_delete.clear();
        for (cookie, entry) in book.entries() {
            let wanted = std::iter::from_fn(|| kept.next_if_eq(&cookie)).count() > 0;
            self.waiting |= wanted && !entry.is_count_rule();
            self.to_delete.extend((!wanted && entry.is_count_rule()).then_some(cookie));
        }
    }

    /// The rules that are next to go.
    pub(super) fn leaving(&self) -> impl Iterator<Item = u64> {
        self.to_delete.iter().copied().take(self.allowance())
    }

    /// Sends what the budgets allow, after [`Self::due`], and says whether that was anything.
    ///
    /// With `fresh`, counters are lazy: a new rule's does not start at 0, and a rule goes only if read after that time.
    pub(super) fn send(
        &mut self,
        now: Timestamp,
        book: &mut Book,
        (pipeline, session): (&Pipeline, &mut Session),
        fresh: Option<Timestamp>,
    ) -> bool {
        let before = self.total;
        while self.allowance() > 0 {
            let may_go =
                |cookie: &mut u64| fresh.zip(book.get(*cookie)).is_none_or(|(fresh, entry)| entry.read_at > fresh);
            let sent = if book.held() < self.limit()
                && let Some(suspect) = self.to_add.pop_front()
            {
                self.add(now, book, (pipeline, session), suspect, fresh.is_none().then(Counters::default))
            } else if let Some(cookie) = self.to_delete.pop_front_if(may_go) {
                delete(now, book, (pipeline, session), cookie)
            } else {
                break;
            };
            if sent.is_some() {
                self.pace.spend(now, 1);
                self.total += 1;
            }
        }
        if self.to_delete.is_empty() && book.held() >= self.limit() {
            self.to_add.clear();
        }
        self.total > before
    }

    fn add(
        &mut self,
        now: Timestamp,
        book: &mut Book,
        (pipeline, session): (&Pipeline, &mut Session),
        suspect: Suspect,
        start: Option<Counters>,
    ) -> Option<()> {
        self.next_id = (self.next_id + 1) & Cookie::MOST_ID;
        let mut rule = pipeline.count_rule(suspect.lane.into(), &suspect.key, self.next_id)?;
        if book.cookie_of(&suspect).is_some() || book.get(rule.cookie).is_some() {
            return None;
        }
        rule.flags |= Rule::SEND_FLOW_REMOVED;
        book.added(now, rule.cookie, suspect, start);
        // The id in the xid leads an error back to its rule.
        session.send_tagged(self.next_id as u32, Body::FlowMod(FlowMod::add(rule)));
        Some(())
    }

    /// The switch has refused the rule that was sent with this xid.
    pub(super) fn refused(&mut self, now: Timestamp, book: &mut Book, xid: u32, code: ErrorCode) {
        let age = (self.next_id as u32).wrapping_sub(xid) & !Session::TAGGED;
        let id = self.next_id.wrapping_sub(age.into());
        let mut cookies = (0..Detection::MOST_LANES).map(|lane| Cookie::Count { lane, id }.encode());
        let Some(entry) = cookies.find_map(|cookie| book.forget(cookie, Duration::ZERO)) else { return };
        let counter =
            if code == ErrorCode::TABLE_FULL { &counters::RULES_WITHOUT_ROOM } else { &counters::REFUSED_RULES };
        counter.inc();
        self.retry_at = now + RETRY;
        self.stale = true;
        if code == ErrorCode::TABLE_FULL || self.refused.len() >= MOST_REFUSED {
            (self.room, self.paused_until) = (Some(book.held().min(self.limit())), Some(now + REFUSALS_SETTLE));
            self.full = self.room.map(|room| (room, now));
        } else {
            self.refused.extend(entry.suspect);
            self.last_refusal = Some(code);
        }
    }

    /// When [`Self::due`] may have another answer, if nothing else happens.
    pub(super) fn next_timeout(&self) -> Timestamp {
        let pending = self.stale || !self.to_add.is_empty() || !self.to_delete.is_empty();
        let expiry = self.pace.next_expiry().filter(|_| pending && self.allowance() == 0);
        self.paused_until.or(expiry).unwrap_or(Timestamp::MAX).min(self.retry_at)
    }

    pub(super) fn problems(&self) -> impl Iterator<Item = String> {
        let rules = self.plan.detection.rules;
        let full = self.full.map(|(room, _)| {
            format!("the switch's table is full, so it counts with {room} rules in place of {rules}, less accurately")
        });
        let refusing = self.last_refusal.map(|code| format!("the switch refuses some count rules with {code}"));
        let uncounted = self.uncounted.then(|| "the switch's rules lack a counter, so it only samples".to_owned());
        full.into_iter().chain(refusing).chain(uncounted)
    }
}

fn delete(now: Timestamp, book: &mut Book, (pipeline, session): (&Pipeline, &mut Session), cookie: u64) -> Option<()> {
    let Suspect { lane, key } = book.get(cookie).filter(|entry| entry.is_count_rule())?.suspect?;
    let rule = pipeline.count_rule(lane.into(), &key, cookie & Cookie::MOST_ID)?;
    session.send(Body::FlowMod(FlowMod::delete_strict(&rule)));
    book.deleted(now, cookie);
    Some(())
}
