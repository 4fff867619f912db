//! Names for episodes.
//!
//! A leader that is cut off may deliver an event of which its successor never hears. The successor then raises the same
//! flow, and gives it the same id, because both derive ids from a salt that they shared beforehand.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Duration;

use flowpick_detect::Timestamp;

use crate::Event;
use crate::journal::{FAIR_SHARE, Journal};

/// An id is new as long as every episode named with the salt is in the journal. So a salt is used for a short time
/// only, and for far fewer changes than the journal holds.
const LIFE: Duration = Duration::from_secs(30);
const USES: u64 = FAIR_SHARE as u64;

#[derive(Debug)]
pub(crate) struct Ids {
    instance: u64,
    salt: u64,
    /// When the salt was made or last heard of, and the journal's version then.
    since: (Timestamp, u64),
}

impl Ids {
    pub(crate) fn new(instance: u64) -> Self {
        Self { instance, salt: 0, since: Default::default() }
    }

    pub(crate) fn salt(&self) -> u64 {
        self.salt
    }

    /// For a standby, which uses the salt that it `heard` from the decider.
    pub(crate) fn follow(&mut self, (heard, salt): (Timestamp, u64), journal: &Journal) {
        if heard > self.since.0 {
            (self.salt, self.since) = (salt, (heard, journal.version()));
        }
    }

    /// For the decider.
    pub(crate) fn renew(&mut self, now: Timestamp, journal: &Journal) {
        if self.salt == 0 || now - self.since.0 > LIFE || journal.version() - self.since.1 > USES {
            (self.salt, self.since) = (hash((self.instance, self.salt, now)), (now, journal.version()));
        }
    }

    pub(crate) fn name(&self, raised: Event, journal: &Journal) -> Event {
        let mut number = hash((self.salt, &raised.monitor, &raised.definition, &raised.flow.key));
        while journal.get(&format!("{number:016x}")).is_some() {
            number = hash(number);
        }
        let episode = format!("{number:016x}");
        Event { id: format!("{episode}-{}", raised.event), episode, ..raised }
    }
}

fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}
