//! Why peers were lately turned away. A reason is logged once, however often it is met.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use tokio::sync::watch;

const MOST: usize = 16;
/// A child that is turned away comes back within two seconds, so one that stays away this long has been mended.
const LIFE: Duration = Duration::from_secs(10);

/// When each reason was last met.
#[derive(Debug, Clone, Default)]
pub(crate) struct Complaints(watch::Sender<BTreeMap<String, Instant>>);

impl Complaints {
    pub(crate) fn turn_away(&self, address: &str, cause: impl std::fmt::Display) {
        let complaint = format!("a child at {address} is turned away: {cause}");
        self.0.send_modify(|all| {
            all.retain(|_, when| when.elapsed() < LIFE);
            if let Some(when) = all.get_mut(&complaint) {
                *when = Instant::now();
            } else if all.len() < MOST {
                tracing::warn!("{complaint}");
                all.insert(complaint, Instant::now());
            }
        });
    }

    pub(crate) fn current(&self) -> Vec<String> {
        self.0.borrow().iter().filter(|(_, when)| when.elapsed() < LIFE).map(|(text, _)| text.clone()).collect()
    }
}
