//! Tells a switch that has fallen silent from one that has nothing to say.

use std::time::Duration;

use flowpick_detect::Timestamp;

const SHORTEST: Duration = Duration::from_secs(5);
const LONGEST: Duration = Duration::from_secs(300);
/// For how long a pause is taken to be usual.
const MEMORY: Duration = Duration::from_secs(600);

#[derive(Debug, Default)]
pub(super) struct Pulse {
    heard: Option<Timestamp>,
    /// The longest recent pause in which nothing was lost, and when it ended.
    pause: (Duration, Timestamp),
    /// How often the switch is set to send counters, if that is known. Zero is never.
    pub(super) polling: Option<Duration>,
}

impl Pulse {
    /// Gives a switch that has not been heard yet the usual time.
    pub(super) fn start(&mut self, now: Timestamp) {
        self.heard.get_or_insert(now);
    }

    /// With `unbroken`, the datagram follows the last one without a gap.
    pub(super) fn beat(&mut self, now: Timestamp, unbroken: bool) {
        let pause = now - self.heard.replace(now).unwrap_or(now);
        if unbroken && (pause > self.pause.0 || now - self.pause.1 > MEMORY) {
            self.pause = (pause, now);
        }
    }

    /// For how long the switch has been silent, if that is too long.
    pub(super) fn silence(&self, now: Timestamp) -> Option<Duration> {
        let usual = self.polling.unwrap_or(self.pause.0);
        let patience = (usual * 5 / 2).clamp(SHORTEST, LONGEST);
        Some(now - self.heard?).filter(|silence| *silence > patience && self.polling != Some(Duration::ZERO))
    }
}
