//! Holds acknowledgements back until something else goes to the child. Sent alone, they would wake it ten times a second.

use std::collections::BTreeMap;
use std::time::Duration;

use flowpick_detect::Timestamp;
use flowpick_link::{Action, Down, LinkId};

/// A child that catches up stops at 64 unanswered reports.
const MOST_HELD: usize = 16;
/// Over the time between two answers to a status, and well under that after which a report is sent again.
const LONGEST_HOLD: Duration = Duration::from_millis(550);

/// By link, with the time of the first.
#[derive(Debug, Default)]
pub(super) struct Acks(BTreeMap<LinkId, (Timestamp, Vec<Down>)>);

impl Acks {
    /// Hands `action` to `apply` after all that was held for its link, or holds it too.
    pub(super) fn pass(&mut self, now: Timestamp, action: Action<Down>, mut apply: impl FnMut(Action<Down>)) {
        let (Action::Send(link, _) | Action::Close(link)) = action;
        let room = self.0.get(&link).is_none_or(|(_, held)| held.len() < MOST_HELD);
        match action {
            Action::Send(_, ack @ Down::Ack { .. }) if room => {
                self.0.entry(link).or_insert((now, Vec::new())).1.push(ack)
            }
            action => {
                let held = self.0.remove(&link).into_iter().flat_map(|(_, held)| held);
                held.map(|ack| Action::Send(link, ack)).chain([action]).for_each(&mut apply);
            }
        }
    }

    pub(super) fn take_overdue(&mut self, now: Timestamp) -> impl Iterator<Item = Action<Down>> {
        let overdue = self.0.extract_if(.., move |_, (since, _)| now - *since > LONGEST_HOLD);
        overdue.flat_map(|(link, (_, held))| held.into_iter().map(move |ack| Action::Send(link, ack)))
    }
}

#[cfg(test)]
mod tests {
    use flowpick_detect::Slot;

    use super::*;

    #[test]
    fn an_ack_leaves_before_the_next_message_on_its_link_or_when_it_is_overdue() {
        let ack = |link| Action::Send(LinkId(link), Down::Ack { slot: Slot(link), edition: 1 });
        let clock = Action::Send(LinkId(1), Down::Clock { echo: Timestamp(0), time: Timestamp(0) });
        let (mut acks, mut sent) = (Acks::default(), Vec::new());
        for action in [ack(1), ack(2), clock.clone()] {
            acks.pass(Timestamp(0), action, |action| sent.push(action));
        }
        assert_eq!(sent, [ack(1), clock]);
        assert_eq!(acks.take_overdue(Timestamp::from_millis(500)).count(), 0);
        assert_eq!(acks.take_overdue(Timestamp::from_millis(600)).collect::<Vec<_>>(), [ack(2)]);
    }
}
