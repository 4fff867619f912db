//! The task that turns new reports into outlooks, away from the core's lock and its thread.

use std::sync::Arc;
use std::time::{Duration, Instant};

use flowpick_detect::Slot;
use flowpick_proto::now;
use tokio::task::spawn_blocking;
use tokio::time::{sleep, timeout};

use super::handle::Shared;
use crate::{Lookout, Picture};

/// The reports of one slot come at about the same time, and one look serves many.
const SHORTEST_REST: Duration = Duration::from_millis(5);
/// Summing windows takes one part in this many of a processor, at most, after a head start.
const SUMMING_PARTS: u32 = 4;
const HEAD_START: Duration = Duration::from_millis(400);
/// Summing is broken off for a look after this long.
const LONGEST_SUMMING: Duration = Duration::from_millis(5);

struct Follower {
    shared: Arc<Shared>,
    lookout: Lookout,
    /// The time spent on summing is paid off at this moment.
    paid: Instant,
}

/// Runs until it is dropped. Only a bug ends it.
pub(super) async fn follow(shared: Arc<Shared>) {
    let mut follower = Follower { shared: shared.clone(), lookout: Lookout::default(), paid: Instant::now() };
    loop {
        let round = spawn_blocking(move || {
            let began = Instant::now();
            let behind = follower.round();
            (follower, behind, began.elapsed())
        });
        let Ok((returned, behind, took)) = round.await else { return };
        follower = returned;
        sleep(took.clamp(SHORTEST_REST, Slot::LENGTH / 2)).await;
        if !behind {
            // Time alone changes an outlook when a child falls silent.
            let _ = timeout(Slot::LENGTH, shared.news.notified()).await;
        }
    }
}

impl Follower {
    /// Says whether it broke off with windows left to sum.
    fn round(&mut self) -> bool {
        let Some(picture) = self.shared.picture() else { return false };
        self.publish(&picture);
        let began = Instant::now();
        let (mut summed, mut behind) = (false, false);
        while !behind && self.paid < Instant::now() + HEAD_START {
            let start = Instant::now();
            if !self.lookout.refresh(&picture) {
                break;
            }
            self.paid = self.paid.max(start) + start.elapsed() * SUMMING_PARTS;
            (summed, behind) = (true, began.elapsed() > LONGEST_SUMMING);
        }
        if summed {
            self.publish(&picture);
        }
        let watches = self.lookout.watches(&picture);
        if watches != picture.plan.watches {
            self.shared.lock().core.set_watches(now(), &picture, watches);
            self.shared.prompt.notify_one();
        }
        behind
    }

    fn publish(&mut self, picture: &Picture) {
        let new = self.lookout.look(picture);
        self.shared.outlooks.send_if_modified(|old| {
            let changed = !old.iter().map(Arc::as_ptr).eq(new.iter().map(Arc::as_ptr));
            *old = new;
            changed
        });
    }
}
