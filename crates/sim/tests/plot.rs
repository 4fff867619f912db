use flowpick_sim::plot::{Curve, Reference, Score, accuracy, cost, error_by_rules};

fn score(algorithm: &str, error: f64, control_bytes_per_second: f64, peak_rules: u64) -> Score {
    let algorithm = algorithm.to_owned();
    Score { algorithm, error, missed: error / 2.0, false_alarms: 0.0, control_bytes_per_second, peak_rules }
}

fn scores() -> [Score; 3] {
    [score("pick", 0.0092, 240e3, 100), score("hold", 0.007, 1410e3, 7012), score("samples", 0.114, 317e3, 0)]
}

#[track_caller]
fn assert_shows(svg: &str, labels: &[&str]) {
    for label in labels {
        assert!(svg.lines().any(|line| line == *label), "no {label:?} in {svg}");
    }
}

#[test]
fn bars_are_labelled_with_their_values() {
    assert_shows(&accuracy(&scores()).unwrap(), &["pick", "samples", "missed flows", "0.92%", "0.46%", "11.4%"]);
    assert_shows(&cost(&scores()).unwrap(), &["hold", "240", "1,410", "7,012", "1,000", "0"]);
}

#[test]
fn curves_and_references_are_named() {
    let curves = [Curve { algorithm: "pick".into(), points: vec![(200, 0.005), (25, 0.04)] }];
    let references = [Reference { label: "samples".into(), error: 0.075 }];
    assert_shows(&error_by_rules(&curves, &references).unwrap(), &["pick", "25", "200", "samples: 7.5%"]);
}

#[test]
fn missing_numbers_still_give_a_figure() {
    assert_shows(&accuracy(&[score("a<b", f64::NAN, 0.0, 0)]).unwrap(), &["a&lt;b", "n/a"]);
    assert_shows(&cost(&[score("pick", 0.0, f64::INFINITY, 0)]).unwrap(), &["n/a"]);
    assert_shows(&accuracy(&[]).unwrap(), &["mean error"]);
    let curves = [Curve { algorithm: "pick".into(), points: vec![(0, f64::NAN)] }];
    assert_shows(&error_by_rules(&curves, &[]).unwrap(), &["pick"]);
    assert_shows(&error_by_rules(&[], &[]).unwrap(), &["Error against count rules"]);
}
