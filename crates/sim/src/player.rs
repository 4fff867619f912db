//! Runs packets that are in order through model switches, and gives a view for each window.

use std::collections::VecDeque;
use std::time::Duration;

use flowpick_detect::{Algorithm, Monitor, Tally, Timestamp, Unit, View, Window};
use flowpick_packet::Headers;

use crate::network::Network;
use crate::reorder::Timed;
use crate::timeline::{Closed, START, Timeline};
use crate::{ReplayError, ReplayOptions, Summary};

/// The time after a window's end by which its last reports have reached the root.
const SETTLING: Duration = Duration::from_millis(700);
const PIECE: u32 = 1 << 15;
/// `exact` is exact up to twice this many flows in a window. Beyond that, its bounds show what it may have lost.
const EXACT_FLOWS: usize = 450_000;

#[derive(Debug)]
enum Counter {
    Exact(flowpick_detect::Summary),
    /// With the windows whose reports are still on their way.
    Network(Box<Network>, VecDeque<Closed>),
}

#[derive(Debug)]
pub(crate) struct Player {
    monitor: Monitor,
    top: usize,
    timeline: Timeline,
    counter: Counter,
    pub(crate) views: VecDeque<View>,
    /// The virtual times of the first and the latest packet.
    span: Option<(Timestamp, Timestamp)>,
}

impl Player {
    pub(crate) fn new(options: ReplayOptions) -> Result<Self, ReplayError> {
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
        Ok(Self { monitor, top, timeline, counter, views: VecDeque::new(), span: None })
    }

    pub(crate) fn play(&mut self, mut packets: &[Timed]) {
        while let Some(&(time, _)) = packets.first() {
            let (now, closed) = self.timeline.place(time);
            if let Some(closed) = closed {
                self.close(closed);
            }
            let pause = self.settle(now);
            // Most packets follow closely on the one before, and neither end a window nor bring a view.
            let (stretch, rest) = packets.split_at(self.timeline.glide(packets, pause));
            let timed = stretch.iter().map(|(later, headers)| (Timestamp(now.0 + (later.0 - time.0)), headers));
            self.counter.add(&self.monitor, timed);
            self.span = Some((self.span.map_or(now, |(first, _)| first), self.timeline.now()));
            packets = rest;
        }
    }

    /// Ends the last window, and adds the network's costs to `summary`.
    pub(crate) fn finish(&mut self, mut summary: Summary) -> Summary {
        if let Some(closed) = self.timeline.close() {
            self.close(closed);
        } else if self.monitor.window == Window::All && self.span.is_none() {
            self.views.push_back(View::rank(&self.monitor, &flowpick_detect::Summary::new(1), 0, |_, _| {}));
        }
        self.settle(Timestamp::MAX);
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

    /// Takes the views of the windows whose reports are in by `now`, and says when the next one's will be.
    fn settle(&mut self, now: Timestamp) -> Timestamp {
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
        let Counter::Network(_, waiting) = &self.counter else { return Timestamp::MAX };
        waiting.front().map_or(Timestamp::MAX, |closed| closed.until.start() + SETTLING)
    }

    fn publish(&mut self, view: View, closed: Closed) {
        let (start, end) = (closed.start.as_secs_f64(), closed.end.as_secs_f64());
        self.views.push_back(View { monitor: self.monitor.name.clone(), start, end, ..view });
    }
}

impl Counter {
    fn add<'a>(&mut self, monitor: &Monitor, packets: impl Iterator<Item = (Timestamp, &'a Headers)>) {
        match self {
            Self::Exact(counts) => {
                for (_, headers) in packets {
                    let size = if monitor.unit == Unit::Bytes { f64::from(headers.length) } else { 1.0 };
                    if let Some(flow) = monitor.flow_of(&headers.key.unwrap_or_default()) {
                        counts.totals.volume += size;
                        counts.add(flow, Tally::count(size));
                    }
                }
            }
            Self::Network(network, _) => {
                for (now, headers) in packets {
                    if headers.length > u32::from(u16::MAX) && monitor.unit == Unit::Bytes {
                        send_in_pieces(network, now, *headers);
                    } else {
                        network.packet(now, headers);
                    }
                }
            }
        }
    }
}

/// A packet-in cannot tell of a frame of over 64 KB. Only offloading makes one, and the wire carried it in pieces.
#[cold]
fn send_in_pieces(network: &mut Network, now: Timestamp, mut headers: Headers) {
    while headers.length > u32::from(u16::MAX) {
        network.packet(now, &Headers { length: PIECE, ..headers });
        headers.length -= PIECE;
    }
    network.packet(now, &headers);
}
