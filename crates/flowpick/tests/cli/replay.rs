//! `flowpick replay`.

use serde_json::{Value, json};

use crate::harness::{START, command, finish, flowpick, one_elephant, pcap, repository};

#[test]
fn exact_agrees_with_tshark_on_every_public_capture() {
    let folder = "../shared/data/captures";
    let Ok(expected) = std::fs::read_to_string(repository().join(folder).join("expected.tsv")) else {
        return flowpick_lab::skip(format!("{folder} is absent"));
    };
    let rows: Vec<Vec<&str>> = expected.lines().skip(1).map(|line| line.split('\t').collect()).collect();
    assert!(!rows.is_empty());
    for row in rows {
        let flags = "--algorithm exact --monitor heavy --key src,dst --top 1000 --json";
        let (views, summary) = flowpick(&format!("replay {folder}/{} {flags}", row[0]), b"").succeeded().replayed();
        let [view] = &views[..] else { panic!("{}: {} views", row[0], views.len()) };
        let (packets, skipped) = (summary["packets"].as_u64().unwrap(), summary["skipped"].as_u64().unwrap());
        let (flows, top) = (view["flows"].as_array().unwrap(), &view["flows"][0]);
        let address = |end: &str| top["key"][end].as_str().unwrap_or("-");
        let (src, dst, largest) = (address("src"), address("dst"), top["estimate"].as_u64().unwrap_or(0));
        let found = format!("{packets} {} {} {} {src} {dst} {largest}", packets - skipped, view["total"], flows.len());
        assert_eq!(found, row[1..].join(" "), "{}", row[0]);
    }
}

#[test]
fn windows_start_at_multiples_of_their_length_and_idle_ones_are_left_out() {
    let capture =
        pcap([(START + 1000, 1, 100), (START + 4999, 1, 200), (START + 5000, 1, 400), (START + 17_000, 2, 800)]);
    let (views, summary) = flowpick("replay - --json --algorithm exact", &capture).succeeded().replayed();
    let windows: Vec<Value> = views.iter().map(|view| json!([view["start"], view["end"], view["total"]])).collect();
    let expected =
        [(0.0, 300), (5.0, 400), (15.0, 800)].map(|(from, total)| json!([1.7e9 + from, 1.7e9 + from + 5.0, total]));
    assert_eq!(windows, expected);
    assert_eq!(
        views[0]["flows"][0]["key"],
        json!({"src": "198.18.0.1", "dst": "198.19.0.1", "proto": 17, "sport": 4000, "dport": 53})
    );
    assert_eq!((&summary["packets"], &summary["skipped"]), (&json!(4), &json!(0)));
}

#[test]
fn five_hundred_packets_give_a_useful_table_with_no_flags() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a capture.txt");
    std::fs::write(&path, one_elephant(500)).unwrap();
    let outcome = finish(command("replay").arg(&path), b"").succeeded();
    let first = outcome.stdout.lines().skip_while(|line| !line.starts_with("FLOW")).nth(1).unwrap_or_default();
    assert!(first.starts_with("udp 198.18.0.1:4000 → 198.19.0.1:53"), "{}", outcome.stdout);
    assert!(first.contains("100 kB") && first.contains("large"), "100 packets of 1000 bytes: {first}");
    assert!(outcome.stdout.contains("500 packets"), "{}", outcome.stdout);
    assert_eq!(outcome.stderr, "");
}

#[test]
fn a_seed_makes_a_replay_repeatable() {
    let capture = one_elephant(20_000);
    let replay =
        |seed: u32| flowpick(&format!("replay - --json --rate 4096 --seed {seed}"), &capture).succeeded().stdout;
    assert_eq!(replay(1), replay(1));
    assert_ne!(replay(1), replay(2));
}

#[test]
fn what_is_no_capture_is_named_for_what_it_is() {
    let mut unknown_link = one_elephant(3);
    unknown_link[20..24].copy_from_slice(&[0, 0x99, 0x99, 0]);
    for (input, cause) in [(&b""[..], "empty"), (b"time,src,dst\n1,a,b\n", "text file"), (&unknown_link, "link type")] {
        let outcome = flowpick("replay - --json", input);
        outcome.assert_failed(1, &["standard input", cause]);
        assert_eq!(outcome.stdout, "");
    }
    flowpick("replay absent.pcap", b"").assert_failed(1, &["absent.pcap", "No such file"]);
}

#[test]
fn a_capture_that_breaks_off_still_gives_what_came_before() {
    let whole = pcap((0..10).map(|n| (START + n, 1, 100)));
    // The file's header has 24 bytes, and each record 16 and then 60.
    let tenth = 24 + 9 * 76;
    let mut absurd = whole.clone();
    absurd[tenth + 8..tenth + 12].fill(0x7f);
    for (input, cause) in [(&whole[..whole.len() - 7], "cut short"), (&absurd, "absurd")] {
        let outcome = flowpick("replay - --json --algorithm exact", input);
        outcome.assert_failed(1, &["packet 10", &format!("offset {tenth}"), cause]);
        let (views, summary) = outcome.replayed();
        assert_eq!((&views[0]["total"], &summary["packets"]), (&json!(900), &json!(9)));
    }
}

#[test]
fn time_that_runs_backwards_or_jumps_by_years_loses_no_packet() {
    const YEAR: u64 = 365 * 86_400_000;
    let times = [START, START - 3, START + 30 * YEAR, START + 1, 0, START - 20 * YEAR, START + 60 * YEAR];
    let capture = pcap(times.map(|time| (time, 1, 100)));
    for flags in ["--algorithm exact", "--rate 1", "--rate 1 --monitor heavy", "--rate 1 --topology tree:2"] {
        let (views, summary) = flowpick(&format!("replay - --json {flags}"), &capture).succeeded().replayed();
        let total: u64 = views.iter().filter_map(|view| view["total"].as_u64()).sum();
        assert_eq!((total, &summary["packets"]), (700, &json!(7)), "{flags}");
    }
}

#[test]
fn a_threshold_that_the_rate_cannot_meet_gets_a_warning() {
    let warning =
        |rate: u32| flowpick(&format!("replay - --seed 1 --rate {rate}"), &one_elephant(10_000)).succeeded().stderr;
    // The threshold is 14,000 bytes, and the paper asks for nine samples of it.
    assert!(warning(4096).contains("may miss large flows"));
    assert_eq!(warning(512), "");
}

#[test]
fn a_files_monitor_can_be_replayed() {
    let words = "replay - --config examples/flowpick.toml --monitor victims --algorithm exact --json";
    let (views, _) = flowpick(words, &one_elephant(100)).succeeded().replayed();
    assert_eq!((&views[0]["flows"][0]["key"], &views[0]["total"]), (&json!({"dst": "198.19.0.0/24"}), &json!(100)));
}

#[test]
fn a_reader_who_leaves_is_no_error() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let outcome = finish(command("replay -").stdout(writer), &one_elephant(500)).succeeded();
    assert_eq!(outcome.stderr, "");
}
