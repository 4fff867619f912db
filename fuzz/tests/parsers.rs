//! Each target on its seeds, on seeded damage to them, and on what the fuzzer has found.

use std::fs;
use std::panic::catch_unwind;
use std::path::Path;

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

#[test]
fn what_the_fuzzer_found_does_no_harm() {
    let findings = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("findings")).unwrap();
    for path in findings.map(|entry| entry.unwrap().path()) {
        let target = TARGETS.iter().find(|target| path.extension().is_some_and(|end| end == target.name));
        let check = target.unwrap_or_else(|| panic!("{path:?} is not named for a target")).check;
        assert!(catch_unwind(|| check(&fs::read(&path).unwrap())).is_ok(), "{path:?}");
    }
}
