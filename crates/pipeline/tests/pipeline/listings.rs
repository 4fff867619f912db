//! The rules as an operator would read them.

use flowpick_detect::{Dedup, Detection, SampleRate, Unit};
use flowpick_pipeline::{Sampler, SwitchOptions, preview};

use crate::session::with_trunks;

fn listing(sampler: Sampler, unit: Unit, rate: u64, dedup: Dedup) -> String {
    let mut detection = Detection { rate: SampleRate::OneIn(rate), dedup, ..Detection::default() };
    detection.monitors.iter_mut().for_each(|monitor| monitor.unit = unit);
    preview(&detection, &SwitchOptions { sampler, ..with_trunks(&["uplink"]) }).unwrap().to_string()
}

#[test]
fn open_vswitch() {
    insta::assert_snapshot!("ovs_by_bytes", listing(Sampler::Auto, Unit::Bytes, 16_384, Dedup::Edge));
    insta::assert_snapshot!("ovs_with_marks", listing(Sampler::Ovs, Unit::Packets, 100, Dedup::Vlan));
}

#[test]
fn standard_switch() {
    insta::assert_snapshot!("select_with_marks", listing(Sampler::Select, Unit::Packets, 1_000_000, Dedup::Vlan));
    insta::assert_snapshot!("round_robin_by_bytes", listing(Sampler::RoundRobin, Unit::Bytes, 3840, Dedup::Edge));
    insta::assert_snapshot!("checksum", listing(Sampler::Checksum, Unit::Packets, 8192, Dedup::None));
}
