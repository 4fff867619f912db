//! A flood of one-packet flows, against a root and an agent with the settings of a live one.

use std::net::Ipv4Addr;
use std::time::Duration;

use flowpick_detect::{Detection, FlowKey, SwitchStatus, Unit};
use flowpick_packet::Headers;
use flowpick_pipeline::SwitchOptions;

use super::Network;
use crate::Topology;

const TICK: Duration = Duration::from_millis(10);
const A_SECOND: usize = 100;
/// For ten seconds, which makes three million.
const FLOWS_A_TICK: u32 = 3000;

fn packet(number: u32, length: u32) -> Headers {
    let [_, port, high, low] = number.to_be_bytes();
    let (src, dst) = (Ipv4Addr::new(198, 18, high, low).into(), Ipv4Addr::new(198, 19, 0, 1).into());
    Headers::new(FlowKey::new(src, dst, FlowKey::TCP, port.into(), 443), length)
}

/// The agent's status after each tick. Flows 0 to 9 are large, and begin only when the flood is in full swing.
fn flood(network: &mut Network) -> Vec<SwitchStatus> {
    let mut tick = |number: u32| {
        let start = network.now;
        for index in 0..FLOWS_A_TICK {
            let now = start + TICK * (index + 1) / FLOWS_A_TICK;
            assert!(network.packet(now, &packet(0x1_0000 + number * FLOWS_A_TICK + index, 60)).is_some());
            if number >= 300 && index < 600 {
                network.packet(now, &packet(index % 10, 60));
            }
        }
        network.stations[0].agent.as_ref().unwrap().status()
    };
    (0..1000).map(&mut tick).collect()
}

#[test]
fn three_million_one_packet_flows_stay_within_the_budgets_and_hide_no_large_flow() {
    for unit in [Unit::Bytes, Unit::Packets] {
        let mut detection = Detection::default();
        detection.monitors.iter_mut().for_each(|monitor| monitor.unit = unit);
        let mut network = Network::new(&detection, &SwitchOptions::default(), Topology::Single, 1, 1).unwrap();
        network.stations[0].options.every_packet = false;
        // The worst start: in a silence the sampler opens as wide as it goes.
        let started = network.start().unwrap();
        network.advance(started + Duration::from_secs(5));
        let ticks = flood(&mut network);

        let busiest = |of: fn(&SwitchStatus) -> u64| {
            let seconds = ticks.iter().zip(&ticks[A_SECOND..]).map(|(start, end)| of(end) - of(start));
            seconds.max().unwrap()
        };
        let (budget, changes) = (u64::from(detection.sample_budget), busiest(|status| status.rule_changes));
        let (first, later) = (ticks[A_SECOND].samples, busiest(|status| status.samples));
        println!("by {unit}: {first} samples in the first second, then {later} at most, and {changes} rule changes");
        assert!(changes <= detection.rule_changes.into() && ticks.iter().all(|status| status.rules <= detection.rules));
        // Until the switch has taken a new rate, it samples at the old one.
        assert!(first <= 5 * budget);
        let settled =
            ticks[A_SECOND / 2..].windows(A_SECOND + 1).map(|second| second[A_SECOND].samples - second[0].samples);
        assert!(settled.max().unwrap() <= budget * 5 / 4);

        let now = network.now;
        let view = network.root().unwrap().view(now, "elephants", 20).unwrap();
        let large: Vec<_> = view.flows.iter().filter(|flow| flow.large).collect();
        assert!(large.len() == 10 && large.iter().all(|flow| flow.counted && flow.key.sport == Some(0)), "{large:?}");
    }
}
