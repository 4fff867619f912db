//! How close `flowpick run` comes to a capture at the far end of one bridge.

use std::fs::File;
use std::path::Path;

use flowpick_lab::{Sender, Traffic, skip};
use flowpick_tests::{Daemon, OneBridge, Score, deliver, lab, seconds, small_flows, twelve_large_flows};
use pcap_file::pcap::PcapReader;

#[test]
fn twelve_large_flows_are_right_to_one_per_cent_and_samples_alone_are_several_times_worse() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };

    let [pick, samples] = ["pick", "samples"].map(|algorithm| {
        let mut run = Daemon::run(&lab, &format!("--ovs-bridge s1 --rate 16384 --algorithm {algorithm}"));
        let truth = deliver(twelve_large_flows(&[&net.a], &net.z, |flow| flow), &net.z);
        assert_eq!((truth.total.packets, truth.flows.len()), (150_000, 5012));
        let view = run.settled("heavy");
        run.terminate();
        assert!(view.complete);
        assert_eq!(view.flows.iter().filter(|flow| flow.large).count(), 12);
        Score::of(algorithm, &view, &truth, 12)
    });

    pick.assert_within(1.0, 3.0);
    assert!(samples.mean_error >= 3.0 * pick.mean_error);
}

#[test]
fn by_packets_the_large_flows_are_right_to_one_per_cent() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    let run = Daemon::run(&lab, "--ovs-bridge s1 --by packets --rate 16");

    let truth = deliver(twelve_large_flows(&[&net.a], &net.z, |flow| flow), &net.z);

    Score::of("by packets", &run.settled("heavy"), &truth, 12).assert_within(1.0, 3.0);
}

#[test]
fn with_no_settings_at_all_the_large_flows_are_right_to_one_per_cent() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    let run = Daemon::run(&lab, "--ovs-bridge s1");

    let truth = deliver(twelve_large_flows(&[&net.a], &net.z, |flow| flow), &net.z);

    Score::of("defaults", &run.settled("heavy"), &truth, 12).assert_within(1.0, 3.0);
}

#[test]
fn counters_that_fill_several_replies_are_all_read() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    // A rule takes over 100 bytes of a reply, which ends at 64 KB.
    let own_rules = (1..=2000).map(|port| format!("priority=5,tcp,tcp_dst={port},actions=drop"));
    net.ovs.set_rules("s1", &own_rules.chain(["priority=0,actions=NORMAL".to_owned()]).collect::<Vec<_>>()).unwrap();
    let run =
        Daemon::run(&lab, "--ovs-bridge s1 --by packets --rate 4 --rules 1000 --rule-changes 2000 --threshold 0.05%");

    let mut traffic = Traffic::default();
    for flow in small_flows(900) {
        traffic.add(&net.a, &net.z, flow, 60, seconds(0)..seconds(6));
    }
    let truth = deliver(traffic, &net.z);

    run.switch_when("s1", "a rule for every flow", |switch| switch.rules == 900);
    let score = Score::of("900 rules", &run.settled("heavy"), &truth, 900);
    assert!(score.found == 900 && score.total_error <= 1.5, "{score}");
}

#[test]
fn the_ten_largest_pairs_of_a_real_capture_are_right_to_two_per_cent() {
    let Ok(file) = File::open(Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared/data/datacentre.pcap.gz"))
    else {
        return skip("../shared/data/datacentre.pcap.gz is missing");
    };
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    // `NORMAL` would learn that both ends of every conversation are on one port, and forward nothing.
    net.ovs.set_rules("s1", &["in_port=a,actions=output:z"]).unwrap();
    let run = Daemon::run(&lab, "--ovs-bridge s1 --key src,dst --rate 16384");

    let mut capture = PcapReader::new(flate2::read::GzDecoder::new(file)).unwrap();
    let padded = std::iter::from_fn(move || {
        let packet = capture.next_raw_packet()?.unwrap();
        let mut frame = packet.data.into_owned();
        frame.resize(packet.orig_len as usize, 0);
        Some(frame)
    });
    let sent = Sender::replay(&net.a, padded, 20_000).unwrap().finish().unwrap();
    let truth = net.z.wait_for(490_000);

    assert_eq!(truth, sent);
    let (key, view) = ("src,dst".parse().unwrap(), run.settled("heavy"));
    // As published with the capture.
    let pairs = truth.volumes(&key, view.unit);
    assert_eq!((truth.ip_volume(view.unit), pairs.len(), pairs[0].1), (224_169_596, 2358, 10_326_829));
    Score::by_key("datacentre", &view, &truth, 10, &key).assert_within(2.0, 3.0);
}
