//! Replicas with real gRPC and a real etcd.
#![cfg(test)]

mod harness;

use std::fs;
use std::path::Path;

use flowpick_aggregator::driver::{Config, Handle};
use flowpick_detect::{Detection, State};
use flowpick_lab::wait_until;
use harness::{Agent, Replica, root, with_etcd};

fn saving(port: u16, folder: &Path) -> Config {
    Config { data_dir: Some(folder.to_owned()), ..root(port) }
}

fn with_rules(port: u16, rules: u32) -> Config {
    Config { detection: Some(Detection { rules, ..Detection::default() }), ..root(port) }
}

/// The agent is gone afterwards, so nobody can send the volume again.
fn count_once(replica: &Replica, volume: u32) {
    let agent = Agent::under("root");
    agent.count(volume);
    replica.wait_for_heavy(volume.into());
}

#[test]
fn a_root_alone_leads_and_counts() {
    let root = Replica::alone();
    let agent = Agent::of(&root);
    agent.count(1500);
    root.wait_for_heavy(1500);
    assert_eq!(agent.wait_for_plan(|plan| plan.suspects.len() == 1).id.term, 1);
    let status = root.status();
    assert!(status.leader && status.ready && status.etcd.is_none());
}

#[test]
fn a_replica_that_starts_late_has_the_totals_and_takes_over() {
    with_etcd(|_, _| {
        let first = Replica::ready(root(7401));
        count_once(&first, 1000);
        let second = Replica::ready(root(7402));
        assert_eq!(second.heavy(), Some(1000));

        let agent = Agent::under("root");
        agent.wait_for_plan(|plan| plan.id.term == 1);
        drop(first);
        agent.count(234);
        agent.wait_for_plan(|plan| plan.id.term == 2);
        second.wait_for_heavy(1234);
        let states = || second.status().replicas.into_iter().map(|replica| (replica.state, replica.leader));
        wait_until("the first to be down", || states().eq([(State::Down, false), (State::Up, true)])).unwrap();
    });
}

#[test]
fn a_list_that_is_longer_than_a_value_of_etcd_reaches_a_standby() {
    let sparing = |count: u64| {
        let host = |number: u64| (0x2001_0db8 << 96) + (u128::from(number.wrapping_mul(0x9e37_79b9) as u32) << 64);
        let prefix = |number| flowpick_detect::parse_prefix(&format!("{}/64", std::net::Ipv6Addr::from(host(number))));
        let mut detection = flowpick_detect::Detection::default();
        detection.alerting.never = (0..count).flat_map(prefix).collect();
        detection
    };
    let refusal = flowpick_aggregator::driver::check_storable(&sparing(400_000)).unwrap_err();
    assert!(refusal.to_string().contains("may take 1500000"), "{refusal}");
    with_etcd(|_, _| {
        let _first = Replica::ready(Config { detection: Some(sparing(100_000)), ..root(7401) });
        let second = Replica::ready(root(7402));
        let spared = || second.detection().map_or(0, |detection| detection.alerting.never.as_slice().len());
        wait_until("the leader's list", || spared() == 100_000).unwrap();
    });
}

#[test]
fn totals_outlive_a_stop_and_an_empty_store_and_settings_do_not() {
    with_etcd(|folder, etcd| {
        let first = Replica::ready(Config { data_dir: Some(folder.to_owned()), ..with_rules(7401, 7) });
        count_once(&first, 1000);
        first.terminate();
        etcd.erase().unwrap();
        etcd.start().unwrap();
        let moved = Replica::ready(saving(7402, folder));
        assert_eq!((moved.heavy(), moved.detection().unwrap().rules, moved.status().term), (Some(1000), 100, Some(2)));

        let other = Replica::ready(Config { group: "other".to_owned(), ..saving(7403, folder) });
        assert_eq!(other.heavy(), None);
    });
}

#[test]
fn totals_outlive_the_crash_of_every_replica() {
    with_etcd(|folder, _| {
        let replica = Replica::ready(saving(7401, folder));
        count_once(&replica, 1000);
        let written = || fs::metadata(folder.join("root@127.0.0.1:7401.checkpoint")).and_then(|it| it.modified()).ok();
        for _ in 0..2 {
            let before = written();
            wait_until("a checkpoint", || written() != before).unwrap();
        }
        let agent = Agent::under("root");
        agent.count(234);
        replica.wait_for_heavy(1234);
        drop(replica);
        agent.count(10_000);
        Replica::ready(saving(7401, folder)).wait_for_heavy(11_234);
    });
}

#[test]
fn a_peer_that_knows_nothing_does_not_wipe_out_a_checkpoint() {
    with_etcd(|folder, _| {
        let first = Replica::ready(saving(7401, folder));
        count_once(&first, 1000);
        first.terminate();
        let _blank = Replica::ready(root(7402));
        assert_eq!(Replica::ready(saving(7401, folder)).heavy(), Some(1000));
    });
}

#[test]
fn a_fresh_root_with_an_empty_store_gets_past_the_term_that_agents_hold() {
    with_etcd(|_, etcd| {
        Replica::ready(root(7401)).terminate();
        let (old, agent) = (Replica::ready(root(7401)), Agent::under("root"));
        agent.wait_for_plan(|plan| plan.id.term == 2);
        etcd.erase().unwrap();
        drop(old);
        let new = Replica::start(with_rules(7402, 9));
        new.wait_for_problem("cannot use etcd");
        assert!(!new.is_ready() && new.view("heavy", 1).is_none());
        etcd.start().unwrap();
        assert_eq!(agent.wait_for_plan(|plan| plan.detection.rules == 9).id.term, 3);
    });
}

#[test]
fn a_newcomer_that_reaches_an_emptied_store_first_waits_for_the_survivor() {
    with_etcd(|_, etcd| {
        let survivor = Replica::ready(with_rules(7401, 7));
        count_once(&survivor, 1000);
        etcd.erase().unwrap();
        survivor.wait_for_problem("cannot use etcd");
        let frozen = survivor.freeze();
        etcd.start().unwrap();
        let newcomer = Replica::start(root(7402));
        wait_until("the newcomer to register", || newcomer.status().etcd == Some(true)).unwrap();
        drop(frozen);

        newcomer.wait_for_heavy(1000);
        assert_eq!(newcomer.detection().unwrap().rules, 7);
        assert!(survivor.status().leader);
    });
}

#[test]
fn standbys_use_the_leaders_settings_and_their_own_once_they_lead() {
    with_etcd(|_, _| {
        let leader = Replica::ready(with_rules(7401, 7));
        let differing = Replica::ready(with_rules(7402, 8));
        differing.wait_for_problem("differ from the leader's in --rules;");
        assert_eq!(differing.detection().unwrap().rules, 7);

        leader.terminate();
        wait_until("its own settings", || differing.detection().unwrap().rules == 8).unwrap();
        wait_until("no problem", || differing.status().problems.is_empty()).unwrap();
        differing.terminate();
        assert_eq!(Replica::ready(root(7403)).detection().unwrap().rules, 8);
    });
}

#[test]
fn reports_and_plans_cross_a_middle_tier_also_without_etcd() {
    with_etcd(|_, etcd| {
        let rack = |port| Config { group: "rack".to_owned(), parent: Some("root".to_owned()), ..root(port) };
        let racks = [7411, 7412].map(|port| Replica::start(rack(port)));
        racks[0].wait_for_problem("the parent group \"root\" does not exist");
        let top = Replica::ready(with_rules(7401, 7));
        let agent = Agent::under("rack");
        agent.wait_for_plan(|plan| plan.detection.rules == 7);
        agent.count(1000);
        racks.iter().chain([&top]).for_each(|replica| replica.wait_for_heavy(1000));

        etcd.kill();
        top.wait_for_problem("cannot use etcd");
        let [first, _second] = racks;
        drop(first);
        agent.count(234);
        top.wait_for_heavy(1234);
        assert!(top.status().leader && top.is_ready());
    });
}

#[test]
fn a_checkpoint_that_cannot_be_read_is_kept_and_reported() {
    with_etcd(|folder, _| {
        fs::create_dir(folder).unwrap();
        let cases: [(&[u8], &str); 2] =
            [(b"FLOWPICK\0\0\0\x01rubbish", "damaged"), (b"FLOWPICK\0\0\0\x02", "version 2")];
        for (bytes, expected) in cases {
            fs::write(folder.join("root@127.0.0.1:7401.checkpoint"), bytes).unwrap();
            let replica = Replica::ready(saving(7401, folder));
            replica.wait_for_problem(expected);
            replica.terminate();
            assert!(fs::read_dir(folder).unwrap().any(|entry| fs::read(entry.unwrap().path()).unwrap() == bytes));
        }
    });
}

#[test]
fn a_full_disk_is_reported_and_stops_nothing() {
    with_etcd(|folder, _| {
        fs::create_dir(folder).unwrap();
        std::os::unix::fs::symlink("/dev/full", folder.join("root@127.0.0.1:7401.checkpoint.draft")).unwrap();
        let replica = Replica::ready(saving(7401, folder));
        replica.wait_for_problem("No space left on device");
        count_once(&replica, 1000);
        wait_until("the problem to pass", || replica.status().problems.is_empty()).unwrap();
    });
}

#[test]
fn addresses_are_checked_and_a_wildcard_is_never_given_out() {
    with_etcd(|_, _| {
        let wildcard = |port, advertise: Option<&str>| Config {
            grpc: ([0, 0, 0, 0], port).into(),
            advertise: advertise.map(str::to_owned),
            ..root(port)
        };
        let guessed = Replica::start(wildcard(7401, None));
        assert_eq!(guessed.status().address, "127.0.0.1:7401");
        assert_eq!(Replica::start(wildcard(7402, Some("localhost"))).status().address, "localhost:7402");

        let refusal = |config| tokio::runtime::Runtime::new().unwrap().block_on(Handle::join(config)).unwrap_err();
        let taken = refusal(root(7401));
        assert!(taken.to_string().starts_with("cannot listen for children on 127.0.0.1:7401: Address already in use"));
        assert!(taken.help().unwrap().contains("--grpc"));
        assert!(refusal(wildcard(7403, Some("0.0.0.0"))).help().unwrap().contains("--advertise"));
    });
}

#[test]
fn a_damaged_file_of_monitors_is_read_again_until_it_is_mended() {
    with_etcd(|folder, _| {
        fs::create_dir_all(folder).unwrap();
        fs::write(folder.join("monitors"), "FLOWPMON").unwrap();
        let replica = Replica::alone();
        replica.keep_monitors(folder);
        assert!(replica.monitors_unreadable());
        fs::remove_file(folder.join("monitors")).unwrap();
        wait_until("the file to be read again", || !replica.monitors_unreadable()).unwrap();
    });
}
