//! What a switch says about count rules.

use std::time::Duration;

use flowpick_detect::{Slot, Timestamp};
use flowpick_openflow::{Body, FlowMod, FlowRemoved, FlowStats, Message, Reply};
use flowpick_pipeline::Pipeline;

use super::{ASSUMED_ROUND, Counting, Phase};
use crate::switch::{Session, is_answer};

/// The longest that lazy counters go without a refresh.
const LAZINESS: Duration = Duration::from_millis(500);

impl Counting {
    pub(crate) fn handle_message(
        &mut self,
        now: Timestamp,
        message: Message,
        pipeline: &Pipeline,
        session: &mut Session,
    ) {
        match (message.body, &mut self.phase) {
            (Body::FlowRemoved(removed), _) => self.handle_removal(now, &removed),
            (Body::Error { code, .. }, _) if message.xid & Session::TAGGED != 0 => {
                self.changes.refused(now, &mut self.book, message.xid, code);
            }
            (Body::BarrierReply, Phase::Refreshing { barrier, .. }) => drop(barrier.take_if(|xid| *xid == message.xid)),
            (Body::BarrierReply, _) => {
                let answered =
                    self.barriers.iter_mut().flat_map(|all| all.extract_if(.., |(xid, _)| *xid == message.xid));
                answered.for_each(|(_, sent)| self.book.confirmed(now, sent));
            }
            (body, Phase::Reading { xids, poll }) if is_answer(&body) && xids.contains(&message.xid) => {
                xids.retain(|xid| *xid != message.xid);
                let poll = *poll;
                match body {
                    _ if self.glances.asked_for_sum(message.xid) => {
                        xids.extend(self.glances.take_sum(message.xid, &body, &self.book, session));
                    }
                    Body::MultipartReply { reply: Reply::Flows(flows), .. } => {
                        self.account(now, &flows, poll, pipeline, session);
                    }
                    _ => session.give_up("does not give its counters"),
                }
                self.conclude(now);
            }
            _ => {}
        }
    }

    fn account(
        &mut self,
        now: Timestamp,
        flows: &[FlowStats],
        poll: Option<Slot>,
        pipeline: &Pipeline,
        session: &mut Session,
    ) {
        let (doubt, held) = (if self.lazy { now - self.began } else { Duration::ZERO }, self.book.held());
        let mut changed = false;
        for flow in flows {
            if self.book.lacks_counter(flow) {
                self.changes.forgo();
            }
            if !self.book.note(now, flow, pipeline, doubt) {
                session.send(Body::FlowMod(FlowMod::delete_by_cookie(flow.rule.cookie, u64::MAX)));
                changed = true;
            }
        }
        if let Some(edge) = poll {
            let gone = self.book.forget_unlisted(now, flows, self.reconciled);
            self.tampered |= gone && self.reconciled;
            changed |= gone || !self.reconciled;
            (self.polled, self.polled_at, self.reconciled) = (edge, now, true);
            self.changes.vacated();
        }
        if changed || held != self.book.held() {
            self.changes.reconsider();
        }
    }

    fn handle_removal(&mut self, now: Timestamp, FlowRemoved { rule, counters, .. }: &FlowRemoved) {
        let Some(foreign) = self.book.get(rule.cookie).map(|entry| entry.is_count_rule()) else { return };
        let unread = match (self.lazy, foreign) {
            (false, _) => Duration::ZERO,
            (true, false) => ASSUMED_ROUND,
            (true, true) => LAZINESS,
        };
        self.book.close(now, rule.cookie, *counters, unread);
        self.tampered |= foreign;
        if foreign { self.changes.reconsider() } else { self.changes.vacated() }
    }
}
