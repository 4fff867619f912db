//! What an operator reads.

use flowpick_detect::{FlowView, GroupStatus, KeyFields, ReplicaStatus, State, SwitchStatus, Tree, Unit, View};
use flowpick_terminal::{tree_table, view_table};
use unicode_width::UnicodeWidthStr;

fn view() -> View {
    let flow = |src: &str, dst: &str, proto, [low, estimate, high]: [u64; 3]| FlowView {
        key: KeyFields {
            src: Some(src.to_owned()),
            dst: Some(dst.to_owned()),
            proto: Some(proto),
            sport: Some(40112),
            dport: Some(443),
        },
        estimate,
        low,
        high,
        large: estimate >= 5_000_000,
        counted: proto == 6,
        enters: if proto == 6 { vec!["s1".to_owned(), "s2".to_owned()] } else { Vec::new() },
    };
    View {
        monitor: "elephants".to_owned(),
        unit: Unit::Bytes,
        start: 1_700_000_000.0,
        end: 1_700_000_005.0,
        total: 1_000_000_000,
        threshold: 5_000_000,
        complete: false,
        missing: vec!["s3".to_owned()],
        gaps: Vec::new(),
        unseen: 0,
        flows: vec![
            flow("198.18.3.7", "198.19.0.9", 6, [49_500_000, 50_000_000, 50_250_000]),
            flow("2001:db8::1", "2001:db8::2", 17, [7_000_000, 10_000_000, 14_000_000]),
            flow("198.18.0.1", "198.18.0.2", 1, [500, 500, 500]),
        ],
    }
}

fn tree() -> Tree {
    let group = |name: &str, parent: Option<&str>| GroupStatus {
        name: name.to_owned(),
        parent: parent.map(str::to_owned),
        state: State::Up,
        ..GroupStatus::default()
    };
    let replica = |port: u16, state, leader| ReplicaStatus { address: format!("a:{port}"), state, leader };
    let switch = |name: &str, group: &str, state| SwitchStatus {
        name: name.to_owned(),
        group: group.to_owned(),
        state,
        rules: 87,
        samples: 1200,
        ..SwitchStatus::default()
    };
    let replicas = vec![replica(1, State::Up, true), replica(2, State::Down, false)];
    Tree {
        groups: vec![group("rack1", Some("root")), GroupStatus { replicas, ..group("root", None) }],
        switches: vec![
            switch("s1", "rack1", State::Up),
            SwitchStatus { problems: vec!["its table is full".to_owned()], ..switch("s3", "root", State::Down) },
        ],
    }
}

#[test]
fn a_view_shows_rates_shares_bounds_and_what_it_lacks() {
    insta::assert_snapshot!(view_table(&view(), usize::MAX), @"
    elephants: the 5 s up to 2023-11-14 22:13:25 UTC
    1.00 GB in all (1.60 Gbps); 2 large flows, with the threshold at 5.00 MB
    ! incomplete: data from s3 is missing

    FLOW                                              RATE   VOLUME   SHARE             BOUNDS     ±  STATE          ENTERS
    tcp 198.18.3.7:40112 → 198.19.0.9:443        80.0 Mbps  50.0 MB   5.00%  49.5 MB – 50.2 MB  1.0%  large counted  s1,s2
    udp [2001:db8::1]:40112 → [2001:db8::2]:443  16.0 Mbps  10.0 MB   1.00%  7.00 MB – 14.0 MB   40%  large
    icmp 198.18.0.1 → 198.18.0.2                   800 bps    500 B  0.000%    500 B –   500 B    0%
    ");
}

#[test]
fn members_are_drawn_under_their_parents() {
    insta::assert_snapshot!(tree_table(&tree(), usize::MAX), @"
    MEMBER    STATE  RULES  SAMPLES  REPLICAS
    root      up                     a:1 (leader), a:2 (down)
    ├─ rack1  up
    │  └─ s1  up        87    1,200
    └─ s3     down      87    1,200
    ! s3: its table is full
    ");
}

#[test]
fn groups_in_a_cycle_are_each_drawn_once() {
    let mut tree = tree();
    tree.groups[1].parent = Some("rack1".to_owned());
    let text = tree_table(&tree, usize::MAX);
    assert_eq!(["root", "rack1", "s1"].map(|name| text.matches(name).count()), [1, 1, 1], "{text}");
}

#[test]
fn a_narrow_terminal_loses_columns_but_no_flow() {
    for width in 0..130 {
        let text = view_table(&view(), width) + &tree_table(&tree(), width);
        if width >= 20 {
            assert!(text.lines().all(|line| line.width() <= width), "at {width}:\n{text}");
            assert!(["50.0 MB", "10.0 MB", "500 B"].iter().all(|volume| text.contains(volume)), "at {width}:\n{text}");
        }
    }
}

#[test]
fn eighty_columns_hold_the_rate_the_share_and_the_bounds_of_a_five_tuple() {
    let mut view = view();
    view.flows.truncate(1);
    let row = "tcp 198.18.3.7:40112 → 198.19.0.9:443  80.0 Mbps  50.0 MB  5.00%  1.0%  LC";
    assert!(view_table(&view, 80).contains(row), "{}", view_table(&view, 80));
}

#[test]
fn names_cannot_drive_the_terminal() {
    let name = "a\x1b[2J\r\n\u{9b}\u{202e}b".to_owned();
    let (mut view, mut tree) = (view(), tree());
    let lines = |view: &View, tree: &Tree| view_table(view, usize::MAX) + &tree_table(tree, usize::MAX);
    let before = lines(&view, &tree);
    (view.monitor, view.missing[0], view.flows[0].enters[0]) = (name.clone(), name.clone(), name.clone());
    (tree.switches[1].name, tree.switches[1].problems[0]) = (name.clone(), name);
    let after = lines(&view, &tree);
    assert!(!after.contains(['\x1b', '\r', '\u{9b}', '\u{202e}']), "{after:?}");
    assert_eq!(after.lines().count(), before.lines().count());
}
