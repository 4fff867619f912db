//! One lane's suspects, under each algorithm.

use std::collections::BTreeSet;

use super::Pace;
use super::recent::Recent;
use super::share::Shares;
use crate::{Algorithm, Detection, FlowKey, Lane, Slot, Timestamp};

/// The least factor by which a flow must beat a holder.
const HYSTERESIS: f64 = 1.1;
/// Challengers that wait for the cap on changes, at most.
const WAITING: usize = 4096;

#[derive(Debug)]
enum Ranking {
    /// `pick`: by recent rate. A rule leaves only for a clearly better flow, since real flows pause and come back.
    Recent(Recent),
    /// `paper`: a flow has a rule while its share of the window is above `least`.
    Share { shares: Shares, least: f64 },
    /// `hold`: first come, first served, until the interval that began at `since` ends.
    Arrival { since: Slot },
    /// `samples`: no rules.
    Never,
}

#[derive(Debug)]
pub(super) struct LanePicker {
    ranking: Ranking,
    held: BTreeSet<FlowKey>,
    /// Flows without a rule that were seen since the last pick, or that it had no changes left for.
    challengers: BTreeSet<FlowKey>,
    poll_slots: u64,
    /// When counters were last read.
    read: Timestamp,
}

impl LanePicker {
    pub(super) fn new(detection: &Detection, lane: Lane) -> Self {
        let windows = detection.monitors.iter().filter(|monitor| monitor.lane() == lane);
        let ranking = match detection.algorithm {
            Algorithm::Pick => Ranking::Recent(Recent::new(detection.rules as usize)),
            Algorithm::Paper => Ranking::Share {
                shares: Shares::new(windows.filter_map(|monitor| monitor.window.slots()).min()),
                least: detection.suspect_share,
            },
            Algorithm::Hold => Ranking::Arrival { since: Slot(0) },
            Algorithm::Samples | Algorithm::Exact => Ranking::Never,
        };
        let poll_slots = detection.poll_slots();
        Self { ranking, held: BTreeSet::new(), challengers: BTreeSet::new(), poll_slots, read: Timestamp(0) }
    }

    /// Takes over the suspects of the same lane under earlier settings, and its ranking if that still fits.
    pub(super) fn succeed(&mut self, earlier: Self) {
        (self.held, self.challengers, self.read) = (earlier.held, earlier.challengers, earlier.read);
        match (&mut self.ranking, earlier.ranking) {
            (Ranking::Share { shares, .. }, Ranking::Share { shares: known, .. }) => shares.succeed(known),
            (ranking, known) => *ranking = known,
        }
    }

    /// Says how many rules the other lanes leave to this one, and whether samples are prompt.
    pub(super) fn fit(&mut self, rules: usize, prompt: bool) {
        if let Ranking::Recent(recent) = &mut self.ranking {
            recent.fit(rules, prompt);
        }
    }

    pub(super) fn held(&self) -> usize {
        self.held.len()
    }

    pub(super) fn demand(&self) -> usize {
        self.held.len() + self.challengers.len()
    }

    pub(super) fn sampled(&mut self, time: Timestamp, key: FlowKey, volume: f64) {
        if self.held.is_empty() {
            self.read = time;
        }
        match &mut self.ranking {
            Ranking::Recent(recent) => recent.sampled(time, key, volume),
            Ranking::Share { shares, .. } => shares.add(time, key, volume),
            Ranking::Arrival { .. } => {}
            Ranking::Never => return,
        }
        self.challenge(key);
    }

    pub(super) fn counted(&mut self, time: Timestamp, key: FlowKey, volume: f64) {
        match &mut self.ranking {
            Ranking::Recent(recent) => recent.add(time, key, volume),
            Ranking::Share { shares, .. } => shares.add(time, key, volume),
            // Under Sample&Hold the readings come as the interval ends, and must not bring its rules back.
            Ranking::Arrival { .. } | Ranking::Never => return,
        }
        // Between the edges come only the last readings of rules that have gone.
        self.read = self.read.max(time.slot().floor(self.poll_slots).start());
        self.challenge(key);
    }

    fn challenge(&mut self, key: FlowKey) {
        if !self.held.contains(&key) && self.challengers.len() < Detection::MOST_RULES as usize {
            self.challengers.insert(key);
        }
    }

    /// The flows that have rules, best first.
    pub(super) fn ranked(&self) -> Vec<FlowKey> {
        self.by_score(&self.held).into_iter().map(|(_, key)| key).collect()
    }

    pub(super) fn pick(&mut self, now: Timestamp, budget: usize, pace: &mut Pace) -> bool {
        let mut changed = self.end_interval(now);
        let least = match &mut self.ranking {
            Ranking::Share { shares, least } => {
                shares.expire(now);
                *least * shares.total()
            }
            _ => 0.0,
        };
        let uncontested = least == 0.0 && self.demand() <= budget;
        let mut holders = if uncontested { Vec::new() } else { self.by_score(&self.held) };
        while let Some((score, key)) = holders.last()
            && (holders.len() > budget || *score < least)
            && pace.spend(now, 1)
        {
            changed |= self.held.remove(key);
            holders.pop();
        }

        let challengers = self.by_score(&self.challengers);
        self.challengers.clear();
        for (score, key) in challengers.into_iter().take_while(|(score, _)| *score >= least) {
            let weakest = holders.last().filter(|_| self.held.len() >= budget);
            let bar = match weakest {
                Some((held, _)) => held * self.margin(now, pace),
                None if self.held.len() < budget => self.entry_bar(pace),
                None => f64::INFINITY,
            };
            if score <= bar {
                break;
            }
            if pace.spend(now, 1 + usize::from(weakest.is_some())) {
                if let Some((_, weakest)) = weakest {
                    self.held.remove(weakest);
                    holders.pop();
                }
                changed |= self.held.insert(key);
            } else if self.challengers.len() < WAITING {
                self.challengers.insert(key);
            }
        }
        changed
    }

    /// The score that a flow must beat to take a free rule. Handing them all to the first flows seen, most of which
    /// are small, would leave no changes for the large ones in that second.
    fn entry_bar(&self, pace: &Pace) -> f64 {
        match &self.ranking {
            Ranking::Recent(recent) if pace.used() > 0.1 => (1.0 + 4.0 * pace.used()) * recent.one_sample(),
            _ => f64::NEG_INFINITY,
        }
    }

    /// How many times better than the weakest holder a flow must be, to take its rule.
    fn margin(&self, now: Timestamp, pace: &Pace) -> f64 {
        let Ranking::Recent(recent) = &self.ranking else { return 1.0 };
        // Holders are not sampled, so their scores lack what they have sent since the last reading.
        let unread = (now - self.read).min(Slot::LENGTH * (self.poll_slots as u32 + 1)).as_secs_f64();
        // As changes run short, the rest are kept for flows that matter.
        let used = pace.used();
        HYSTERESIS * (unread / recent.memory()).exp() * (1.0 + used.powi(4) / (1.02 - used))
    }

    /// Sample&Hold starts each interval with an empty table.
    fn end_interval(&mut self, now: Timestamp) -> bool {
        let Ranking::Arrival { since } = &mut self.ranking else { return false };
        let start = now.slot().floor(self.poll_slots);
        std::mem::replace(since, start) != start && !std::mem::take(&mut self.held).is_empty()
    }

    fn by_score(&self, keys: &BTreeSet<FlowKey>) -> Vec<(f64, FlowKey)> {
        let score = |key: &FlowKey| match &self.ranking {
            Ranking::Recent(recent) => recent.score(key),
            Ranking::Share { shares, .. } => shares.volume(key),
            Ranking::Arrival { .. } | Ranking::Never => 0.0,
        };
        let mut scored: Vec<(f64, FlowKey)> = keys.iter().map(|key| (score(key), *key)).collect();
        scored.sort_by(|a, b| b.0.total_cmp(&a.0));
        scored
    }
}
