//! Several monitors on the same traffic, against counts that the tests make themselves.
#![allow(clippy::unwrap_used)]

use std::collections::HashMap;
use std::net::IpAddr;
use std::time::Duration;

use flowpick_detect::{
    Detection, FlowKey, KeyFields, KeySpec, Monitor, SampleRate, Threshold, Timestamp, Unit, View, Window,
};
use flowpick_packet::Headers;
use flowpick_pipeline::SwitchOptions;
use flowpick_sim::backbone::Backbone;
use flowpick_sim::{Replay, ReplayOptions, Topology};

type Packets = [(Timestamp, Headers)];

const WINDOW: Duration = Duration::from_secs(5);

fn replay(detection: Detection, monitor: &Monitor, topology: Topology, seed: u64, packets: &Packets) -> Vec<View> {
    let (switch, monitor, rules) = (SwitchOptions::default(), monitor.name.clone(), detection.rules);
    let mut replay = Replay::new(ReplayOptions { detection, switch, topology, monitor, top: 1000, seed }).unwrap();
    packets.iter().for_each(|(time, headers)| replay.packet(*time, headers));
    assert!(replay.finish().peak_rules <= rules);
    std::iter::from_fn(|| replay.poll_view()).collect()
}

fn count(monitor: &Monitor, packets: impl Iterator<Item = Headers>) -> HashMap<KeyFields, u64> {
    let mut volumes = HashMap::<FlowKey, u64>::new();
    for headers in packets {
        let size = if monitor.unit == Unit::Bytes { headers.length } else { 1 };
        *volumes.entry(monitor.key.flow_key(&headers.key.unwrap())).or_default() += u64::from(size);
    }
    volumes.into_iter().map(|(key, volume)| (monitor.key.fields(&key), volume)).collect()
}

/// The relative errors on the truly large flows, and how many of them lay outside their bounds.
#[derive(Default)]
struct Errors(Vec<f64>, usize);

impl Errors {
    fn add(&mut self, monitor: &Monitor, views: &[View], packets: &Packets) {
        for view in views {
            let within = packets.iter().filter(|(time, _)| (view.start..view.end).contains(&time.as_secs_f64()));
            let truth = count(monitor, within.map(|(_, headers)| *headers));
            let threshold = monitor.threshold.volume(truth.values().sum::<u64>() as f64);
            for (key, volume) in truth.into_iter().filter(|(_, volume)| *volume as f64 >= threshold) {
                let flow = view.flows.iter().find(|flow| flow.key == key);
                self.0.push(flow.map_or(0, |flow| flow.estimate) as f64 / volume as f64 - 1.0);
                self.1 += usize::from(!flow.is_some_and(|flow| (flow.low..=flow.high).contains(&volume)));
            }
        }
    }

    /// In per cent.
    fn mean(&self, of: fn(f64) -> f64) -> f64 {
        100.0 * self.0.iter().copied().map(of).sum::<f64>() / self.0.len() as f64
    }

    /// Three standard errors of [`Self::mean`].
    fn chance(&self, of: fn(f64) -> f64) -> f64 {
        let (mean, flows) = (self.mean(of), self.0.len() as f64);
        3.0 * self.0.iter().map(|error| (100.0 * of(*error) - mean).powi(2)).sum::<f64>().sqrt() / flows
    }
}

/// `MONITOR_SEEDS=20` takes more seeds.
#[test]
fn two_keys_are_each_as_accurate_as_alone_with_the_same_rules() {
    const RULES: u32 = 50;
    let seeds = std::env::var("MONITOR_SEEDS").map_or(3, |seeds| seeds.parse().unwrap());
    let both = [
        Monitor::new("flows", KeySpec::default(), Unit::Bytes, Window::Sliding(WINDOW), Threshold::Share(0.005)),
        Monitor::new("hosts", "src".parse().unwrap(), Unit::Packets, Window::Sliding(WINDOW), Threshold::Share(0.003)),
    ];
    let settings = |monitors: &[Monitor]| {
        let (monitors, rules) = (monitors.to_vec(), RULES * monitors.len() as u32);
        let mut detection =
            Detection { monitors, rules, elastic_samples: true, elastic_changes: true, ..Detection::default() };
        detection.fit_budgets();
        detection
    };

    let mut errors: [[Errors; 2]; 2] = Default::default();
    for seed in 1..=seeds {
        let packets: Vec<_> = Backbone::new(seed, 3 * WINDOW).step_by(4).collect();
        for (monitor, errors) in both.iter().zip(&mut errors) {
            for (monitors, errors) in [std::slice::from_ref(monitor), &both].into_iter().zip(errors) {
                errors.add(monitor, &replay(settings(monitors), monitor, Topology::Single, seed, &packets), &packets);
            }
        }
    }

    for (monitor, [alone, together]) in both.iter().zip(&errors) {
        for (title, errors) in [("alone", alone), ("together", together)] {
            let (error, bias, Errors(all, outside)) = (errors.mean(f64::abs), errors.mean(|error| error), errors);
            let (name, flows) = (&monitor.name, all.len());
            println!("{name} {title}: error {error:.2}%, bias {bias:+.2}%, {outside} of {flows} out of bounds");
        }
    }
    for [alone, together] in errors {
        assert!(together.0.len() >= 150 && together.1 * 100 <= together.0.len());
        assert!(together.mean(f64::abs) <= alone.mean(f64::abs) + 2_f64.sqrt() * alone.chance(f64::abs));
        assert!(together.mean(|error| error).abs() <= together.chance(|error| error));
    }
}

#[test]
fn a_filter_passes_the_same_packets_in_samples_and_in_count_rules() {
    let within = |address: IpAddr, start: &str| address.to_string().starts_with(start);
    type Passes<'a> = &'a dyn Fn(&FlowKey) -> bool;
    let cases: [(&str, &str, Passes); 5] = [
        ("proto", "dst=198.19.7.0/24,2001:db8:108::/48", &|key| {
            within(key.dst_addr(), "198.19.7.") || within(key.dst_addr(), "2001:db8:108:")
        }),
        ("src/16/32", "udp", &|key| key.proto == FlowKey::UDP),
        ("src/16/32", "tcp and port 22, 80-100", &|key| key.proto == FlowKey::TCP && [22, 80].contains(&key.sport)),
        ("sport", "dport=32768-33000", &|key| key.dport <= 33_000),
        ("sport", "net 198.18.0.0/16 and src port 53", &|key| within(key.src_addr(), "198.18.") && key.sport == 53),
    ];
    let packets: Vec<_> = Backbone::new(1, Duration::from_secs(2)).step_by(40).collect();
    for (key, filter, passes) in cases {
        let monitor = Monitor::new("own", key.parse().unwrap(), Unit::Bytes, Window::All, Threshold::Share(0.01));
        let monitor = Monitor { filter: filter.parse().unwrap(), ..monitor };
        let mut detection = Detection { rate: SampleRate::OneIn(1), ..Detection::default() };
        detection.admit(monitor.clone()).unwrap();

        let view = replay(detection, &monitor, Topology::Split(2), 1, &packets).remove(0);

        let passing = packets.iter().map(|(_, headers)| *headers).filter(|headers| passes(&headers.key.unwrap()));
        assert!(view.flows.iter().any(|flow| flow.counted), "{filter}: {view:?}");
        let found: HashMap<_, _> = view.flows.into_iter().map(|flow| (flow.key, flow.estimate)).collect();
        assert_eq!(found, count(&monitor, passing), "{filter}");
    }
}
