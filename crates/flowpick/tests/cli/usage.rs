//! Wrong usage ends with status 2 and says what would be right, before anything is touched.

use crate::harness::{command, finish, flowpick};

#[test]
fn every_command_has_help_with_an_example() {
    for name in ["run", "agent", "aggregator", "top", "replay", "eval", "sample", "check-config", "detach"] {
        let help = flowpick(&format!("{name} --help"), b"").succeeded().stdout;
        assert!(help.split("Example").nth(1).is_some_and(|rest| rest.contains(&format!("flowpick {name}"))), "{help}");
    }
}

#[test]
fn what_is_missing_or_senseless_is_named() {
    for (words, parts) in [
        ("run", &["no switch", "--ovs-bridge"][..]),
        ("detach", &["no switch"]),
        ("run --ovs-bridge s1 --algorithm exact", &["--algorithm", "replay"]),
        ("run --switch udp:127.0.0.1:1", &["--switch", "tcp:"]),
        ("run --ovs-bridge s1 --treshold 1%", &["--threshold"]),
        ("run --ovs-bridge s1 --log verbose", &["--log", "debug"]),
        ("run --ovs-bridge s1 --token-file /dev/null", &["--token-file", "empty"]),
        ("agent --ovs-bridge s1 --parent root", &["--etcd"]),
        ("agent --ovs-bridge s1 --etcd 127.0.0.1:1", &["--parent"]),
        ("agent --ovs-bridge s1,s2 --etcd 127.0.0.1:1 --parent root", &["--ovs-bridge", "one bridge"]),
        ("aggregator --etcd 127.0.0.1:1", &["--group"]),
        ("aggregator --etcd 127.0.0.1:1 --group a --parent a", &["--parent", "its own parent"]),
        ("top --listen none", &["--api"]),
        ("replay - --monitor elephant", &["--monitor", "did you mean \"elephants\""]),
        ("replay - --topology ring:3", &["--topology", "chain:"]),
        ("replay - --config absent.toml", &["absent.toml", "No such file"]),
        ("sample --ovs-bridge s1 --pcap - --monitor-port 3", &["--pcap", "--monitor-port"]),
    ] {
        let outcome = flowpick(words, b"");
        outcome.assert_failed(2, parts);
        assert_eq!(outcome.stdout, "", "{words}");
    }
}

#[test]
fn a_wrong_variable_is_named() {
    let outcome = finish(command("replay -").env("FLOWPICK_WINDOW", "soon"), b"");
    assert_eq!(
        (outcome.code, &*outcome.stderr),
        (Some(2), "error: FLOWPICK_WINDOW: \"soon\" is not a window\n  help: write a time, such as 5s, 500ms or 10m\n")
    );
}
