//! A copy of all that views are made from, so that they are summed while the core goes on.

use std::sync::{Arc, OnceLock};

use flowpick_detect::{Algorithm, Detection, FlowKey, FlowMap, Monitor, Outlook, Slot, Summary, View};
use flowpick_link::Plan;

use crate::Ledger;
use crate::entries::Entries;
use crate::views::Span;

/// The largest flows of a window that are kept for later readers, unless more are near a threshold.
const KEPT_FLOWS: usize = 2048;

/// Each window that ends at `end`, summed when it is first asked for, and shared until a report amends it.
#[derive(Debug)]
pub(crate) struct Sums {
    pub(crate) end: Slot,
    /// Differs from that of all earlier sums.
    pub(crate) number: u64,
    pub(crate) detection: Arc<Detection>,
    /// By monitor. Those that measure the same use the place of the first.
    spans: Vec<OnceLock<Arc<Span>>>,
}

impl Sums {
    pub(crate) fn new(detection: Arc<Detection>, end: Slot, number: u64) -> Self {
        Self { end, number, spans: vec![OnceLock::new(); detection.monitors.len()], detection }
    }
}

/// Reports and summaries are shared with the ledger, so taking one is cheap.
#[derive(Debug)]
pub struct Picture {
    pub(crate) ledger: Ledger,
    pub(crate) plan: Arc<Plan>,
    pub(crate) entries: Entries,
    pub(crate) sums: Arc<Sums>,
    /// The slots up to which the slowest and the fastest of the connected children have reported.
    pub(crate) reported: [Slot; 2],
    /// Counts the reports that were entered.
    pub(crate) reports: u64,
    pub(crate) switches: usize,
}

impl Picture {
    /// The latest window for which the counters are in.
    pub fn view(&self, monitor: &str, top: usize) -> Option<View> {
        let monitor = self.plan.detection.monitors.iter().find(|known| known.name == monitor)?;
        let span = self.span(monitor);
        let threshold = monitor.threshold.volume(span.summary.totals.volume);
        if span.cut > 0.0 && (top > KEPT_FLOWS || span.cut >= threshold) {
            let whole = self.sum(monitor);
            return Some(whole.frame(self.rank(monitor, &whole.summary, top)));
        }
        Some(span.frame(self.rank(monitor, &span.summary, top)))
    }

    /// The largest flows in the window of one of the plan's monitors.
    pub(crate) fn span(&self, monitor: &Monitor) -> Arc<Span> {
        let place = self.plan.detection.monitors.iter().position(|other| other.measures_as(monitor));
        let sum = || {
            let span = self.sum(monitor);
            let sharing = self.plan.detection.monitors.iter().filter(|other| other.measures_as(monitor));
            let thresholds = sharing.map(|other| other.threshold.volume(span.summary.totals.volume));
            let near = Outlook::NEAR * thresholds.fold(f64::INFINITY, f64::min);
            let nearing = span.summary.flows.values().filter(|kept| kept.tally.volume() >= near).count();
            Arc::new(span.keep_largest(nearing.clamp(KEPT_FLOWS, Outlook::MOST_FLOWS)))
        };
        place.and_then(|place| self.sums.spans.get(place)).map_or_else(sum, |span| span.get_or_init(sum).clone())
    }

    fn sum(&self, monitor: &Monitor) -> Span {
        Span::of(&self.ledger, monitor, self.sums.end, self.plan.detection.poll_slots())
    }

    /// Each of a monitor's flows of which some part has a count rule, with the rule keys of those parts.
    pub(crate) fn ruled_for(&self, monitor: &Monitor) -> FlowMap<Vec<FlowKey>> {
        let mut ruled = FlowMap::<Vec<FlowKey>>::default();
        // The lane's place in the plan, without a look at each of hundreds of monitors.
        let (plan, lane) = (&self.plan, monitor.lane());
        let mut earlier = Vec::new();
        for other in plan.detection.monitors.iter().map(Monitor::lane).take_while(|other| *other != lane) {
            if !earlier.contains(&other) {
                earlier.push(other);
            }
        }
        for suspect in plan.suspects.iter().filter(|suspect| usize::from(suspect.lane) == earlier.len()) {
            if let Some(flow) = monitor.flow_of(&suspect.key) {
                ruled.entry(flow).or_default().push(suspect.key);
            }
        }
        ruled
    }

    pub(crate) fn rank(&self, monitor: &Monitor, summary: &Summary, top: usize) -> View {
        self.rank_with(monitor, summary, top, |_| {})
    }

    /// Calls `each` for the view's flows, in their order.
    pub(crate) fn rank_with(
        &self,
        monitor: &Monitor,
        summary: &Summary,
        top: usize,
        mut each: impl FnMut(&FlowKey),
    ) -> View {
        let ruled = self.ruled_for(monitor);
        let enters = self.entries.of(monitor);
        View::rank(monitor, summary, top, |key, flow| {
            each(key);
            // Sample&Hold drops its rules just as a window ends.
            let held = self.plan.detection.algorithm == Algorithm::Hold && summary.get(key).tally.counted > 0.0;
            flow.counted = held || ruled.contains_key(key);
            flow.enters = enters(key, ruled.get(key).map_or(&[], Vec::as_slice));
        })
    }
}
