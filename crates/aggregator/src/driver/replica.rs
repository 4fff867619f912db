//! The task that joins the core to its links and its timer.

use std::sync::Arc;
use std::time::Duration;

use flowpick_detect::Timestamp;
use flowpick_link::{Action, Down, Event, Up};
use flowpick_proto::{Children, Parents, Transport, now, sleep_until};
use tokio::sync::watch;
use tokio::time::{MissedTickBehavior, interval};

use super::acks::Acks;
use super::handle::Shared;
use super::outlooks;
use super::seat::Seat;
use super::tracer::Tracer;
use crate::Output;

/// How often problems are gathered, and a higher term looked for.
const REVIEW: Duration = Duration::from_millis(250);

pub(super) struct Replica {
    shared: Arc<Shared>,
    children: Children,
    acks: Acks,
    /// A root's never has an address.
    parents: Parents,
    seat: Option<Seat>,
    tracer: Tracer,
}

impl Replica {
    pub(super) fn new(shared: Arc<Shared>, children: Children, seat: Option<Seat>, upward: Transport) -> Self {
        let parents =
            Parents::connect_by(seat.as_ref().map_or_else(|| watch::channel(Vec::new()).1, Seat::parents), upward);
        if seat.is_none() {
            children.admit();
        }
        let tracer = Tracer::new(shared.group.clone(), shared.parent.is_none());
        Self { shared, children, acks: Acks::default(), parents, seat, tracer }
    }

    /// `stopping` is dropped at the very end, which is how handles learn of it.
    pub(super) async fn run(mut self, mut stopping: watch::Receiver<bool>) {
        let (follow, is_root) = (outlooks::follow(self.shared.clone()), self.shared.parent.is_none());
        tokio::select! {
            () = self.work() => {}
            () = follow, if is_root => {}
            _ = stopping.wait_for(|stopping| *stopping) => {}
        }
        let Self { shared, mut children, mut acks, parents, seat, .. } = self;
        acks.take_overdue(Timestamp::MAX).for_each(|ack| children.apply(ack));
        drop(children);
        let leave = async {
            if let Some(seat) = seat {
                seat.leave().await;
            }
        };
        tokio::join!(leave, parents.close());
        let mut state = shared.lock();
        (state.started, state.term) = (false, None);
    }

    async fn work(&mut self) {
        if let Some(seat) = &mut self.seat {
            seat.take().await;
            self.children.admit();
        }
        let mut review = interval(REVIEW);
        review.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            let deadline = self.flush();
            tokio::select! {
                event = self.children.next() => self.hear_child(event),
                () = self.shared.prompt.notified() => {}
                event = self.parents.next() => self.shared.lock().core.handle_parent(now(), event),
                () = sleep_until(deadline) => self.shared.lock().core.handle_timeout(now()),
                Some(()) = async { self.seat.as_mut()?.changed().await } => self.review(),
                _ = review.tick() => self.review(),
            }
        }
    }

    fn hear_child(&mut self, event: Event<Up>) {
        let core = &mut self.shared.lock().core;
        let before = core.reports();
        core.handle_child(now(), event);
        if core.reports() != before {
            self.shared.news.notify_one();
        }
    }

    /// Does what the core asks for, and says when it must next be woken.
    fn flush(&mut self) -> Option<Timestamp> {
        let core = &mut self.shared.lock().core;
        while let Some(output) = core.poll_output() {
            match output {
                Output::Child(mut action) => {
                    if let Action::Send(_, Down::Plan(plan)) = &mut action {
                        *plan = self.tracer.stamp(now(), plan.clone());
                    }
                    self.acks.pass(now(), action, |action| self.children.apply(action));
                }
                Output::Parent(action) => self.parents.apply(action),
                Output::Notice(notice) => tracing::warn!("{notice}"),
            }
        }
        self.tracer.sent();
        core.next_timeout()
    }

    fn review(&mut self) {
        self.acks.take_overdue(now()).for_each(|ack| self.children.apply(ack));
        if let Some(seat) = &mut self.seat {
            seat.review(self.children.problems().into_iter().chain(self.parents.problem()).collect());
        } else {
            self.shared.lock().core.set_problems([self.children.problems(), flowpick_tls::problems()].concat());
        }
    }
}
