//! Traffic for the tests.

use std::time::{Duration, Instant};

use flowpick_lab::{Flow, Host, Tally, Traffic};

pub fn seconds(seconds: u32) -> Duration {
    Duration::from_secs(seconds.into())
}

/// Flows 1 to `count`, with frames from the largest size down to about 600 bytes.
pub fn large_flows(count: u16) -> Vec<Flow> {
    (0..count).map(|index| Flow::numbered(index + 1).size(1514 - index % 12 * 83)).collect()
}

/// Flows from 1000 on, with frames of 100 to 1,400 bytes.
pub fn small_flows(count: u16) -> Vec<Flow> {
    (0..count).map(|index| Flow::numbered(1000 + index).size(100 + index % 14 * 100)).collect()
}

/// 150,000 packets in 10 s: half in twelve large flows, of which four start late, and half in 5,000 small ones.
///
/// Each large flow is split evenly over the sources.
pub fn twelve_large_flows(sources: &[&Host], to: &Host, dress: impl Fn(Flow) -> Flow) -> Traffic {
    let mut traffic = Traffic::default();
    for (flow, start) in large_flows(12).into_iter().zip([0, 0, 2, 0, 0, 3, 0, 0, 4, 0, 0, 5]) {
        for from in sources {
            traffic.add(from, to, dress(flow), 6250 / sources.len() as u32, seconds(start)..seconds(10));
        }
    }
    for (flow, from) in small_flows(5000).into_iter().zip(sources.iter().cycle()) {
        traffic.add(from, to, dress(flow), 15, seconds(0)..seconds(10));
    }
    traffic
}

/// Plays the traffic, and asserts that every frame reaches `to` as it was sent. Returns the tally of those frames.
#[track_caller]
pub fn deliver(traffic: Traffic, to: &Host) -> Tally {
    let (mut expected, start) = (to.received(), Instant::now());
    let sent = traffic.play().and_then(|sender| sender.finish()).expect("the traffic is sent");
    // A busy machine stretches the timetable, and a figure measured then is for slower traffic.
    println!("sent {} frames in {:.1} s", sent.total.packets, start.elapsed().as_secs_f32());
    expected.merge(&sent);
    assert_eq!(to.wait_for(expected.total.packets), expected, "frames were lost or changed");
    sent
}
