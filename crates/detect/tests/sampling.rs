//! Bounds and thinning, against traffic whose true volume is known.

use std::net::Ipv4Addr;

use flowpick_detect::{Algorithm, Detection, FlowKey, Kept, SampleRate, Tally, Totals, bounds, paper_warning, thin};
use proptest::prelude::*;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..ProptestConfig::with_cases(40) })]

    /// The flow gets its rule after `patience` samples, and the rate changes halfway.
    #[test]
    fn bounds_hold_99_flows_in_100(packets in 1..1500u32, rates in (1..200_000u32, 1..200_000u32), patience in 1..60u32, seed: u64) {
        let mut rng = SmallRng::seed_from_u64(seed);
        let totals = Totals { weight: f64::from(rates.0.max(rates.1)), ..Totals::default() };
        let mut held = 0;
        for _ in 0..2000 {
            let (mut truth, mut tally, mut samples) = (0.0, Tally::default(), 0);
            for packet in 0..packets {
                let size = f64::from(rng.random_range(64..=1514));
                let probability = (size / f64::from(if packet < packets / 2 { rates.0 } else { rates.1 })).min(1.0);
                truth += size;
                if samples >= patience {
                    tally += Tally::count(size);
                } else if rng.random_bool(probability) {
                    tally += Tally::sample(size, probability);
                    samples += 1;
                }
            }
            let (low, high) = bounds(&Kept { tally, evicted: 0.0 }, &totals);
            prop_assert!(low <= tally.volume() && tally.volume() <= high);
            held += u32::from(low <= truth && truth <= high);
        }
        prop_assert!(held >= 1980, "{held} of 2000");
    }
}

#[test]
fn bounds_match_the_tables_for_a_poisson_count() {
    // Exact limits for 10 events: 22.8 at three standard deviations above, and 1.9 at four below.
    let tally = Tally { sampled: 10_000.0, variance: 10_000_000.0, ..Tally::default() };
    let (low, high) = bounds(&Kept { tally, evicted: 0.0 }, &Totals { weight: 1000.0, ..Totals::default() });
    assert!((1700.0..2100.0).contains(&low) && (22_500.0..24_000.0).contains(&high), "{low}..{high}");
}

#[test]
fn thinning_keeps_counted_flows_exactly_and_the_rest_without_bias() {
    let key =
        |port| FlowKey::new(Ipv4Addr::new(198, 18, 0, 1).into(), Ipv4Addr::new(198, 18, 0, 2).into(), 17, port, 9);
    let mut flows: Vec<_> = (0..200).map(|port| (key(port), Tally::sample(f64::from(1 + port % 20), 1.0))).collect();
    flows.push((key(1000), Tally::count(3.0)));
    let mut rng = SmallRng::seed_from_u64(2);
    let (rounds, mut sum, mut squares, mut claimed) = (20_000, 0.0, 0.0, 0.0);
    for _ in 0..rounds {
        let mut thinned = flows.clone();
        thin(&mut thinned, 30, |flow| *flow == key(0), &mut rng);
        assert_eq!(thinned.len(), 32);
        assert!(thinned.contains(&flows[0]) && thinned.contains(&flows[200]));
        let tally = thinned.iter().find(|(flow, _)| *flow == key(9)).map(|(_, tally)| *tally).unwrap_or_default();
        sum += tally.sampled;
        squares += (tally.sampled - 10.0).powi(2);
        claimed += tally.variance;
    }
    assert!((sum / f64::from(rounds) - 10.0).abs() < 0.6, "mean {}", sum / f64::from(rounds));
    assert!((claimed / squares - 1.0).abs() < 0.05, "variance claimed {claimed}, seen {squares}");
}

#[test]
fn the_papers_conditions_warn_of_too_thin_a_rate() {
    let warning = |algorithm, rate, total| {
        let detection = Detection { algorithm, rate: SampleRate::OneIn(rate), ..Detection::default() };
        paper_warning(&detection, &detection.monitors[1], total)
    };
    // 0.5% of 1.5 GB is 75 samples at this rate, and of 150 MB it is 7.3, under the 9 that the paper asks for.
    assert_eq!(warning(Algorithm::Paper, 102_400, 1.5e9), None);
    assert!(warning(Algorithm::Pick, 102_400, 1.5e8).unwrap().contains("--rate 83334 or less"));
    // With t at 0.2%, the margin of 0.3% needs 25 samples.
    assert_eq!(warning(Algorithm::Pick, 102_400, 4e8), None);
    assert!(warning(Algorithm::Paper, 102_400, 4e8).is_some());
    assert_eq!(warning(Algorithm::Pick, 1, 100.0), None);
}
