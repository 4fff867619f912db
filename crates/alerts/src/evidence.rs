//! What one look at a monitor proves about a flow.

use flowpick_detect::{FlowView, KeyFields, Outlook, Slot, Tally, Threshold, Unit, Window};
use foldhash::HashMap;

/// A monitor without a window counts as filled after this many seconds.
const WARM_UP: f64 = 10.0;
/// On an idle network one ping is all the traffic. A share means nothing below these volumes.
const LEAST_PACKETS: u64 = 50;
const LEAST_BYTES: u64 = 50_000;
/// One sample can outweigh a threshold. An estimate must be as sure as this many make it.
const LEAST_SAMPLES: f64 = 4.0;
/// Standard deviations of its sampling noise by which a flow must be below the level at which it clears.
const MARGIN: f64 = 2.5;

pub(crate) struct Evidence<'a> {
    pub(crate) outlook: &'a Outlook,
    listed: HashMap<&'a KeyFields, (&'a FlowView, &'a Tally)>,
    /// The part of the window for which there is data.
    filled: f64,
    least: u64,
}

impl<'a> Evidence<'a> {
    pub(crate) fn new(outlook: &'a Outlook) -> Self {
        let (monitor, view) = (&outlook.monitor, &outlook.view);
        let covered = (view.end - view.start).max(0.0);
        let filled = match monitor.window {
            Window::All => (covered / WARM_UP).min(1.0),
            Window::Sliding(_) if outlook.full => 1.0,
            Window::Sliding(length) => (covered / length.as_secs_f64()).min(1.0),
        };
        let least = match (monitor.threshold, monitor.unit) {
            (Threshold::Volume(_), _) => 0,
            (Threshold::Share(_), Unit::Packets) => LEAST_PACKETS,
            (Threshold::Share(_), Unit::Bytes) => LEAST_BYTES,
        };
        let listed = view.flows.iter().zip(&outlook.tallies).map(|(flow, tally)| (&flow.key, (flow, tally))).collect();
        Self { outlook, listed, filled, least }
    }

    /// The flows that are large whatever the missing data holds, largest first.
    pub(crate) fn large(&self) -> impl Iterator<Item = &'a FlowView> {
        let view = &self.outlook.view;
        let large = view.flows.iter().zip(&self.outlook.tallies).filter(move |(flow, tally)| {
            let Threshold::Share(share) = self.outlook.monitor.threshold else {
                return flow.large && (is_sure(tally) || tally.counted >= view.threshold as f64);
            };
            // `high` allows for all that missing switches may have seen, which may as well be other traffic.
            let unknown = if view.complete { 0 } else { flow.high.saturating_sub(flow.estimate) };
            let total = view.total.saturating_add(unknown) as f64;
            flow.large && flow.low >= self.least && flow.estimate as f64 * self.filled >= share * total
        });
        large.map(|(flow, _)| flow)
    }

    /// The seconds that a flow's volume covers.
    pub(crate) fn window(&self) -> f64 {
        ((self.outlook.view.end - self.outlook.view.start) * 1e3).round() / 1e3
    }

    /// Whether a small volume means little traffic, and not little data.
    pub(crate) fn is_whole(&self) -> bool {
        self.outlook.view.complete && self.outlook.full && self.filled >= 1.0
    }

    pub(crate) fn is_low(&self, key: &KeyFields) -> bool {
        let level = self.outlook.view.threshold.max(self.least) as f64 * self.outlook.monitor.alerting.clear_below;
        let listed = self.listed.get(key);
        let volume = listed.map_or(self.unlisted(), |(flow, _)| flow.estimate) as f64;
        // Lost samples are in no flow. One without a rule is given its even share, or all if nothing else was seen.
        let unseen = if listed.is_some_and(|(flow, _)| flow.counted) { 0.0 } else { self.outlook.view.unseen as f64 };
        let total = self.outlook.view.total as f64;
        let volume = volume + if total > unseen { unseen * (volume / (total - unseen)).min(1.0) } else { unseen };
        let noise = listed.map_or(0.0, |(_, tally)| MARGIN * tally.variance.sqrt());
        volume == 0.0 || volume + noise < level
    }

    /// Where one sample outweighs the threshold, stray samples can fill the list. They say nothing of any other flow.
    fn unlisted(&self) -> u64 {
        let last = self.outlook.tallies.get(Outlook::MOST_FLOWS - 1);
        if last.is_some_and(|tally| !is_sure(tally)) { 0 } else { self.outlook.unlisted }
    }

    /// The seconds for which a flow must have been low. Counters that are overdue make it look low for as long, and so
    /// do datagrams that may yet turn out to be lost.
    pub(crate) fn patience(&self) -> f64 {
        let slot = Slot::LENGTH.as_secs_f64();
        let unknown = self.outlook.lag.max(self.outlook.quiet);
        self.outlook.monitor.alerting.clear_after.as_secs_f64() + (unknown / slot).floor() * slot
    }

    /// A flow as it is now. One that is too small to be listed has an estimate of 0.
    pub(crate) fn flow(&self, key: &KeyFields) -> FlowView {
        self.listed.get(key).map(|(flow, _)| FlowView::clone(flow)).unwrap_or_else(|| FlowView {
            key: key.clone(),
            estimate: 0,
            low: 0,
            high: self.outlook.unlisted,
            large: false,
            counted: false,
            enters: Vec::new(),
        })
    }
}

/// The volume of n equal samples, squared, is at least n times their variance. What is counted adds to the volume only.
fn is_sure(tally: &Tally) -> bool {
    tally.volume().powi(2) >= LEAST_SAMPLES * tally.variance
}
