//! `flowpick check-config`.

use crate::harness::{flowpick, repository};

#[test]
fn the_example_is_valid_and_its_rules_are_printed() {
    let text = flowpick("check-config examples/flowpick.toml", b"").succeeded().stdout;
    let victims = text.lines().find(|line| line.contains("victims")).expect("the monitor is listed");
    assert!(victims.contains("dst/24/48") && victims.contains("40,000"), "20kpps for 2 s: {victims}");
    assert!(text.lines().any(|line| line.contains("table=250") && !line.starts_with('#')), "{text}");
    assert!(text.contains("sample("), "{text}");
}

#[test]
fn a_file_from_windows_gives_the_same_rules() {
    let plain = std::fs::read_to_string(repository().join("examples/flowpick.toml")).unwrap();
    let windows = format!("\u{feff}{}", plain.replace('\n', "\r\n").replace("10MB", "10 mb").replace("0.5%", "0.5 %"));
    let check = |text: &str| flowpick("check-config /dev/stdin", text.as_bytes()).succeeded().stdout;
    assert_eq!(check(&windows), check(&plain));
}

#[test]
fn a_standard_switch_gets_groups_and_no_extension() {
    let text = flowpick("check-config /dev/stdin", b"switch = 'tcp:192.0.2.1:6653'").succeeded().stdout;
    assert!(text.contains("type=select") && !text.contains("resubmit"), "{text}");
}

#[test]
fn a_bridge_is_shown_as_a_bridge_whatever_the_forwarding_table() {
    let text = flowpick("check-config /dev/stdin", b"ovs-bridge = 's1'\nforward-table = 30").succeeded().stdout;
    assert!(text.contains("sample(") && !text.contains("type=select"), "{text}");
}

#[test]
fn a_mistake_is_named_by_its_line() {
    for (file, parts) in [
        ("rules = 50\nwindow = '1.25s'", &["/dev/stdin:2: window", "100ms"][..]),
        ("ovs-bridge = 's1'\n\nsampler = 'select'", &["/dev/stdin:3: sampler", "Open vSwitch"]),
        ("switch = 'somewhere'", &["/dev/stdin:1: switch", "tcp:"]),
        ("monitor = 'mice'", &["/dev/stdin:1: monitor", "heavy, elephants, bulky"]),
    ] {
        flowpick("check-config /dev/stdin", file.as_bytes()).assert_failed(2, parts);
    }
}
