//! Readings at the end of the slots between two polls, of just the counters that may be about to cross a threshold.
//!
//! The root names the flows that are near one. For the others a single request gives the sum of their counters, and
//! they are read only when that has grown by enough to matter.

use std::time::Duration;

use flowpick_detect::{Slot, Timestamp};
use flowpick_link::{Suspect, Watch};
use flowpick_openflow::{Body, FlowFilter, Reply, Request};
use flowpick_pipeline::Cookie;

use super::ask;
use super::book::Book;
use crate::switch::Session;

/// A switch gets as long as a reading took before the next glance, up to this, so a slow one gets fewer.
const LONGEST_REST: Duration = Duration::from_secs(2);

#[derive(Debug, Default)]
pub(super) struct Glances {
    pub(super) watches: Vec<Watch>,
    slot: Slot,
    /// A glance is to be sent, and one has been sent and not yet answered.
    due: bool,
    asked: bool,
    rest_until: Timestamp,
    /// The requests for sums that are not yet answered: the xid, the lane and its surge.
    sums: Vec<(u32, usize, u64)>,
    /// The switch has refused to give a sum, so its lanes are read whole.
    no_sums: bool,
}

impl Glances {
    /// The slot number has reached `slot`, at which all counters are `polled` or not.
    pub(super) fn reach(&mut self, now: Timestamp, slot: Slot, polled: bool, book: &Book) {
        if std::mem::replace(&mut self.slot, slot) != slot {
            let rested = !self.asked && now >= self.rest_until;
            self.due = !polled && rested && self.watched(book).next().is_some();
        }
    }

    fn watched(&self, book: &Book) -> impl Iterator<Item = &Watch> {
        self.watches.iter().filter(|watch| book.has_lane(watch.lane.into()))
    }

    pub(super) fn is_due(&self) -> bool {
        self.due
    }

    /// Whether the report of `slot` has a reading yet to come.
    pub(super) fn awaits(&self, slot: Slot) -> bool {
        (self.due || self.asked) && slot + 1 == self.slot
    }

    /// Sends the requests of a glance that is due, unless `all` counters have just been asked for. Returns their xids.
    pub(super) fn ask(&mut self, book: &Book, session: &mut Session, all: bool) -> Vec<u32> {
        let (mut xids, mut sums) = (Vec::new(), Vec::new());
        for watch in self.watched(book).filter(|_| self.due && !all) {
            let lane = usize::from(watch.lane);
            let (cookie, mask) = Cookie::counters_of(lane);
            if watch.surge == 0 || self.no_sums {
                xids.push(ask(session, (cookie, mask)));
                continue;
            }
            let cookies = watch.flows.iter().filter_map(|key| book.cookie_of(&Suspect { lane: watch.lane, key: *key }));
            xids.extend(cookies.map(|cookie| ask(session, (cookie, u64::MAX))));
            // The sum comes last, so that what the named flows have gained is accounted by then.
            let xid = session.send(Body::MultipartRequest(Request::Aggregate(FlowFilter::by_cookie(cookie, mask))));
            xids.push(xid);
            sums.push((xid, lane, watch.surge));
        }
        self.sums = sums;
        self.asked = std::mem::take(&mut self.due);
        xids
    }

    pub(super) fn asked_for_sum(&self, xid: u32) -> bool {
        self.sums.iter().any(|(asked, ..)| *asked == xid)
    }

    /// Takes the answer to a request for a sum, and returns the xid of the request that it calls for.
    pub(super) fn take_sum(&mut self, xid: u32, answer: &Body, book: &Book, session: &mut Session) -> Option<u32> {
        let &(_, lane, surge) = self.sums.iter().find(|(asked, ..)| *asked == xid)?;
        match answer {
            Body::MultipartReply { reply: Reply::Aggregate { counters, .. }, .. } => {
                (book.unread(lane, *counters) >= surge).then(|| ask(session, Cookie::counters_of(lane)))
            }
            _ => {
                self.no_sums = true;
                Some(ask(session, Cookie::counters_of(lane)))
            }
        }
    }

    /// A reading that `began` then is over.
    pub(super) fn conclude(&mut self, now: Timestamp, began: Timestamp) {
        if std::mem::take(&mut self.asked) {
            self.rest_until = now + (now - began).min(LONGEST_REST);
        }
    }

    pub(super) fn cancel(&mut self) {
        (self.due, self.asked) = (false, false);
    }
}
