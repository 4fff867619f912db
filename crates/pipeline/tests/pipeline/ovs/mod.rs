//! Against real Open vSwitch.

mod accounting;
mod marks;
mod survey;

use std::time::Duration;

use flowpick_lab::{Flow, Host, Lab, OpenVswitch, Tally, Traffic, or_skip};

fn with_open_vswitch(test: impl FnOnce(&Lab, &OpenVswitch)) {
    let Some(lab) = Lab::for_test() else { return };
    let Some(ovs) = or_skip(lab.open_vswitch()) else { return };
    test(&lab, &ovs);
}

/// Sends `packets` of each flow, and returns what was sent.
fn send(from: &Host, to: &Host, flows: &[Flow], packets: u32) -> Tally {
    let mut traffic = Traffic::default();
    for &flow in flows {
        traffic.add(from, to, flow, packets, Duration::ZERO..Duration::from_millis(packets.into()));
    }
    traffic.play().unwrap().finish().unwrap()
}
