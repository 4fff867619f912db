use std::collections::BTreeSet;
use std::time::Duration;

use flowpick_detect::{Dedup, FlowKey, Unit};
use flowpick_lab::{Flow, Tally, Traffic, wait_until};
use flowpick_openflow::{Body, FlowMod};
use flowpick_pipeline::{Accounting, Cookie, SwitchOptions, removal};

use super::{send, with_open_vswitch};
use crate::bridge::RealBridge;
use crate::counting::{KEYS, five_tuples};
use crate::session::{FIVE_TUPLE, Session, accounting, with_trunks};

#[test]
fn the_bridge_takes_every_pipeline_and_reads_it_back_with_no_difference() {
    with_open_vswitch(|lab, ovs| {
        let mut bridge = RealBridge::new(lab, ovs, "s1");
        let before = bridge.held();
        let lanes = KEYS.map(|key| (key, if key.contains("dst") { Unit::Bytes } else { Unit::Packets }, 5000));
        let moved = SwitchOptions { first_table: 17, register: 3, ..with_trunks(&["7", "9"]) };
        let cases = [
            (with_trunks(&["7"]), Accounting { lease: Some(600), ..accounting(&lanes, Dedup::Vlan) }),
            (moved.clone(), Accounting { mark_bit: 2, carries_marks: false, ..accounting(&lanes[1..], Dedup::Vlan) }),
            (moved, accounting(&lanes[..2], Dedup::Edge)),
        ];
        for (options, accounting) in cases {
            let pipeline = bridge.compile(&options, &accounting);
            bridge.install(&pipeline);
            let mut keys = BTreeSet::new();
            for (index, (lane, _)) in accounting.lanes.iter().enumerate() {
                keys.extend(five_tuples().iter().map(|tuple| (index, lane.key.rule_key(tuple))));
            }
            let add = |(lane, key): &(usize, FlowKey)| FlowMod::add(pipeline.count_rule(*lane, key, 1).unwrap());
            bridge.send(keys.iter().map(add).map(Body::FlowMod).chain(pipeline.tick()).collect());

            let held = bridge.held();
            assert_eq!(pipeline.difference(&held), []);
            assert_eq!(
                held.rules.iter().filter_map(|rule| pipeline.read_count_rule(rule)).collect::<BTreeSet<_>>(),
                keys
            );
            assert_eq!(held.rules.len(), before.rules.len() + pipeline.contents().rules.len() + keys.len());

            // The bridge's own tools can read what `check-config` prints.
            let listing = lab.folder().join("listing.txt");
            std::fs::write(&listing, pipeline.contents().to_string()).unwrap();
            ovs.ofctl(&format!("add-flows s1 {}", listing.display())).unwrap();
            assert_eq!(pipeline.difference(&bridge.held()), []);
        }
        let changes = removal(&bridge.held());
        bridge.send(changes);
        assert_eq!(bridge.held(), before);
    });
}

#[test]
fn samples_and_counters_give_a_packet_the_same_key_in_every_lane_and_the_owner_counts_it_once() {
    with_open_vswitch(|lab, ovs| {
        let mut bridge = RealBridge::new(lab, ovs, "s1");
        let (a, b) = (ovs.host("s1", "a").unwrap(), ovs.host("s1", "b").unwrap());
        ovs.set_rules("s1", &["reg0=0,actions=load:1->reg0,resubmit(,0)", "cookie=7,reg0=1,actions=b"]).unwrap();
        let lanes = [(FIVE_TUPLE, Unit::Bytes, 1), ("src", Unit::Bytes, 1), ("dst,dport", Unit::Packets, 1)];
        let accounting = accounting(&lanes, Dedup::Edge);
        let pipeline = bridge.compile(&SwitchOptions::default(), &accounting);
        bridge.install(&pipeline);
        let flow = Flow::numbered;
        let flows = [flow(1).size(1514), flow(1).fragmented(), flow(2).tagged(7), flow(3).ipv6().size(100)];
        let rule_key = |lane: usize, key: &FlowKey| accounting.lanes[lane].0.key.rule_key(key);

        let mut sent = send(&a, &b, &flows, 4);
        wait_until("each lane has sampled each packet", || bridge.samples().len() == 3 * 16).unwrap();
        for (key, count) in &sent.flows {
            let of_flow = bridge.samples().iter().filter(|(draw, sample)| {
                let seen = sample.key.unwrap();
                draw.lane == 0 && *key == if draw.fragment { FlowKey { sport: 0, dport: 0, ..seen } } else { seen }
            });
            let bytes: f64 = of_flow.map(|(draw, sample)| draw.weight(Unit::Bytes, sample.length)).sum();
            assert_eq!(bytes, count.bytes as f64, "{key:?}");
        }

        let ruled: BTreeSet<_> =
            (0..3).flat_map(|lane| flows.map(|flow| (lane, rule_key(lane, &flow.key())))).collect();
        for (id, (lane, key)) in (0..).zip(&ruled) {
            bridge.add(pipeline.count_rule(*lane, key, id).unwrap());
        }
        // In this mode a first fragment shows its ports, and must still keep out of its flow's rule.
        for (mode, flows) in [("normal", &flows[..]), ("nx-match", &flows[..1])] {
            ovs.ofctl(&format!("-O OpenFlow10 set-frags s1 {mode}")).unwrap();
            ovs.appctl("revalidator/purge").unwrap();
            let before: Vec<_> =
                (0..).zip(&ruled).map(|(id, &(lane, _))| bridge.counter(Cookie::Count { lane, id })).collect();
            let counted = send(&a, &b, flows, 100);
            sent.merge(&counted);
            assert_eq!(b.wait_for(sent.total.packets), sent);
            ovs.appctl("revalidator/purge").unwrap();
            for ((id, &(lane, key)), before) in (0..).zip(&ruled).zip(before) {
                let truth = counted.flows.iter().filter(|(flow, _)| rule_key(lane, flow) == key);
                let growth = bridge.counter(Cookie::Count { lane, id }).bytes - before.bytes;
                assert_eq!(growth, truth.map(|(_, count)| count.bytes).sum::<u64>(), "{mode}, lane {lane}, {key:?}");
            }
        }
        assert_eq!(bridge.samples().len(), 3 * 16);
        assert_eq!(bridge.flows((7, u64::MAX))[0].counters.packets, sent.total.packets);
    });
}

#[test]
fn bytes_are_sampled_without_bias_at_every_size() {
    with_open_vswitch(|lab, ovs| {
        let mut bridge = RealBridge::new(lab, ovs, "s1");
        let (a, b) = (ovs.host("s1", "a").unwrap(), ovs.host("s1", "b").unwrap());
        let rate = 2000;
        let pipeline =
            bridge.compile(&SwitchOptions::default(), &accounting(&[("src", Unit::Bytes, rate)], Dedup::Edge));
        bridge.install(&pipeline);
        let sizes = [80, 127, 128, 300, 1023, 1024, 1514];
        let mut traffic = Traffic::default();
        for size in sizes {
            let packets = 400 * rate as u32 / u32::from(size);
            traffic.add(&a, &b, Flow::numbered(size).size(size), packets, Duration::ZERO..Duration::from_secs(10));
        }
        let sender = traffic.play().unwrap();
        let sent: Tally = std::thread::scope(|scope| {
            let sending = scope.spawn(|| sender.finish().unwrap());
            while !sending.is_finished() {
                bridge.samples();
            }
            sending.join().unwrap()
        });
        let received = b.wait_for(sent.total.packets);
        for size in sizes {
            let draws = bridge.samples().iter().filter(|(_, sample)| sample.length == u32::from(size));
            let weights: Vec<f64> = draws.map(|(draw, sample)| draw.weight(Unit::Bytes, sample.length)).collect();
            let (estimate, truth) = (weights.iter().sum::<f64>(), received.flows[&Flow::numbered(size).key()].bytes);
            let deviation = weights.iter().map(|weight| weight * weight).sum::<f64>().sqrt();
            assert!((estimate - truth as f64).abs() < 5.0 * deviation, "{size}: {estimate} for {truth}");
            assert!((0.65..1.35).contains(&(weights[0] / rate as f64)), "{size}: {}", weights[0]);
        }
    });
}

#[test]
fn packets_leave_as_they_came_after_every_single_change_and_after_the_lease() {
    with_open_vswitch(|lab, ovs| {
        let mut bridge = RealBridge::new(lab, ovs, "s1");
        let (a, b) = (ovs.host("s1", "a").unwrap(), ovs.host("s1", "b").unwrap());
        ovs.set_rules("s1", &["actions=resubmit(,253),b"]).unwrap();
        let leased = Accounting { lease: Some(1), ..accounting(&[("src", Unit::Bytes, 1)], Dedup::Vlan) };
        let pipeline = bridge.compile(&with_trunks(&["9"]), &leased);
        let mut sent = Tally::default();
        let mut step_through = |bridge: &mut RealBridge, changes: Vec<Body>| {
            for change in changes {
                bridge.send(vec![change.clone()]);
                ovs.appctl("revalidator/purge").unwrap();
                sent.merge(&send(&a, &b, &[Flow::numbered(1), Flow::numbered(2).ipv6().tagged(0x4007)], 1));
                assert_eq!(b.wait_for(sent.total.packets), sent, "after {change:?}");
            }
        };
        let changes = pipeline.difference(&bridge.held());
        step_through(&mut bridge, changes);

        wait_until("the lease is over", || bridge.held().rules.iter().all(|rule| rule.hard_timeout == 0)).unwrap();
        let samples = bridge.samples().len();
        step_through(&mut bridge, vec![Body::BarrierRequest]);
        assert_eq!(bridge.samples().len(), samples);

        let changes = removal(&bridge.held());
        step_through(&mut bridge, changes);
    });
}
