//! Tells a switch that has fallen silent from one that has nothing to say.

use std::time::Duration;

use flowpick_detect::Timestamp;

const SHORTEST: Duration = Duration::from_secs(5);
const LONGEST: Duration = Duration::from_secs(300);
/// For how long a pause is taken to be usual.
const MEMORY: Duration = Duration::from_secs(600);
/// A switch that has samples sends them within this time, with a margin.
const PROMPT: Duration = Duration::from_secs(2);
/// Samples are forgotten at this pace. With `BUSY` of them left, a switch is expected to send more.
const FADING: Duration = Duration::from_secs(5);
const BUSY: f64 = 3.0;
/// A pause in which this many samples were to be expected is not chance.
const SURPRISING: f64 = 10.0;

/// What the time since the last datagram means.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Hearing {
    pub(crate) pause: Duration,
    /// Samples were coming before the pause, so only the next datagram can tell whether the traffic has ended.
    pub(crate) expectant: bool,
    /// And they have stayed away for too long to be chance.
    pub(crate) overdue: bool,
    /// The pause is too long even for an idle switch.
    pub(crate) silent: bool,
    /// If a datagram has come since the last hearing: whether it showed that none was lost.
    pub(crate) resumed: Option<bool>,
}

#[derive(Debug, Default)]
pub(super) struct Pulse {
    heard: Option<Timestamp>,
    /// The longest recent pause in which nothing was lost, and when it ended.
    pause: (Duration, Timestamp),
    /// How often the switch is set to send counters, if that is known. Zero is never.
    pub(super) polling: Option<Duration>,
    /// The samples of late, and when the last of them came.
    recent: (f64, Timestamp),
    unbroken: bool,
    resumed: Option<bool>,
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
        self.unbroken = unbroken;
        self.resumed.get_or_insert(unbroken);
    }

    /// Notes the flow samples in the datagrams that have just come.
    pub(super) fn note_samples(&mut self, now: Timestamp, samples: u64) {
        let (recent, sampled) = self.recent;
        if samples > 0 {
            self.recent = (recent * (-(now - sampled).div_duration_f64(FADING)).exp() + samples as f64, now);
        } else if self.unbroken && self.heard.is_some_and(|heard| heard - sampled > PROMPT / 2) {
            // It would have sent its samples by now, so it is idle.
            self.recent.0 = 0.0;
        }
    }

    /// For a switch that has sent nothing yet. It may be in the middle of a flood.
    pub(super) fn await_first(&self, now: Timestamp) -> Hearing {
        let pause = now - self.heard.unwrap_or(now);
        Hearing { pause, expectant: true, overdue: pause > PROMPT, silent: pause > SHORTEST, resumed: None }
    }

    pub(super) fn hear(&mut self, now: Timestamp) -> Hearing {
        let pause = now - self.heard.unwrap_or(now);
        // Without counter samples, nothing would ever end the wait.
        let expectant = self.recent.0 >= BUSY && self.polling != Some(Duration::ZERO);
        let overdue = expectant && pause > PROMPT && self.recent.0 * pause.div_duration_f64(FADING) >= SURPRISING;
        Hearing { pause, expectant, overdue, silent: self.silence(now).is_some(), resumed: self.resumed.take() }
    }

    /// For how long the switch has been silent, if that is too long.
    pub(super) fn silence(&self, now: Timestamp) -> Option<Duration> {
        let usual = self.polling.unwrap_or(self.pause.0);
        let patience = (usual * 5 / 2).clamp(SHORTEST, LONGEST);
        Some(now - self.heard?).filter(|silence| *silence > patience && self.polling != Some(Duration::ZERO))
    }
}
