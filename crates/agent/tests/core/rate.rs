//! `--rate auto`.

use flowpick_detect::Detection;
use flowpick_model::Profile;

use crate::bench::{Bench, assert_near};

/// The samples that are taken while this many flows send 1,000 packets a second each.
fn samples(bench: &mut Bench, flows: u32, milliseconds: u32) -> u64 {
    let before = bench.agent.status().samples;
    bench.traffic(0..flows, milliseconds);
    bench.agent.status().samples - before
}

#[test]
fn five_hundred_packets_at_once_are_all_taken() {
    let mut bench = Bench::up(Detection::default());
    bench.traffic(0..500, 1);
    bench.wait(1000);
    assert!((0..500).all(|number| bench.tally(number).volume() == bench.sent(number)));
}

#[test]
fn the_rate_follows_a_flood_and_a_trickle_without_bias() {
    for every_packet in [true, false] {
        let mut bench = Bench::new(Detection::default(), Profile::default());
        bench.options.every_packet = every_packet;
        let mut bench = bench.started();
        bench.wait(3000);
        assert_eq!(bench.agent.status().rate, if every_packet { 1 } else { 1024 });

        // The switch needs a tenth of a second to take a new rate, and until then samples at the old one.
        assert!(samples(&mut bench, 50, 1000) < 15_000);
        assert!((1200..=5000).contains(&samples(&mut bench, 50, 2000)), "2,000 a second is the budget");
        samples(&mut bench, 2, 5000);
        assert!((1200..=5000).contains(&samples(&mut bench, 2, 2000)));
        bench.wait(1000);
        assert_near(bench.totals().volume, bench.truth.values().sum::<u64>() as f64, 0.03);
        assert_eq!(bench.missing_slots(), 0);
    }
}
