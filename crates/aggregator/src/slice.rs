//! A monitor's traffic in a stretch of recent slots. Windows overlap, and slices that follow each other do not.

use std::ops::Range;

use flowpick_detect::{Detection, FlowKey, Monitor, Slot, Threshold, View, Window, bounds};

use crate::Picture;
use crate::views::Span;

#[derive(Debug, Clone, PartialEq)]
pub struct Slice {
    pub view: View,
    /// The seconds for which some child has reported.
    pub covered: f64,
    /// The most that a flow which the view leaves out can have had.
    pub unlisted: u64,
}

impl Picture {
    pub fn detection(&self) -> &Detection {
        &self.plan.detection
    }

    /// The slots whose counters are in, and whose reports are still held one by one.
    pub fn sliceable(&self) -> Range<Slot> {
        self.ledger.first.unwrap_or(self.sums.end).max(self.ledger.sealed)..self.sums.end
    }

    /// Lists each flow that goes at half the pace that would make it large, and the next largest up to `top`.
    pub fn slice(&self, monitor: &Monitor, slots: Range<Slot>, top: usize) -> Option<Slice> {
        let held = self.sliceable();
        let (start, end) = (slots.start.max(held.start).max(self.ledger.start_of(monitor)), slots.end.min(held.end));
        let covered = (start.0..end.0).filter(|slot| self.ledger.reports(Slot(*slot)).next().is_some()).count();
        if covered == 0 {
            return None;
        }
        let part = monitor.window.slots().map_or(1.0, |window| (covered as f64 / window as f64).min(1.0));
        let threshold = match monitor.threshold {
            Threshold::Share(share) => Threshold::Share(share / 2.0),
            Threshold::Volume(volume) => Threshold::Volume((volume as f64 * part / 2.0) as u64),
        };
        let sliced = Monitor { window: Window::Sliding(end.start() - start.start()), threshold, ..monitor.clone() };
        let span = Span::of(&self.ledger, &sliced, end, self.plan.detection.poll_slots());
        let summary = &span.summary;
        let view = self.rank(&sliced, summary, top);

        let mut flows: Vec<(&FlowKey, _)> = summary.flows.iter().collect();
        let listed = view.flows.len().min(flows.len());
        if listed < flows.len() {
            flows.select_nth_unstable_by(listed, |a, b| b.1.tally.volume().total_cmp(&a.1.tally.volume()));
        }
        let unseen = bounds(&Default::default(), &summary.totals).1;
        let unlisted = flows[listed..].iter().map(|(_, kept)| bounds(kept, &summary.totals).1).fold(unseen, f64::max);
        let covered = covered as f64 * Slot::LENGTH.as_secs_f64();
        Some(Slice { view: span.frame(view), covered, unlisted: unlisted.ceil() as u64 })
    }
}
