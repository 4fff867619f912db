//! Settings as users give them: by flag, by variable, and in files that any editor saved.

use std::ffi::OsString;
use std::time::Duration;

use flowpick_detect::{Detection, Monitor, SampleRate, Threshold, Unit, Window};
use flowpick_settings::{Error, Listen, Scope, Settings, Switches, flags};

fn load(arguments: &str, environment: &[(&str, &str)], file: &[u8]) -> Result<Settings, Error> {
    use Scope::*;
    let folder = tempfile::tempdir().expect("a temporary folder");
    let path = folder.path().join("a.toml");
    std::fs::write(&path, file).expect("a writable folder");
    let scopes = [Detection, Connection, Sampling, Placement, Http, Aggregator, Member, Replica, View, Client];
    let command = clap::Command::new("test").args(flags(&scopes));
    let words =
        ["test", "--config", path.to_str().expect("a plain path")].into_iter().chain(arguments.split_whitespace());
    let environment: Vec<(OsString, OsString)> = environment.iter().map(|(a, b)| (a.into(), b.into())).collect();
    Settings::load(&command.get_matches_from(words), &environment)
}

#[track_caller]
fn assert_refused(outcome: Result<Settings, Error>, parts: &[&str]) {
    let Err(error) = outcome else { panic!("accepted, though {parts:?} was expected") };
    let said = format!("{error}\n{}", error.help().unwrap_or_default());
    assert!(parts.iter().all(|part| said.contains(part)), "{parts:?} is not all in: {said}");
}

#[test]
fn nothing_given_means_the_documented_defaults() {
    let settings = load("", &[("HOME", "/home/op")], b"").unwrap();
    assert_eq!(settings.detection, Detection { elastic_samples: true, elastic_changes: true, ..Detection::default() });
    assert_eq!((&*settings.monitor, settings.top, settings.listen), ("elephants", 20, Listen::Default));
    assert_eq!(settings.data_dir, Some("/home/op/.local/state/flowpick".into()));
    assert!(!settings.has_any(Scope::Detection));
    assert_eq!(load("--by packets", &[], b"").unwrap().detection.monitors[2].threshold, Threshold::Volume(10_000));
}

#[test]
fn a_flag_beats_the_environment_which_beats_the_file() {
    let environment = [("FLOWPICK_RULES", "20"), ("FLOWPICK_RULE_CHANGES", "21"), ("FLOWPICK_RATE", "")];
    let detection = load("--rules 30", &environment, b"rules = 10\nrule-changes = 11\nrate = 12").unwrap().detection;
    assert_eq!((detection.rules, detection.rule_changes, detection.rate), (30, 21, SampleRate::OneIn(12)));
    assert_eq!(load("--switch tcp:h:1", &[], b"ovs-bridge = 's1'").unwrap().switches, Switches::Standard);
}

#[test]
fn a_file_means_the_same_however_it_was_saved() {
    let plain = "bulk = \"20MB\" # café\nsample-budget = 500\nkey = \"src,dst\"\nthreshold = \"1%\"\n";
    let expected = load("--bulk 20000000 --sample-budget 500 --key src,dst --threshold 1%", &[], b"").unwrap();
    let utf16 = |text: String, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    for file in [
        plain.into(),
        format!("\u{feff}{}", plain.replace('\n', "\r\n")).into_bytes(),
        plain.replace('\n', "\r").into_bytes(),
        plain.chars().map(|c| c as u8).collect(),
        utf16(format!("\u{feff}{plain}"), u16::to_le_bytes),
        utf16(format!("\u{feff}{plain}"), u16::to_be_bytes),
        utf16(plain.to_owned(), u16::to_le_bytes),
        b"Bulk = ' 20 mb'\nsample_budget = '500'\nkey = ['SRC', 'dst']\nthreshold = '1 %'".to_vec(),
    ] {
        assert_eq!(load("", &[], &file).unwrap().detection, expected.detection, "{file:?}");
    }
}

#[test]
fn a_monitor_takes_a_share_a_volume_or_a_rate_and_inherits_the_rest() {
    let file = b"window = '4s'
        [[monitor]]\nname = 'link'\nthreshold = '1Gbps'
        [[monitor]]\nname = 'flood'\nkey = 'dst/24'\nwindow = '0.5s'\nthreshold = '20kpps'
        [[monitor]]\nname = 'plain'\nby = 'packets'\nthreshold = 4000
        [[monitor]]\nname = 'ever'\nwindow = 'all'\nthreshold = '25%'";
    let monitors = load("", &[], file).unwrap().detection.monitors;
    let facts = |monitor: &Monitor| (monitor.unit, monitor.window, monitor.threshold);
    let millis = |millis| Window::Sliding(Duration::from_millis(millis));
    assert_eq!(
        monitors[3..].iter().map(facts).collect::<Vec<_>>(),
        [
            (Unit::Bytes, millis(4000), Threshold::Volume(500_000_000)),
            (Unit::Packets, millis(500), Threshold::Volume(10_000)),
            (Unit::Packets, millis(4000), Threshold::Volume(4000)),
            (Unit::Bytes, Window::All, Threshold::Share(0.25)),
        ]
    );
}

#[test]
fn trunks_are_dealt_out_to_their_bridges() {
    let settings = load("--ovs-bridge s1 --ovs-bridge s2 --trunks s1:p3,9 --trunks s2:p1", &[], b"").unwrap();
    let Switches::Bridges(bridges) = settings.switches else { panic!("no bridges") };
    let trunks: Vec<String> = bridges.iter().map(|(name, options)| format!("{name} {:?}", options.trunks)).collect();
    assert_eq!(trunks, [r#"s1 ["p3", "9"]"#, r#"s2 ["9", "p1"]"#]);
}

#[test]
fn a_wrong_flag_is_named_with_what_would_be_right() {
    for (arguments, parts) in [
        ("--threshold 0.005", &["--threshold", "0.005%", "0.5%"][..]),
        ("--threshold 120%", &["--threshold", "100%"]),
        ("--window 250ms", &["--window", "multiple of 100ms"]),
        ("--window 2d", &["--window", "24h"]),
        ("--by packets --bulk 10MB", &["--bulk", "in bytes", "by packets"]),
        ("--by packets --sampler compare", &["--sampler", "checksum"]),
        ("--sflow-listen 6343", &["--sflow-listen", "--sampler sflow"]),
        ("--sampler sflow --sflow-listen :6343", &["--sflow-listen", "forge", "--sflow-from"]),
        ("--sampler sflow --sflow-from switch7", &["--sflow-from", "not an address"]),
        ("--sampler sflow --trunks eth1", &["--trunks", "ifIndex"]),
        ("--rate 0", &["--rate", "auto"]),
        ("--rules -1", &["--rules", "from 0 to"]),
        ("--mark-bit 3", &["--mark-bit", "0 to 2"]),
        ("--key src,dest", &["--key", "\"dest\""]),
        ("--listen 127.0.0.1:99999", &["--listen", "127.0.0.1:8400"]),
        ("--etcd ftp://x", &["--etcd", "http://"]),
        ("--ovs-bridge s1,s1", &["--ovs-bridge", "twice"]),
        ("--ovs-bridge s1 --trunks s2:p1", &["--trunks", "\"s2\""]),
        ("--ovs-bridge s1 --switch tcp:h:1", &["--switch", "either"]),
        ("--switch-cert c.pem", &["--switch-key and --switch-ca"]),
    ] {
        assert_refused(load(arguments, &[], b""), parts);
    }
    assert_refused(load("", &[("FLOWPICK_DEDUP", "yes")], b""), &["FLOWPICK_DEDUP", "edge, vlan, none"]);
}

#[test]
fn a_wrong_line_is_named_with_what_would_be_right() {
    for (file, parts) in [
        ("\r\ntreshold = '1%'", &["a.toml:2", "did you mean \"threshold\""][..]),
        ("rules = 5\nwindow = 5s # five", &["a.toml:2", "window = \"5s\""]),
        ("by = “bytes”", &["a.toml:1", "straight quotes"]),
        ("rules = true", &["a.toml:1: rules", "boolean"]),
        ("mark-bit = 1\nmark_bit = 2", &["a.toml:2", "a.toml:1"]),
        ("[detection]\nrules = 5", &["a.toml:1", "no section"]),
        ("[[monitors]]\nname = 'a'", &["a.toml:1", "did you mean \"monitor\""]),
        ("\n[[monitor]]\nkey = 'src'", &["a.toml:2", "no name"]),
        ("[[monitor]]\nname = 'heavy'", &["a.toml:2", "already"]),
        ("[[monitor]]\nname = \"a\\u001b\"", &["a.toml:2", "control character"]),
        ("[[monitor]]\nname = 'a'\nrules = 5", &["a.toml:3", "above the first [[monitor]]"]),
        ("[[monitor]]\nname = 'a'\nwebhook = 'ftp://h'", &["a.toml:3", "http://"]),
        ("webhook = hooks.example/secret", &["a.toml:1", "webhook = \"hooks.example/…\""]),
        ("[[monitor]]\nname = 'a'\ndst = '198.19.0.0/33'", &["a.toml:3", "not an address or a prefix"]),
        ("[[monitor]]\nname = 'a'\nproto = 'icmp'\nport = 53", &["a.toml:4", "no packet passes"]),
        ("filter = 'udp or tcp'", &["a.toml:1", "list the values"]),
        ("[[monitor]]\nname = 'a'\nthreshold = 0.5", &["a.toml:3", "0.5%", "50%"]),
        ("[[monitor]]\nname = 'a'\nwindow = 'all'\nthreshold = '1Gbps'", &["a.toml:4", "needs a window"]),
        ("[[monitor]]\nname = 'a'\nby = 'bytes'\nthreshold = '1kpps'", &["a.toml:4", "in packets"]),
    ] {
        assert_refused(load("", &[], file.as_bytes()), parts);
    }
    let lanes: String = (1..=8).map(|bits| format!("[[monitor]]\nname = 'm{bits}'\nkey = 'dst/{bits}'\n")).collect();
    assert_refused(load("", &[], lanes.as_bytes()), &["a.toml:22", "at most 8"]);
    assert_refused(load("", &[], b"name = 'caf\xe9'"), &["a.toml:1", "UTF-8"]);
}

#[test]
fn a_file_without_settings_gets_a_warning() {
    assert!(load("", &[], b"# rules = 5").unwrap().warnings[0].contains("holds no settings"));
}

#[test]
fn only_a_misspelt_variable_gets_a_warning() {
    let settings = load("", &[("FLOWPICK_WINDOWS", "2s"), ("FLOWPICK_SERVICE_HOST", "192.0.2.1")], b"top = 5").unwrap();
    assert_eq!(settings.warnings, ["FLOWPICK_WINDOWS is not a setting; did you mean FLOWPICK_WINDOW?"]);
}

#[test]
fn a_line_that_is_not_toml_is_quoted_without_its_secret() {
    for line in ["token = sesame", "Token: sesame", "etcd-password = \"sesame", "token = 'a'\ntoken = 'sesame'"] {
        let error = load("", &[], line.as_bytes()).unwrap_err();
        let said = format!("{error}\n{}", error.help().unwrap_or_default());
        assert!(said.contains("not valid TOML") && !said.contains("sesame"), "{said}");
    }
    assert_refused(load("", &[], b"name = secret-lab"), &["name = \"secret-lab\""]);
}
