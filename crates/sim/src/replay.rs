//! Runs packets through model switches, and gives a view for each window.

use std::collections::VecDeque;
use std::time::Duration;

use flowpick_detect::{Algorithm, Detection, Monitor, Tally, Timestamp, Unit, View, Window};
use flowpick_packet::Headers;
use flowpick_pipeline::SwitchOptions;
use serde::Serialize;

use crate::Topology;
use crate::network::Network;
use crate::reorder::Reorder;
use crate::timeline::{Closed, START, Timeline};

/// The time after a window's end by which its last reports have reached the root.
const SETTLING: Duration = Duration::from_millis(700);
const PIECE: u32 = 1 << 15;
/// `exact` is exact up to twice this many flows in a window. Beyond that, its bounds show what it may have lost.
const EXACT_FLOWS: usize = 450_000;

#[derive(Debug, Clone)]
pub struct ReplayOptions {
    pub detection: Detection,
    /// The trunks and the forwarding table are the topology's own, whatever this says.
    pub switch: SwitchOptions,
    pub topology: Topology,
    pub monitor: String,
    pub top: usize,
    pub seed: u64,
}

#[derive(Debug, Clone, thiserror::Error)]
#[error("{reason}")]
pub struct ReplayError {
    pub(crate) reason: String,
    pub(crate) help: Option<String>,
}

impl ReplayError {
    pub(crate) fn new(reason: String) -> Self {
        Self { reason, help: None }
    }

    pub fn help(&self) -> Option<String> {
        self.help.clone()
    }
}

/// What a replay read, and what it cost.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[serde(tag = "type", rename = "summary")]
pub struct Summary {
    pub packets: u64,
    /// Packets without IP.
    pub skipped: u64,
    pub samples: u64,
    /// The most count rules on any one switch.
    pub peak_rules: u32,
    pub rule_changes: u64,
    /// All messages between switches and agents, both ways.
    pub control_bytes: u64,
}

#[derive(Debug)]
enum Counter {
    Exact(flowpick_detect::Summary),
    /// With the windows whose reports are still on their way.
    Network(Box<Network>, VecDeque<Closed>),
}

#[derive(Debug)]
pub struct Replay {
    monitor: Monitor,
    top: usize,
    reorder: Reorder,
    timeline: Timeline,
    counter: Counter,
    views: VecDeque<View>,
    summary: Summary,
    /// The virtual times of the first and the latest packet.
    span: Option<(Timestamp, Timestamp)>,
}

impl Replay {
    pub fn new(options: ReplayOptions) -> Result<Self, ReplayError> {
        let ReplayOptions { mut detection, switch, topology, monitor, top, seed } = options;
        let Some(monitor) = detection.monitors.iter().find(|known| known.name == monitor).cloned() else {
            let names: Vec<&str> = detection.monitors.iter().map(|known| known.name.as_str()).collect();
            let help = Some(format!("the monitors are {}", names.join(", ")));
            return Err(ReplayError { reason: format!("there is no monitor {monitor:?}"), help });
        };
        let step = detection.poll_slots();
        let (counter, now) = if detection.algorithm == Algorithm::Exact {
            (Counter::Exact(flowpick_detect::Summary::new(EXACT_FLOWS)), START)
        } else {
            // Silences are cut short, so a window is not a fixed stretch of virtual time. The root is asked for all
            // that it has had since the last window instead, through a nameless monitor.
            detection.monitors.push(Monitor { name: String::new(), window: Window::All, ..monitor.clone() });
            let mut network = Network::new(&detection, &switch, topology, 1, seed)?;
            let now = network.start()?;
            (Counter::Network(Box::new(network), VecDeque::new()), now)
        };
        let timeline = Timeline::new(monitor.window, step, now);
        Ok(Self {
            monitor,
            top,
            reorder: Reorder::default(),
            timeline,
            counter,
            views: VecDeque::new(),
            summary: Summary::default(),
            span: None,
        })
    }

    #[inline]
    pub fn packet(&mut self, time: Timestamp, headers: &Headers) {
        self.summary.packets += 1;
        if headers.key.is_none() {
            self.summary.skipped += 1;
            return;
        }
        self.reorder.push(time, *headers);
        self.play_ready();
    }

    #[inline]
    fn play_ready(&mut self) {
        while let Some((time, headers)) = self.reorder.pop() {
            self.play(time, headers);
        }
    }

    #[inline]
    fn play(&mut self, time: Timestamp, mut headers: Headers) {
        let (now, closed) = self.timeline.place(time);
        self.span = Some((self.span.map_or(now, |(first, _)| first), now));
        if let Some(closed) = closed {
            self.close(closed);
        }
        self.settle(now);
        match &mut self.counter {
            Counter::Exact(counts) => {
                let size = if self.monitor.unit == Unit::Bytes { f64::from(headers.length) } else { 1.0 };
                if let Some(flow) = self.monitor.flow_of(&headers.key.unwrap_or_default()) {
                    counts.totals.volume += size;
                    counts.add(flow, Tally::count(size));
                }
            }
            Counter::Network(network, _) => {
                // A packet-in cannot tell of a longer frame. Only offloading makes one, and the wire carried it in pieces.
                while self.monitor.unit == Unit::Bytes && headers.length > u32::from(u16::MAX) {
                    network.packet(now, &Headers { length: PIECE, ..headers });
                    headers.length -= PIECE;
                }
                network.packet(now, &headers);
            }
        }
    }

    /// The next finished view. Take them as they come, so that they do not pile up.
    #[inline]
    pub fn poll_view(&mut self) -> Option<View> {
        self.views.pop_front()
    }

    /// Ends the last window. Its view, and any others that were waiting, then come from [`Self::poll_view`].
    pub fn finish(&mut self) -> Summary {
        self.reorder.end();
        self.play_ready();
        if let Some(closed) = self.timeline.close() {
            self.close(closed);
        } else if self.monitor.window == Window::All && self.span.is_none() {
            self.views.push_back(View::rank(&self.monitor, &flowpick_detect::Summary::new(1), 0, |_, _| {}));
        }
        self.settle(Timestamp::MAX);
        let mut summary = self.summary;
        if let Counter::Network(network, _) = &self.counter {
            network.add_costs(&mut summary);
        }
        summary
    }

    /// The time from the first packet to the last, with long silences cut short.
    pub(crate) fn duration(&self) -> Duration {
        self.span.map_or(Duration::ZERO, |(first, last)| last - first)
    }

    fn close(&mut self, closed: Closed) {
        match &mut self.counter {
            Counter::Exact(counts) => {
                let counts = std::mem::replace(counts, flowpick_detect::Summary::new(EXACT_FLOWS));
                self.publish(View::rank(&self.monitor, &counts, self.top, |_, _| {}), closed);
            }
            Counter::Network(_, waiting) => waiting.push_back(closed),
        }
    }

    /// Takes the views of the windows whose reports are in by `now`.
    #[inline]
    fn settle(&mut self, now: Timestamp) {
        while let Counter::Network(network, waiting) = &mut self.counter
            && let Some(closed) = waiting.pop_front_if(|closed| closed.until.start() + SETTLING <= now)
        {
            network.advance(closed.until.start() + SETTLING);
            let Some(root) = network.root() else { continue };
            let view = root.view_until(closed.until, "", self.top);
            root.forget_before(closed.until);
            if let Some(view) = view {
                self.publish(view, closed);
            }
        }
    }

    fn publish(&mut self, view: View, closed: Closed) {
        let (start, end) = (closed.start.as_secs_f64(), closed.end.as_secs_f64());
        self.views.push_back(View { monitor: self.monitor.name.clone(), start, end, ..view });
    }
}
