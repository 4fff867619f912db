//! Each target on its seeds, and on seeded damage to them.

use std::panic::catch_unwind;

use flowpick_fuzz::TARGETS;
use rand::prelude::*;
use rand::rngs::SmallRng;

const EDGES: [&[u8]; 8] = [
    &[0],
    &[0xff],
    &[0x80],
    &[0xff; 4],
    &[0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0x7f],
    b"-",
    b"e99",
    b"99999999999",
];

fn damage(random: &mut SmallRng, mut bytes: Vec<u8>) -> Vec<u8> {
    for _ in 0..random.random_range(1..4) {
        let start = random.random_range(0..=bytes.len());
        let edge = EDGES[random.random_range(0..EDGES.len())];
        let (new, replaced) = match random.random_range(0..8) {
            0 => (Vec::new(), random.random_range(1..100)),
            1 => (edge.to_vec(), 0),
            2..5 => (edge.to_vec(), edge.len()),
            _ => (vec![random.random()], 1),
        };
        bytes.splice(start..bytes.len().min(start + replaced), new);
    }
    bytes
}

#[test]
fn every_seed_is_taken_and_no_damage_to_one_does_harm() {
    for target in TARGETS {
        let seeds = (target.seeds)();
        let taken = seeds.iter().filter(|seed| (target.check)(seed)).count();
        // A plan that is a difference means nothing alone.
        assert!(taken == seeds.len() || target.name == "grpc" && taken > seeds.len() / 2, "{}: {taken}", target.name);

        let mut random = SmallRng::seed_from_u64(1);
        let cases = if target.name == "cores" { 1000 } else { 10_000 };
        let mut taken = 0;
        for _ in 0..cases {
            let seed = seeds[random.random_range(0..seeds.len())].clone();
            let input = damage(&mut random, seed);
            let outcome = catch_unwind(|| (target.check)(&input));
            taken += u32::from(outcome.unwrap_or_else(|_| panic!("{} fails on {input:02x?}", target.name)));
        }
        println!("{}: {} seeds; {taken} of {cases} damaged inputs taken", target.name, seeds.len());
        assert!(0 < taken && taken < cases, "the damage to {} is too much or too little", target.name);
    }
}
