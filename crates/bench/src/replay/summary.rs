//! Updates of a [`Summary`] beside those of the heavykeeper crate's three sketches, on the same keys.

use std::cmp::Reverse;
use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use flowpick_detect::{FlowKey, FlowMap, Summary, Tally};
use flowpick_packet::Capture;
use heavykeeper::{BucketedTopK, CuckooTopK, TopK};

use super::backbone;
use crate::spread::Spread;
use crate::usage::verdict;

pub(crate) const RUNS: u8 = 15;
const KEYS: usize = 5_000_000;
const TOP: usize = 100;
/// That of each sub-interval of a long window.
const CAPACITY: usize = 2048;
/// As in the crate's own benchmark.
const WIDTH: usize = 4096;
const DEPTH: usize = 4;
const DECAY: f64 = 0.9;

/// Adds each key once, and lists the largest flows.
type Sketch = fn(&[FlowKey]) -> Vec<FlowKey>;

/// The three have the same methods, and no trait in common.
macro_rules! heavykeeper {
    ($kind:ident) => {
        (concat!("heavykeeper ", stringify!($kind)), |keys| {
            let mut sketch = $kind::<FlowKey>::new(TOP, WIDTH, DEPTH, DECAY);
            keys.iter().for_each(|key| sketch.add(key, 1));
            sketch.list().into_iter().map(|node| node.item).collect()
        })
    };
}

const SKETCHES: [(&str, Sketch); 4] =
    [("flowpick Summary", ours), heavykeeper!(TopK), heavykeeper!(BucketedTopK), heavykeeper!(CuckooTopK)];

fn ours(keys: &[FlowKey]) -> Vec<FlowKey> {
    let mut summary = Summary::new(CAPACITY);
    keys.iter().for_each(|key| summary.add(*key, Tally::count(1.0)));
    largest(summary.flows.iter().map(|(key, kept)| (*key, kept.tally.volume() as u64)))
}

fn largest(counts: impl Iterator<Item = (FlowKey, u64)>) -> Vec<FlowKey> {
    let mut counts: Vec<_> = counts.collect();
    counts.sort_unstable_by_key(|(key, count)| (Reverse(*count), *key));
    counts.into_iter().take(TOP).map(|(key, _)| key).collect()
}

fn keys(capture: Option<&Path>) -> Result<Vec<FlowKey>> {
    let Some(path) = capture else {
        return Ok(backbone(60).filter_map(|(_, headers)| headers.key).take(KEYS).collect());
    };
    let keys = Capture::open(path)?.filter_map(|packet| packet.map(|(_, headers)| headers.key).transpose());
    Ok(keys.take(KEYS).collect::<Result<_, _>>()?)
}

pub(crate) fn run(runs: u8, capture: Option<&Path>) -> Result<()> {
    let keys = keys(capture)?;
    ensure!(!keys.is_empty(), "the capture has no IP packets");
    let mut exact = FlowMap::<u64>::default();
    keys.iter().for_each(|key| *exact.entry(*key).or_default() += 1);
    let truth = largest(exact.iter().map(|(key, count)| (*key, *count)));
    // A flow that ties with the last of them is as right as that one.
    let least = truth.last().map_or(0, |key| exact[key]);
    println!("summary: {} five-tuples of {} flows", keys.len(), exact.len());

    println!("{:<26} {:>18} {:>16}", "", "updates a second", "recall, top 100");
    let measure = |(_, sketch): (&str, Sketch)| {
        let start = Instant::now();
        let listed = sketch(&keys);
        let speed = keys.len() as f64 / start.elapsed().as_secs_f64();
        (speed, listed.iter().filter(|key| exact[*key] >= least).count() as f64 / truth.len() as f64)
    };
    // They take turns, since a shared machine's speed changes from one second to the next.
    let rounds: Vec<_> = (0..runs).map(|_| SKETCHES.map(measure)).collect();
    let mut results = Vec::new();
    for (place, (name, _)) in SKETCHES.into_iter().enumerate() {
        let (speeds, recalls) = rounds.iter().map(|round| round[place]).unzip();
        let (speed, recall) = Spread::of(speeds).zip(Spread::of(recalls)).context("there was no run")?;
        println!("{name:<26} {:>10.1} million {:>15.0}%", speed.median / 1e6, recall.median * 100.0);
        results.push((name, speed.median, recall.median));
    }
    let (_, our_speed, our_recall) = results.remove(0);
    for (name, speed, recall) in results {
        let (ratio, as_good) = (our_speed / speed, our_recall >= recall);
        let [target, goal] = [1.0, 2.0].map(|bar| verdict(as_good && ratio >= bar));
        println!("{ratio:.2} times as fast as {name}; at no worse recall, target 1: {target}; goal 2: {goal}");
    }
    Ok(())
}
