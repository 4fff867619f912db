//! What an operator asks for: monitors, and how the network is to be measured for them.

use std::borrow::Cow;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{Alerting, Filter, FlowKey, KeySpec, LaneReport, Slot, Totals};

/// Declares an enum whose variants users write as fixed words.
#[macro_export]
macro_rules! words {
    ($(#[$meta:meta])* $name:ident { $($(#[$variant_meta:meta])* $variant:ident = $word:literal),+ $(,)? }) => {
        $(#[$meta])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        pub enum $name { $($(#[$variant_meta])* $variant),+ }

        impl ::std::fmt::Display for $name {
            fn fmt(&self, f: &mut ::std::fmt::Formatter<'_>) -> ::std::fmt::Result {
                f.pad(match self { $(Self::$variant => $word),+ })
            }
        }

        impl ::std::str::FromStr for $name {
            type Err = String;

            fn from_str(text: &str) -> Result<Self, String> {
                match text.trim().to_ascii_lowercase().as_str() {
                    $($word => Ok(Self::$variant),)+
                    _ => Err(format!("{text:?} is not one of {}", [$($word),+].join(", "))),
                }
            }
        }
    };
}

words! {
    #[derive(Serialize, Deserialize, ToSchema)]
    #[serde(rename_all = "lowercase")]
    Unit { Bytes = "bytes", Packets = "packets" }
}

words! {
    /// How flows get count rules.
    Algorithm {
        /// By recent rate, with the budget kept full.
        Pick = "pick",
        /// Sample&Pick as published.
        Paper = "paper",
        /// Sample&Hold: a rule for every flow that is sampled.
        Hold = "hold",
        /// Sample&HH: no rules.
        Samples = "samples",
        /// The truth, which only a replay can know.
        Exact = "exact",
    }
}

words! {
    /// How a packet that crosses several switches is accounted once.
    Dedup { Edge = "edge", Vlan = "vlan", None = "none" }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Window {
    /// Everything since the start.
    All,
    /// A whole number of slots, at most [`Window::LONGEST`].
    Sliding(Duration),
}

impl Window {
    pub const LONGEST: Duration = Duration::from_secs(24 * 3600);

    pub fn slots(self) -> Option<u64> {
        match self {
            Self::All => None,
            Self::Sliding(length) => Some(Slot::count(length).max(1)),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Threshold {
    /// A fraction of the window's total, above 0 and at most 1.
    Share(f64),
    /// Bytes or packets in the window.
    Volume(u64),
}

impl Threshold {
    pub fn volume(self, total: f64) -> f64 {
        match self {
            Self::Share(share) => share * total,
            Self::Volume(volume) => volume as f64,
        }
    }
}

words! {
    /// Where a monitor was defined, which is also where it can be changed.
    #[derive(Default, Serialize, Deserialize, ToSchema)]
    #[serde(rename_all = "lowercase")]
    MonitorSource { #[default] Flags = "flags", File = "file", Api = "api" }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Monitor {
    pub name: String,
    pub key: KeySpec,
    pub unit: Unit,
    pub window: Window,
    pub threshold: Threshold,
    pub filter: Filter,
    /// Only a root knows this.
    pub alerting: Alerting,
    pub source: MonitorSource,
}

impl Monitor {
    /// A monitor of all traffic, with the usual alerts.
    pub fn new(name: impl Into<String>, key: KeySpec, unit: Unit, window: Window, threshold: Threshold) -> Self {
        let (filter, alerting, source) = Default::default();
        Self { name: name.into(), key, unit, window, threshold, filter, alerting, source }
    }

    /// `heavy`, `elephants` and `bulky`.
    pub fn standard(key: KeySpec, unit: Unit, share: f64, window: Duration, bulk: u64) -> Vec<Self> {
        let monitor = |name: &str, window, threshold| Self::new(name, key, unit, window, threshold);
        vec![
            monitor("heavy", Window::All, Threshold::Share(share)),
            monitor("elephants", Window::Sliding(window), Threshold::Share(share)),
            monitor("bulky", Window::Sliding(window), Threshold::Volume(bulk)),
        ]
    }

    /// Its key is wider than the monitor's if the filter looks at other fields.
    pub fn lane(&self) -> Lane {
        Lane { key: self.filter.widen(self.key), unit: self.unit }
    }

    /// The flow to which a packet, or a rule key of the monitor's lane, belongs. `None` if it fails the filter.
    pub fn flow_of(&self, key: &FlowKey) -> Option<FlowKey> {
        self.filter.passes(key).then(|| self.key.flow_key(key))
    }

    /// The part of its lane's traffic that the monitor looks at.
    pub fn sift<'a>(&self, report: &'a LaneReport) -> Cow<'a, LaneReport> {
        sift(&self.filter, report)
    }

    /// Whether someone waits for its alerts, so that counters are worth reading in every slot.
    pub fn is_urgent(&self) -> bool {
        self.alerting.enabled && self.alerting.webhook.is_some()
    }

    /// Whether the two have the same flows with the same volumes.
    pub fn measures_as(&self, other: &Self) -> bool {
        (self.key, self.unit, self.window, &self.filter) == (other.key, other.unit, other.window, &other.filter)
    }
}

/// One way of accounting every packet. Monitors with the same key and unit share a lane: its samples and its rules.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Lane {
    pub key: KeySpec,
    pub unit: Unit,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SampleRate {
    /// Each switch holds itself near [`Detection::sample_budget`].
    Auto,
    /// One sample for this many units.
    OneIn(u64),
}

/// The settings that the root holds for the whole network.
#[derive(Debug, Clone, PartialEq)]
pub struct Detection {
    pub monitors: Vec<Monitor>,
    pub rate: SampleRate,
    /// Samples a second at each switch, under [`SampleRate::Auto`].
    pub sample_budget: u32,
    /// Count rules at each switch, at most.
    pub rules: u32,
    /// Count rules added or removed in a second, at most.
    pub rule_changes: u32,
    pub algorithm: Algorithm,
    /// The share above which [`Algorithm::Paper`] gives a flow a rule.
    pub suspect_share: f64,
    pub dedup: Dedup,
    /// Which of a VLAN tag's three priority bits is the mark, 0 being the lowest.
    pub mark_bit: u8,
    /// What monitors have unless they say otherwise. Its prefixes hold beside each monitor's own.
    pub alerting: Alerting,
    /// Whether `sample_budget` and `rule_changes` were left to follow the number of lanes. Only a root knows this.
    pub elastic_samples: bool,
    pub elastic_changes: bool,
}

impl Default for Detection {
    fn default() -> Self {
        Self {
            monitors: Monitor::standard(KeySpec::default(), Unit::Bytes, 0.005, Duration::from_secs(5), 10_000_000),
            rate: SampleRate::Auto,
            sample_budget: 2000,
            rules: 100,
            rule_changes: 250,
            algorithm: Algorithm::Pick,
            suspect_share: 0.002,
            dedup: Dedup::Edge,
            mark_bit: 0,
            alerting: Alerting::default(),
            elastic_samples: false,
            elastic_changes: false,
        }
    }
}

impl Detection {
    pub const MOST_LANES: usize = 8;
    pub const MOST_MONITORS: usize = 512;
    pub const MOST_RULES: u32 = 50_000;

    /// The defaults under `algorithm`. Sample&Hold means a rule for every sampled flow, which no usual budget holds.
    pub fn defaults_for(algorithm: Algorithm) -> Self {
        let usual = Self { algorithm, ..Self::default() };
        match algorithm {
            Algorithm::Hold => Self { rules: Self::MOST_RULES, rule_changes: 2 * Self::MOST_RULES, ..usual },
            _ => usual,
        }
    }

    /// Gives each lane the samples and rule changes that it would have alone, unless the operator has set a budget.
    pub fn fit_budgets(&mut self) {
        /// A switch's processor is small, so further lanes share.
        const MOST_FOLD: usize = 4;
        let (alone, fold) = (Self::defaults_for(self.algorithm), self.lanes().len().clamp(1, MOST_FOLD) as u32);
        if self.elastic_samples {
            self.sample_budget = fold * alone.sample_budget;
        }
        if self.elastic_changes {
            self.rule_changes = fold * alone.rule_changes;
        }
    }

    /// A fixed rate is in the first monitor's unit. A lane in the other unit takes about as many samples.
    pub fn rate_in(&self, unit: Unit) -> SampleRate {
        const USUAL_FRAME: u64 = 768;
        let given = self.monitors.first().map_or(unit, |first| first.unit);
        match (self.rate, given, unit) {
            (SampleRate::OneIn(bytes), Unit::Bytes, Unit::Packets) => SampleRate::OneIn((bytes / USUAL_FRAME).max(1)),
            (SampleRate::OneIn(packets @ 2..), Unit::Packets, Unit::Bytes) => {
                SampleRate::OneIn(packets.saturating_mul(USUAL_FRAME))
            }
            (rate, ..) => rate,
        }
    }

    /// Counters are read whenever the slot number reaches a multiple of this, and views begin and end there.
    pub fn poll_slots(&self) -> u64 {
        let common = self.monitors.iter().filter_map(|monitor| monitor.window.slots()).fold(0, gcd);
        match self.algorithm {
            Algorithm::Paper | Algorithm::Samples | Algorithm::Exact => 1,
            // Once an interval, and an interval is the window, up to ten seconds.
            Algorithm::Hold if common > 0 => (1..=100).rev().find(|step| common.is_multiple_of(*step)).unwrap_or(1),
            Algorithm::Hold => 50,
            Algorithm::Pick => [5, 2].into_iter().find(|step| common.is_multiple_of(*step)).unwrap_or(1),
        }
    }

    /// The distinct lanes, in the order of their first monitors.
    pub fn lanes(&self) -> Vec<Lane> {
        let mut lanes = Vec::new();
        for lane in self.monitors.iter().map(Monitor::lane) {
            if !lanes.contains(&lane) {
                lanes.push(lane);
            }
        }
        lanes
    }
}

pub(crate) fn sift<'a>(filter: &Filter, report: &'a LaneReport) -> Cow<'a, LaneReport> {
    if filter.is_empty() {
        return Cow::Borrowed(report);
    }
    let flows: Vec<_> = report.flows.iter().filter(|(key, _)| filter.passes(key)).copied().collect();
    let [known, passed] =
        [&report.flows, &flows].map(|flows| flows.iter().map(|(_, tally)| tally.volume()).sum::<f64>());
    // What belongs to no known flow is taken to pass as often as the rest does. The bounds allow for all of it.
    let Totals { unseen: all, unknown, .. } = report.totals;
    let unseen = if known > 0.0 { all * (passed / known).min(1.0) } else { 0.0 };
    let totals = Totals { volume: passed + unseen, unseen, unknown: unknown + (all - unseen), ..report.totals };
    Cow::Owned(LaneReport { lane: report.lane, totals, flows })
}

fn gcd(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { gcd(b, a % b) }
}
