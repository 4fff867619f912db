//! `ovs-ofctl` must read all that the codec writes, as bytes and as text.

use std::process::Command;
use std::time::Duration;

use flowpick_openflow::*;

use crate::examples;

fn ofctl(arguments: &[&str]) -> Option<String> {
    crate::run(Command::new("ovs-ofctl").args(["-O", "OpenFlow13"]).args(arguments))
}

fn print(bodies: impl IntoIterator<Item = Body>) -> Option<String> {
    let mut bytes = Vec::new();
    bodies.into_iter().for_each(|body| Message::new(7, body).encode_into(&mut bytes).unwrap());
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    ofctl(&["ofp-parse", file.path().to_str().unwrap()])
}

#[test]
fn every_kind_of_message_is_understood() {
    let mut wrong = Vec::new();
    for (body, expected) in examples::messages() {
        let Some(printed) = print([body]) else { return };
        if !printed.contains(expected) || printed.contains("***") {
            wrong.push(format!("expected {expected:?} in {printed:?}"));
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn a_rule_is_shown_as_ovs_ofctl_shows_its_bytes() {
    for (rule, text) in examples::rules() {
        assert_eq!(rule.to_string(), text);
        let stats = FlowStats { rule, duration: Duration::ZERO, counters: Counters::default() };
        let Some(printed) = print([Body::MultipartReply { more: false, reply: Reply::Flows(vec![stats]) }]) else {
            return;
        };
        // `--no-stats` leaves these out, and is not an option of `ofp-parse`.
        let zeros = ["cookie=0x0, ", "duration=0s, ", "table=0, ", "n_packets=0, ", "n_bytes=0, "];
        let line = zeros.iter().fold(printed.lines().nth(1).unwrap().to_owned(), |line, zero| line.replace(zero, ""));
        assert_eq!(line.trim(), text);
    }
}

#[test]
fn a_rules_text_parses_to_the_same_rule_as_its_bytes() {
    let after_xid = |printed: &str| printed.rsplit_once("): ").unwrap().1.to_owned();
    for (rule, _) in examples::rules() {
        let Some(parsed) = ofctl(&["parse-flow", &rule.to_string()]) else { return };
        assert_eq!(after_xid(&parsed), after_xid(&print([Body::FlowMod(FlowMod::add(rule))]).unwrap()));
    }
}

#[test]
fn a_group_is_shown_as_ovs_ofctl_shows_it() {
    let watching = Bucket { watch_port: 3, watch_group: 4, ..Bucket::new(0, vec![Action::output(3)]) };
    for group in [examples::group(), Group { id: 5, kind: GroupKind::FastFailover, buckets: vec![watching] }] {
        let line = format!(" ADD {group}\n");
        let Some(parsed) = ofctl(&["parse-group", &group.to_string()]) else { return };
        assert!(parsed.ends_with(&line), "{parsed}");
        assert!(print([Body::GroupMod(GroupMod::Add(group))]).unwrap().ends_with(&line));
    }
}

#[test]
fn errors_have_the_names_that_ovs_ofctl_gives_them() {
    let codes = (0..14).flat_map(|kind| (0..16).map(move |code| ErrorCode { kind, code }));
    let named: Vec<_> = codes.filter(|code| !code.to_string().contains(' ')).collect();
    let Some(printed) = print(named.iter().map(|&code| Body::Error { code, data: Vec::new() })) else { return };
    let theirs: Vec<_> = printed.lines().filter_map(|line| Some(line.split_once("(xid=0x7): ")?.1)).collect();
    assert_eq!(theirs.len(), named.len());

    let differing: Vec<_> = named.iter().map(ToString::to_string).zip(theirs).filter(|(a, b)| a != b).collect();
    // Open vSwitch takes these from other versions of OpenFlow.
    let renamed = ["MULTIPART", "EXPERIMENTER", "EXP_TYPE", "SLAVE", "OFPTFFC"];
    assert!(differing.iter().all(|(ours, _)| renamed.iter().any(|part| ours.contains(part))), "{differing:?}");
    assert!(named.len() - differing.len() > 100);
}
