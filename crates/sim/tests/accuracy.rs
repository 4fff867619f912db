//! The claims of the docs' table, on generated backbone traffic and on a real capture.

use std::path::Path;
use std::time::Duration;

use flowpick_detect::{Detection, SampleRate, Timestamp};
use flowpick_packet::{Capture, Headers};
use flowpick_pipeline::SwitchOptions;
use flowpick_sim::backbone::Backbone;
use flowpick_sim::{Evaluation, ReplayOptions, Row, Topology};

/// `pick`, `paper`, `hold` and `samples`.
fn evaluate(rate: u64, packets: impl Iterator<Item = (Timestamp, Headers)>) -> [Row; 4] {
    let detection = Detection { rate: SampleRate::OneIn(rate), ..Detection::default() };
    let (switch, topology) = (SwitchOptions::default(), Topology::Single);
    let options = ReplayOptions { detection, switch, topology, monitor: "elephants".into(), top: 20, seed: 1 };
    let mut evaluation = Evaluation::new(options, false).expect("the defaults are sound");
    packets.for_each(|(time, headers)| evaluation.packet(time, &headers));
    let comparison = evaluation.finish();
    assert!(comparison.large_flows >= 50, "{comparison:#?}");
    comparison.rows.try_into().expect("four algorithms")
}

#[test]
fn pick_halves_the_papers_error_on_a_backbone_with_less_control_traffic() {
    let [pick, paper, hold, samples] = evaluate(102_400, Backbone::new(1, Duration::from_secs(20)));
    assert!(pick.error <= 0.012 && pick.error <= paper.error / 2.0, "{pick:#?} {paper:#?}");
    assert!(pick.peak_rules <= 100 && pick.control_bytes < paper.control_bytes, "{pick:#?} {paper:#?}");
    assert!(pick.within_bounds >= 0.99 && pick.bounds_width < 0.15, "{pick:#?}");
    assert!(hold.error < paper.error && paper.error < samples.error, "{hold:#?} {paper:#?} {samples:#?}");
    assert!(hold.peak_rules > 1000 && samples.peak_rules == 0);
}

#[test]
fn pick_is_no_worse_than_the_paper_in_a_data_centre() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/data/datacentre.pcap.gz");
    if !path.exists() {
        return flowpick_lab::skip("../shared/data is absent");
    }
    let [pick, paper, _, samples] = evaluate(4096, Capture::open(&path).unwrap().map(Result::unwrap));
    assert!(pick.error <= paper.error && pick.error <= 0.4 * samples.error, "{pick:#?} {paper:#?} {samples:#?}");
    assert!(pick.within_bounds >= 0.99, "{pick:#?}");
}
