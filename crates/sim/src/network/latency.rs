//! How soon an outlook shows a flood, on the virtual clock. The truth is the exact count of the last two seconds.

use std::collections::VecDeque;
use std::net::Ipv4Addr;
use std::time::Duration;

use flowpick_aggregator::Lookout;
use flowpick_detect::{Detection, FlowKey, FlowView, Monitor, SampleRate, Threshold, Timestamp, Unit, Window};
use flowpick_packet::Headers;
use flowpick_pipeline::SwitchOptions;

use super::Network;
use crate::{Summary, Topology};

const THRESHOLD: usize = 4000;
const MILLISECOND: Duration = Duration::from_millis(1);
/// A slot, and the time between two looks.
const SOON: i64 = 110;
/// Floods begin at these offsets from a poll, in milliseconds.
const PHASES: [u32; 5] = [7, 130, 253, 376, 499];

struct Trial {
    network: Network,
    lookout: Lookout,
    /// When each of the flood's packets of the last window was sent.
    sent: VecDeque<Timestamp>,
    packets: u32,
    /// Milliseconds since the start.
    clock: i64,
    crossed: Option<i64>,
    shown: Option<(i64, FlowView)>,
}

impl Trial {
    /// Ten other prefixes get 100 packets a second each, and have had their rules for a while.
    fn new(topology: Topology, webhook: bool) -> Self {
        let (key, window) = ("dst/24".parse().unwrap(), Window::Sliding(Duration::from_secs(2)));
        let mut monitor = Monitor::new("victims", key, Unit::Packets, window, Threshold::Volume(THRESHOLD as u64));
        monitor.alerting.webhook = webhook.then(|| "http://127.0.0.1:9/".parse().unwrap());
        let detection = Detection { monitors: vec![monitor], rate: SampleRate::OneIn(4), ..Detection::default() };
        let mut network = Network::new(&detection, &SwitchOptions::default(), topology, 1, 1).unwrap();
        let started = network.start().unwrap();
        network.advance((started.slot().floor(5) + 5).start());
        let (lookout, sent) = Default::default();
        let mut trial = Self { network, lookout, sent, packets: 0, clock: 0, crossed: None, shown: None };
        trial.send(0, 2500);
        trial
    }

    /// Sends `rate` packets a second to the victim's prefix.
    fn send(&mut self, rate: i64, milliseconds: u32) {
        for _ in 0..milliseconds {
            self.clock += 1;
            let now = self.network.now + MILLISECOND;
            self.packet(now, 1 + (self.clock % 10) as u8);
            for _ in (self.clock - 1) * rate / 1000..self.clock * rate / 1000 {
                self.packet(now, 0);
                self.sent.push_back(now);
            }
            while self.sent.pop_front_if(|sent| now - *sent >= Duration::from_secs(2)).is_some() {}
            if self.sent.len() >= THRESHOLD {
                self.crossed.get_or_insert(self.clock);
            }
            if self.clock % 5 == 0 {
                self.look(now);
            }
        }
    }

    fn packet(&mut self, now: Timestamp, prefix: u8) {
        self.packets += 1;
        let [src, dst] = [Ipv4Addr::new(198, 18, 0, 1), Ipv4Addr::new(198, 19, prefix, self.packets as u8)];
        self.network.packet(now, &Headers::new(FlowKey::new(src.into(), dst.into(), FlowKey::UDP, 1, 9), 100));
    }

    fn look(&mut self, now: Timestamp) {
        let root = self.network.root().unwrap();
        let picture = root.picture(now).unwrap();
        while self.lookout.refresh(&picture) {}
        let outlooks = self.lookout.look(&picture);
        root.set_watches(now, &picture, self.lookout.watches(&picture));
        self.network.flush_replica(0);
        self.network.due = now;
        if let Some(flow) = outlooks[0].view.flows.iter().find(|flow| flow.large) {
            self.shown.get_or_insert((self.clock, flow.clone()));
        }
    }

    /// Milliseconds from the true crossing to the first outlook that shows it.
    fn delay(&self) -> i64 {
        let (shown, flow) = self.shown.as_ref().expect("the flood is shown");
        assert_eq!(flow.key.dst.as_deref(), Some("198.19.0.0/24"));
        shown - self.crossed.expect("the flood crosses")
    }

    fn control_bytes(&self) -> u64 {
        let mut summary = Summary::default();
        self.network.add_costs(&mut summary);
        summary.control_bytes
    }
}

/// Plays a flood at each phase, on one switch and split over two tiers.
#[track_caller]
fn assert_shown_soon(flood: impl Fn(&mut Trial, u32)) {
    for topology in [Topology::Single, Topology::Tree(6)] {
        let delays = PHASES.map(|phase| {
            let mut trial = Trial::new(topology, true);
            flood(&mut trial, phase);
            trial.delay()
        });
        assert!(delays.iter().all(|delay| (-20..=SOON).contains(delay)), "{topology}: {delays:?}");
    }
}

fn wake_an_idle_rule(trial: &mut Trial, phase: u32) {
    trial.send(500, 500);
    trial.send(0, 2500 + phase);
    trial.send(30_000, 700);
}

#[test]
fn a_sudden_flood_is_shown_within_a_slot() {
    assert_shown_soon(|trial, phase| {
        trial.send(0, phase);
        trial.send(10_000, 1000);
    });
}

#[test]
fn a_flood_on_an_idle_rule_is_shown_within_a_slot() {
    assert_shown_soon(wake_an_idle_rule);
}

#[test]
fn a_slow_crossing_is_shown_within_a_slot() {
    assert_shown_soon(|trial, phase| {
        trial.send(1700, 2500 + phase);
        trial.send(2500, 1400);
    });
}

#[test]
fn without_a_webhook_a_flood_waits_for_the_next_poll() {
    let mut trial = Trial::new(Topology::Single, false);
    wake_an_idle_rule(&mut trial, PHASES[0]);
    assert!((300..=500).contains(&trial.delay()), "{}", trial.delay());
}

#[test]
fn a_flow_that_stays_just_below_the_threshold_is_never_large() {
    for phase in PHASES {
        let mut trial = Trial::new(Topology::Split(2), true);
        trial.send(500, 2000 + phase);
        trial.send(1960, 5000);
        assert_eq!((trial.crossed, trial.shown), (None, None));
    }
}

#[test]
fn a_frozen_switch_does_not_delay_what_the_others_saw() {
    for topology in [Topology::Split(3), Topology::Tree(3)] {
        let mut trial = Trial::new(topology, true);
        trial.network.stations[0].agent = None;
        trial.send(0, 207);
        trial.send(30_000, 700);
        // The other two see the threshold when half as much again has been sent.
        let seen_later = (THRESHOLD / 2 / 30) as i64;
        assert!(trial.delay() <= seen_later + SOON, "{topology}: {}", trial.delay());
    }
}

#[test]
fn watching_a_quiet_lane_costs_one_small_request_a_slot() {
    let [without, with] = [false, true].map(|webhook| {
        let mut trial = Trial::new(Topology::Single, webhook);
        let before = trial.control_bytes();
        trial.send(0, 5000);
        trial.control_bytes() - before
    });
    // Four slots in five end without a poll. An aggregate request has 56 bytes, and its reply 40.
    assert_eq!(with - without, 40 * (56 + 40));
}
