//! When each flow's counter was being accounted. sFlow samples a flow all the same, and its samples come late.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use flowpick_detect::Timestamp;
use flowpick_link::Suspect;
use foldhash::HashMap;

/// No sample is dated further back than this.
const MEMORY: Duration = Duration::from_secs(2);

#[derive(Debug, Default)]
pub(super) struct Spells {
    /// The oldest first. The last one ends at [`Timestamp::MAX`] while it lasts.
    of: HashMap<Suspect, VecDeque<Range<Timestamp>>>,
    ended: VecDeque<(Timestamp, Suspect)>,
}

impl Spells {
    pub(super) fn begin(&mut self, suspect: Suspect, at: Timestamp) {
        let spells = self.of.entry(suspect).or_default();
        match spells.back() {
            Some(last) if last.end == Timestamp::MAX => {}
            last => spells.push_back(last.map_or(at, |last| last.end.max(at))..Timestamp::MAX),
        }
    }

    pub(super) fn end(&mut self, suspect: Suspect, at: Timestamp) {
        let last = self.of.get_mut(&suspect).and_then(VecDeque::back_mut);
        if let Some(last) = last.filter(|last| last.end == Timestamp::MAX) {
            last.end = at.max(last.start);
            self.ended.push_back((at, suspect));
        }
        while let Some((_, old)) = self.ended.pop_front_if(|(end, _)| at - *end > MEMORY) {
            let spells = self.of.entry(old).or_default();
            spells.pop_front();
            if spells.is_empty() {
                self.of.remove(&old);
            }
        }
    }

    /// The share of `time` in which the flow was counted.
    pub(super) fn share(&self, suspect: &Suspect, time: &Range<Timestamp>) -> f64 {
        let Some(spells) = self.of.get(suspect) else { return 0.0 };
        let overlap = |spell: &Range<Timestamp>| spell.end.min(time.end) - spell.start.max(time.start);
        spells
            .iter()
            .map(overlap)
            .sum::<Duration>()
            .div_duration_f64((time.end - time.start).max(Duration::from_nanos(1)))
    }
}
