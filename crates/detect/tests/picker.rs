use std::collections::BTreeSet;
use std::net::Ipv4Addr;

use flowpick_detect::{Algorithm, Detection, FlowKey, Monitor, Picker, Timestamp, Unit};
use proptest::prelude::*;

fn key(port: u16) -> FlowKey {
    FlowKey::new(Ipv4Addr::new(198, 18, 0, 1).into(), Ipv4Addr::new(198, 18, 0, 2).into(), FlowKey::TCP, port, 80)
}

fn at(millis: u64) -> Timestamp {
    Timestamp::from_millis(1_700_000_000_000 + millis)
}

/// Shows the picker one sample of each flow, and returns the flows that then have rules.
fn show(picker: &mut Picker, millis: u64, samples: &[(u16, f64)]) -> Vec<u16> {
    samples.iter().for_each(|(port, volume)| picker.sampled(at(millis), 0, key(*port), *volume));
    picker.pick(at(millis));
    picker.suspects().iter().map(|(_, key)| key.sport).collect()
}

#[test]
fn a_rule_leaves_only_for_a_clearly_better_flow() {
    let mut picker = Picker::new(&Detection { rules: 2, ..Detection::default() });
    assert_eq!(show(&mut picker, 0, &[(1, 1000.0), (2, 100.0), (3, 50.0)]), [1, 2]);
    assert_eq!(show(&mut picker, 0, &[(4, 105.0)]), [1, 2]);
    assert_eq!(show(&mut picker, 0, &[(4, 400.0)]), [1, 4]);
    assert_eq!(show(&mut picker, 60_000, &[]), [1, 4], "idle flows keep their rules");
    assert_eq!(show(&mut picker, 60_000, &[(5, 10.0)]), [5, 1], "until any live flow needs one");
}

#[test]
fn a_short_burst_takes_a_steady_flows_rule_only_while_samples_are_prompt() {
    for (prompt, holder) in [(true, 2), (false, 1)] {
        let mut picker = Picker::new(&Detection { rules: 1, ..Detection::default() });
        picker.set_prompt(prompt);
        show(&mut picker, 0, &[(1, 100.0)]);
        for millis in (500..=5000).step_by(500) {
            picker.counted(at(millis), 0, key(1), 500.0);
            assert_eq!(show(&mut picker, millis, &[(9, 0.01); 100]), [1]);
        }
        assert_eq!(show(&mut picker, 5000, &[(2, 1500.0)]), [holder]);
    }
}

#[test]
fn the_paper_gives_a_rule_while_a_flow_is_above_the_suspect_share() {
    let mut picker = Picker::new(&Detection::defaults_for(Algorithm::Paper));
    assert_eq!(show(&mut picker, 0, &[(1, 99_600.0), (2, 210.0), (3, 190.0)]), [1, 2]);
    picker.counted(at(100), 0, key(1), 10_000.0);
    assert_eq!(show(&mut picker, 100, &[]), [1]);
}

#[test]
fn hold_keeps_every_sampled_flow_until_the_interval_ends() {
    let mut picker = Picker::new(&Detection::defaults_for(Algorithm::Hold));
    let samples: Vec<(u16, f64)> = (0..3000).map(|port| (port, 1.0)).collect();
    assert_eq!(show(&mut picker, 4900, &samples).len(), 3000);
    assert_eq!(show(&mut picker, 5000, &[]), [0; 0]);
    assert_eq!(show(&mut picker, 5010, &[(7, 1.0)]), [7]);
}

fn two_lanes(rules: u32, rule_changes: u32) -> Detection {
    let mut detection = Detection { rules, rule_changes, ..Detection::default() };
    detection.monitors.push(Monitor { name: "small".into(), unit: Unit::Packets, ..detection.monitors[0].clone() });
    detection
}

#[test]
fn lanes_share_the_rules_and_lend_what_they_do_not_need() {
    let mut picker = Picker::new(&two_lanes(10, 250));
    let held = |picker: &Picker| [0, 1].map(|lane| picker.suspects().iter().filter(|(of, _)| *of == lane).count());
    let mut run = |millis: std::ops::Range<u64>, flows: [u16; 2]| {
        for millis in millis {
            for (lane, flows) in flows.into_iter().enumerate() {
                (0..flows).for_each(|port| picker.sampled(at(millis), lane, key(port), 1.0));
            }
            picker.pick(at(millis));
        }
        held(&picker)
    };
    assert_eq!(run(0..5, [50, 2]), [8, 2]);
    assert_eq!(run(5..10, [50, 50]), [5, 5]);
}

proptest! {
    #[test]
    fn rules_and_changes_stay_within_their_budgets(
        samples in prop::collection::vec((0..30u64, 0..2usize, 0..200u16, 1.0..1e6f64), 0..1000),
        rules in 0..30u32,
        rule_changes in 1..60u32,
        algorithm in prop_oneof![Just(Algorithm::Pick), Just(Algorithm::Paper)],
    ) {
        let mut picker = Picker::new(&Detection { algorithm, ..two_lanes(rules, rule_changes) });
        let (mut millis, mut held, mut changes) = (0, BTreeSet::new(), Vec::new());
        for (wait, lane, port, volume) in samples {
            millis += wait;
            picker.sampled(at(millis), lane, key(port), volume);
            let changed = picker.pick(at(millis));
            let next: BTreeSet<_> = picker.suspects().into_iter().collect();
            prop_assert_eq!(changed, next != held);
            changes.extend(next.symmetric_difference(&held).map(|_| millis));
            prop_assert!(next.len() <= rules as usize);
            prop_assert!(changes.iter().filter(|made| millis - **made < 1000).count() <= rule_changes as usize);
            held = next;
        }
    }
}
