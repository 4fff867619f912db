//! Whoever answers the other replicas' letters about alerts, which share the replica's port and nothing else.

use std::fmt;

type Answer = dyn Fn(&[u8]) -> Result<Vec<u8>, String> + Send + Sync;

pub(super) struct AlertDesk(Box<Answer>);

impl AlertDesk {
    pub(super) fn new(answer: impl Fn(&[u8]) -> Result<Vec<u8>, String> + Send + Sync + 'static) -> Self {
        Self(Box::new(answer))
    }

    pub(super) fn answer(&self, letter: &[u8]) -> Result<Vec<u8>, String> {
        (self.0)(letter)
    }
}

impl fmt::Debug for AlertDesk {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("AlertDesk")
    }
}
