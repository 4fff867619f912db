//! Messages on their way between children and parents.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::time::Duration;

use flowpick_detect::Timestamp;
use flowpick_link::{Action, Down, Event, LinkId, Up};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Child {
    Station(usize),
    Replica(usize),
}

#[derive(Debug)]
pub(super) enum Delivery {
    Up(usize, Event<Up>),
    Down(Child, Event<Down>),
}

/// Decides the fate of each message.
pub(super) trait Wire: Debug + Send {
    /// After how long each copy of a message arrives.
    fn delays(&mut self) -> Vec<Duration>;
}

/// Every message arrives, half a millisecond later.
#[derive(Debug)]
pub(super) struct Sound;

impl Wire for Sound {
    fn delays(&mut self) -> Vec<Duration> {
        vec![Duration::from_micros(500)]
    }
}

#[derive(Debug)]
pub(super) struct Links {
    pub(super) wire: Box<dyn Wire>,
    /// Each link's child, and the replica that is its parent.
    pub(super) ends: BTreeMap<LinkId, (Child, usize)>,
    queue: BTreeMap<(Timestamp, u64), Delivery>,
    serial: u64,
}

impl Default for Links {
    fn default() -> Self {
        Self { wire: Box::new(Sound), ends: BTreeMap::new(), queue: BTreeMap::new(), serial: 0 }
    }
}

impl Links {
    pub(super) fn open(&mut self, now: Timestamp, child: Child, parent: usize) {
        if !self.ends.values().any(|ends| *ends == (child, parent)) {
            let id = LinkId(self.serial);
            self.ends.insert(id, (child, parent));
            self.post(now, Delivery::Up(parent, Event::Opened(id)));
            self.post(now, Delivery::Down(child, Event::Opened(id)));
        }
    }

    pub(super) fn close(&mut self, now: Timestamp, id: LinkId) {
        if let Some((child, parent)) = self.ends.remove(&id) {
            let soon = now + Duration::from_millis(1);
            self.post(soon, Delivery::Up(parent, Event::Closed(id)));
            self.post(soon, Delivery::Down(child, Event::Closed(id)));
        }
    }

    pub(super) fn up(&mut self, now: Timestamp, action: Action<Up>) {
        self.carry(now, action, |(_, parent), event| Delivery::Up(parent, event));
    }

    pub(super) fn down(&mut self, now: Timestamp, action: Action<Down>) {
        self.carry(now, action, |(child, _), event| Delivery::Down(child, event));
    }

    pub(super) fn next_due(&self) -> Timestamp {
        self.queue.first_key_value().map_or(Timestamp::MAX, |((due, _), _)| *due)
    }

    pub(super) fn take_due(&mut self, now: Timestamp) -> Option<Delivery> {
        self.queue.first_entry().filter(|first| first.key().0 <= now).map(|first| first.remove())
    }

    fn carry<M: Clone>(
        &mut self,
        now: Timestamp,
        action: Action<M>,
        address: fn((Child, usize), Event<M>) -> Delivery,
    ) {
        match action {
            Action::Close(id) => self.close(now, id),
            Action::Send(id, message) => {
                let Some(&ends) = self.ends.get(&id) else { return };
                for delay in self.wire.delays() {
                    self.post(now + delay, address(ends, Event::Received(id, message.clone())));
                }
            }
        }
    }

    fn post(&mut self, due: Timestamp, delivery: Delivery) {
        self.serial += 1;
        self.queue.insert((due, self.serial), delivery);
    }
}
