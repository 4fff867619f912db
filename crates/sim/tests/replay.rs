//! Replays of traffic whose true volumes the tests count themselves.

use std::net::Ipv4Addr;
use std::time::Duration;

use flowpick_detect::{Algorithm, Dedup, Detection, FlowKey, KeySpec, Monitor, SampleRate, Timestamp, Unit, View};
use flowpick_packet::Headers;
use flowpick_pipeline::{Sampler, SwitchOptions};
use flowpick_sim::{Replay, ReplayOptions, Summary, Topology};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

const EPOCH: Timestamp = Timestamp(1_700_000_000_000_000_000);

fn packet(port: u16, length: u32) -> Headers {
    let (src, dst) = (Ipv4Addr::new(198, 18, 0, 1).into(), Ipv4Addr::new(198, 19, 0, 1).into());
    Headers::new(FlowKey::new(src, dst, FlowKey::UDP, port, 9), length)
}

fn options(monitor: &str, detection: Detection) -> ReplayOptions {
    let (switch, topology) = (SwitchOptions::default(), Topology::Single);
    ReplayOptions { detection, switch, topology, monitor: monitor.to_owned(), top: 20, seed: 1 }
}

fn at_rate(rate: u64) -> Detection {
    Detection { rate: SampleRate::OneIn(rate), ..Detection::default() }
}

fn replay(options: ReplayOptions, packets: impl IntoIterator<Item = (Timestamp, Headers)>) -> (Vec<View>, Summary) {
    let mut replay = Replay::new(options).expect("the options are sound");
    packets.into_iter().for_each(|(time, headers)| replay.packet(time, &headers));
    let summary = replay.finish();
    (std::iter::from_fn(|| replay.poll_view()).collect(), summary)
}

/// 100,000 packets of 1000 bytes in 5 s. Flow 1 has 4% of them, flow 2 has 1%, and 20,000 flows share the rest.
fn two_among_many() -> impl Iterator<Item = (Timestamp, Headers)> {
    (0..100_000u32).map(|index| {
        let port = match index % 100 {
            0..4 => 1,
            4 => 2,
            _ => 100 + (index * 7 % 20_011) as u16,
        };
        (EPOCH + Duration::from_micros(50) * index, packet(port, 1000))
    })
}

/// The bulky flows, when 3 MB makes one: flow 1 has 4 MB, and flow 2 has 1 MB.
fn bulky(topology: Topology, dedup: Dedup) -> Vec<(u16, u64)> {
    let monitors = Monitor::standard(KeySpec::default(), Unit::Bytes, 0.005, Duration::from_secs(5), 3_000_000);
    let options = ReplayOptions { topology, ..options("bulky", Detection { dedup, monitors, ..at_rate(16_384) }) };
    let (views, _) = replay(options, two_among_many());
    let large = views.iter().flat_map(|view| &view.flows).filter(|flow| flow.large);
    large.map(|flow| (flow.key.sport.unwrap_or(0), (flow.estimate as f64 / 2e5).round() as u64 * 200_000)).collect()
}

#[test]
fn a_flow_counts_once_however_it_is_split_or_chained() {
    for topology in [Topology::Single, Topology::Split(4), Topology::Chain(4), Topology::Tree(6)] {
        for dedup in [Dedup::Edge, Dedup::Vlan] {
            assert_eq!(bulky(topology, dedup), [(1, 4_000_000)], "{topology} with {dedup}");
        }
    }
}

#[test]
fn without_dedup_each_hop_counts_again() {
    let flows = bulky(Topology::Chain(4), Dedup::None);
    assert_eq!(flows.iter().map(|(port, _)| *port).collect::<Vec<_>>(), [1, 2]);
    assert!(flows[0].1.abs_diff(16_000_000) <= 400_000, "{flows:?}");
}

#[test]
fn a_seed_makes_a_replay_repeatable() {
    let run = |seed| {
        replay(ReplayOptions { seed, topology: Topology::Tree(5), ..options("heavy", at_rate(2048)) }, two_among_many())
    };
    assert_eq!(run(1), run(1));
    assert_ne!(run(1), run(2));
}

#[test]
fn every_sampler_is_unbiased_for_every_frame_size_and_finds_a_flow_with_one_checksum() {
    const SIZES: [u32; 6] = [64, 65, 300, 1024, 1025, 1514];
    for (sampler, unit) in [Sampler::Select, Sampler::RoundRobin, Sampler::Checksum, Sampler::Compare]
        .into_iter()
        .flat_map(|sampler| [(sampler, Unit::Bytes), (sampler, Unit::Packets)])
        .filter(|choice| *choice != (Sampler::Compare, Unit::Packets))
    {
        let monitors = Monitor::standard(KeySpec::default(), unit, 0.005, Duration::from_secs(5), 1);
        let rate = if unit == Unit::Bytes { 2048 } else { 8 };
        let detection = Detection { monitors, algorithm: Algorithm::Samples, ..at_rate(rate) };
        let options = ReplayOptions {
            switch: SwitchOptions { sampler, ..SwitchOptions::default() },
            ..options("heavy", detection)
        };
        let mut rng = SmallRng::seed_from_u64(3);
        let mut truth = [0.0; 8];
        let packets = (0..700_000).map(|index| {
            let flow = rng.random_range(0..=SIZES.len());
            let (length, checksum) = SIZES.get(flow).map_or((500, 0xbeef), |size| (*size, rng.random()));
            truth[flow + 1] += if unit == Unit::Bytes { f64::from(length) } else { 1.0 };
            (
                EPOCH + Duration::from_micros(100) * index,
                Headers { checksum: Some(checksum), ..packet(flow as u16 + 1, length) },
            )
        });
        let (views, _) = replay(options, packets);
        assert_eq!(views[0].flows.len(), 7, "{sampler} by {unit}");
        for flow in &views[0].flows {
            let port = usize::from(flow.key.sport.unwrap());
            // The smallest frames give about 3,000 samples, so 6% is over three standard deviations.
            let allowed = if port == 7 { 0.4 } else { 0.06 };
            let error = flow.estimate as f64 / truth[port] - 1.0;
            assert!(error.abs() < allowed, "{sampler} by {unit}: flow {port} is off by {error}");
            assert!((flow.low as f64..=flow.high as f64).contains(&truth[port]), "{sampler} by {unit}: {flow:?}");
        }
    }
}

#[test]
fn traffic_that_the_sampler_cannot_see_is_reported() {
    let switch = SwitchOptions { sampler: Sampler::Checksum, ..SwitchOptions::default() };
    let address = Ipv4Addr::new(198, 18, 0, 1).into();
    let pings = (0..1000).map(|index| {
        (EPOCH + Duration::from_millis(index), Headers::new(FlowKey::new(address, address, 1, 0, 0), 100))
    });
    let (views, _) = replay(ReplayOptions { switch, ..options("heavy", at_rate(4096)) }, pings);
    assert_eq!((views[0].total, views[0].unseen), (100_000, 100_000));
}

#[test]
fn an_automatic_rate_keeps_to_its_budget_from_a_trickle_to_a_flood_without_bias() {
    let detection = Detection { algorithm: Algorithm::Samples, ..Detection::default() };
    let speeds = [100, 200_000, 200_000, 5000, 100];
    let packets = (0..).zip(speeds).flat_map(|(window, speed)| {
        let time = move |index| EPOCH + Duration::from_secs(5) * window + Duration::from_secs(1) / speed * index;
        (0..5 * speed).map(move |index| (time(index), packet(index as u16 % 4 + 1, 700)))
    });
    let (views, summary) = replay(options("elephants", detection), packets);
    assert_eq!(views[0].total, 350_000, "a trickle is taken whole");
    for (view, speed) in views.iter().zip(speeds) {
        let truth = 3500.0 * f64::from(speed);
        // The last trickle is still sampled thinly for 3 s, and so gives only a few hundred samples.
        let allowed = if speed == 100 { 0.2 } else { 0.05 };
        assert!((view.total as f64 / truth - 1.0).abs() < allowed, "{} for {truth}", view.total);
    }
    // The budget is 2000 a second, and there is enough traffic for that in 15 of the seconds.
    assert!((15_000..45_000).contains(&summary.samples), "{summary:?}");
}

#[test]
fn time_that_leaps_or_runs_backwards_loses_no_packet() {
    let year = 365 * 86_400;
    let seconds = [0, 1, 30 * year, 30 * year + 1, 7, 6, 8, 500 * year];
    let times = seconds.map(|second| EPOCH + Duration::from_secs(second));
    for algorithm in [Algorithm::Pick, Algorithm::Hold, Algorithm::Exact] {
        let packets = times.into_iter().chain([Timestamp(0), Timestamp::MAX]).map(|time| (time, packet(1, 100)));
        let (views, _) = replay(options("elephants", Detection::defaults_for(algorithm)), packets);
        assert_eq!(
            views.iter().map(|view| view.total).collect::<Vec<_>>(),
            [100, 200, 300, 200, 100, 100],
            "{algorithm}"
        );
        assert_eq!((views[2].start, views[2].end), (1_700_000_005.0, 1_700_000_010.0));
    }
}

#[test]
fn packets_of_two_clocks_or_with_a_wrong_time_fall_into_their_own_windows() {
    for apart in [3, 3600] {
        let time = |index: u32| {
            let ahead = u64::from(index % 2) * apart + if index == 4000 { 2 } else { 0 };
            EPOCH + Duration::from_millis(index.into()) + Duration::from_secs(ahead)
        };
        let mut truth = std::collections::BTreeMap::<u64, u64>::new();
        (0..20_000).for_each(|index| *truth.entry(time(index).0 / 5_000_000_000).or_default() += 100);
        let (views, _) =
            replay(options("elephants", at_rate(1)), (0..20_000).map(|index| (time(index), packet(1, 100))));
        assert!(views.iter().map(|view| view.total).eq(truth.into_values()), "{apart} s apart");
    }
}

#[test]
fn offloaded_frames_beyond_64_kb_count_in_full() {
    let packets = (0..100).map(|index| (EPOCH + Duration::from_millis(index), packet(index as u16, 200_000)));
    assert_eq!(replay(options("heavy", Detection::default()), packets).0[0].total, 20_000_000);
}

#[test]
fn an_automatic_rate_does_not_open_up_between_bursts() {
    let detection = Detection { algorithm: Algorithm::Samples, sample_budget: 200, ..Detection::default() };
    let time =
        |index: u32| EPOCH + Duration::from_secs(2) * (index / 20_000) + Duration::from_micros(2) * (index % 20_000);
    let samples = |bursts: u32| {
        replay(options("heavy", detection.clone()), (0..bursts * 20_000).map(|index| (time(index), packet(1, 700))))
            .1
            .samples
    };
    let in_twenty_seconds = samples(15) - samples(5);
    assert!((1000..6000).contains(&in_twenty_seconds), "{in_twenty_seconds}");
}

#[test]
fn round_robin_does_not_fall_into_step_with_flows_that_take_turns() {
    for (unit, rate) in [(Unit::Packets, 64), (Unit::Bytes, 32_768)] {
        let monitors = Monitor::standard(KeySpec::default(), unit, 0.005, Duration::from_secs(5), 1);
        let detection = Detection { monitors, algorithm: Algorithm::Samples, ..at_rate(rate) };
        let switch = SwitchOptions { sampler: Sampler::RoundRobin, ..SwitchOptions::default() };
        let packets =
            (0..256_000).map(|index| (EPOCH + Duration::from_micros(20) * index, packet(index as u16 % 256 + 1, 500)));
        let (views, _) = replay(ReplayOptions { switch, ..options("heavy", detection) }, packets);
        let truth = if unit == Unit::Bytes { 500_000 } else { 1000 };
        assert!(views[0].flows.iter().all(|flow| (flow.low..=flow.high).contains(&truth)), "{:?}", views[0].flows[0]);
    }
}

#[test]
fn a_window_of_an_hour_costs_no_more_than_its_packets() {
    let monitors = Monitor::standard(KeySpec::default(), Unit::Packets, 0.005, Duration::from_secs(3600), 1);
    let start = Timestamp(1_699_999_200_000_000_000);
    let packets = (0..300).map(|minute| (start + Duration::from_secs(60 * minute), packet(1, 100)));
    let (views, _) = replay(options("elephants", Detection { monitors, ..Detection::default() }), packets);
    assert_eq!(views.iter().map(|view| view.total).collect::<Vec<_>>(), [60; 5]);
}
