//! Members against a real etcd.
#![cfg(test)]

use etcd_client::{Client, DeleteOptions, GetOptions};
use flowpick_cluster::{Candidacy, Etcd, Membership, Standing};
use flowpick_lab::{Lab, Process, or_skip, wait_for, wait_until};
use tokio::runtime::Runtime;

const URL: &str = flowpick_lab::Etcd::URL;

/// Members never dial each other here, so any text does for an address.
struct Members {
    runtime: Runtime,
    etcd: Etcd,
}

impl Members {
    fn at(endpoints: &[&str]) -> Self {
        let endpoints: Vec<String> = endpoints.iter().map(ToString::to_string).collect();
        Self { runtime: Runtime::new().unwrap(), etcd: Etcd::new(&endpoints).unwrap() }
    }

    fn start(&self, group: &str, parent: Option<&str>, address: &str) -> Membership {
        let _inside = self.runtime.enter();
        let member = self.etcd.join_as_replica(group, parent, address);
        member.campaign(Candidacy::default());
        member
    }

    /// Waits until it is registered and its group has a leader.
    fn replica(&self, group: &str, parent: Option<&str>, address: &str) -> Membership {
        let member = self.start(group, parent, address);
        wait_until("a leader", || standing(&member).replicas.iter().any(|replica| replica.leader)).unwrap();
        member
    }

    fn agent(&self, name: &str, parent: &str) -> Membership {
        let _inside = self.runtime.enter();
        self.etcd.join_as_agent(name, parent)
    }

    fn meddle<T>(&self, action: impl AsyncFnOnce(&mut Client) -> Result<T, etcd_client::Error>) -> T {
        self.runtime.block_on(async { action(&mut Client::connect([URL], None).await?).await }).unwrap()
    }
}

fn with_etcd(test: impl FnOnce(&Members, &mut flowpick_lab::Etcd<'_>)) {
    let Some(lab) = or_skip(Lab::new()) else { return };
    let Some(mut server) = or_skip(lab.etcd()) else { return };
    test(&Members::at(&[URL]), &mut server);
}

fn standing(member: &Membership) -> Standing {
    member.standing().borrow().clone()
}

fn wait_for_term_above(member: &Membership, term: u64) -> u64 {
    wait_for("a higher term", || standing(member).term.filter(|own| *own > term)).unwrap()
}

fn wait_for_problem(member: &Membership, expected: &str) {
    wait_until(expected, || member.problems().iter().any(|problem| problem.contains(expected))).unwrap();
}

fn wait_for_parents(member: &Membership, expected: &[&str]) {
    wait_until("the parents", || *member.parents().borrow() == expected).unwrap();
}

#[test]
fn a_standby_takes_over_from_a_leader_that_crashes_or_leaves() {
    with_etcd(|members, _| {
        let [first, second] = ["a", "b"].map(|address| members.replica("root", None, address));
        assert_eq!([standing(&first).term, standing(&second).term], [Some(1), None]);
        drop(first);
        assert_eq!(wait_for_term_above(&second, 0), 2);

        let third = members.replica("root", None, "c");
        members.runtime.block_on(second.leave());
        let key = members.meddle(async |etcd| etcd.get("/flowpick/v1/groups/root/leader", None).await);
        assert!(key.kvs().iter().all(|pair| pair.value() == br#"{"version":1,"address":"c","term":3}"#));
        assert_eq!((wait_for_term_above(&third, 0), standing(&second).term), (3, None));
    });
}

#[test]
fn a_leader_stores_its_settings_and_gets_past_any_term_that_it_hears_of() {
    with_etcd(|members, _| {
        let [leader, standby] = ["a", "b"].map(|address| members.replica("root", None, address));
        standby.campaign(Candidacy { highest_term: 0, settings: Some(b"the standby's".to_vec()) });
        leader.campaign(Candidacy { highest_term: 41, settings: Some(b"the leader's".to_vec()) });
        assert_eq!(wait_for_term_above(&leader, 1), 42);
        assert_eq!(wait_for("the settings", || standing(&standby).settings).unwrap(), b"the leader's");
    });
}

#[test]
fn members_go_on_without_etcd_and_fill_an_empty_store_again() {
    with_etcd(|members, server| {
        let replicas = ["a", "b"].map(|address| members.replica("root", None, address));
        let agent = members.agent("s1", "root");
        replicas[0].campaign(Candidacy { highest_term: 6, settings: None });
        assert_eq!(wait_for_term_above(&replicas[0], 1), 7);
        wait_for_parents(&agent, &["a", "b"]);
        let mut parents = agent.parents();
        parents.mark_unchanged();

        server.erase().unwrap();
        replicas.iter().chain([&agent]).for_each(|member| wait_for_problem(member, "going on with what it last said"));
        assert_eq!(standing(&replicas[0]).term, Some(7));

        server.start().unwrap();
        let mended = || {
            let [a, b] = replicas.each_ref().map(standing);
            a.connected && a.agents == ["s1"] && b.connected && a.term.xor(b.term) == Some(8)
        };
        wait_until("one leader in a higher term", mended).unwrap();
        wait_until("no problem", || agent.problems().is_empty()).unwrap();
        assert!(!parents.has_changed().unwrap(), "the agent dropped a link");
    });
}

#[test]
fn a_member_that_starts_before_etcd_waits_and_says_so() {
    with_etcd(|members, server| {
        server.kill();
        let replica = members.start("root", None, "a");
        wait_for_problem(&replica, "cannot use etcd at http://127.0.0.1:2379 (Connection refused");
        assert!(!standing(&replica).informed && standing(&replica).term.is_none());
        server.start().unwrap();
        wait_for_term_above(&replica, 0);
        assert_eq!(replica.problems(), [""; 0]);
    });
}

#[test]
fn a_member_whose_lease_or_keys_are_taken_registers_again() {
    with_etcd(|members, _| {
        let replica = members.replica("root", None, "a");
        let _agent = members.agent("s1", "root");
        wait_until("the agent", || standing(&replica).agents == ["s1"]).unwrap();
        for lease in members.meddle(async |etcd| etcd.leases().await).leases() {
            members.meddle(async |etcd| etcd.lease_revoke(lease.id()).await);
        }
        let term = wait_for_term_above(&replica, 1);
        wait_until("the agent again", || standing(&replica).agents == ["s1"]).unwrap();

        members.meddle(async |etcd| etcd.delete("/flowpick/", Some(DeleteOptions::new().with_prefix())).await);
        wait_for_term_above(&replica, term);
        wait_for_parents(&members.agent("s2", "root"), &["a"]);
    });
}

#[test]
fn changes_that_were_compacted_away_are_still_learnt() {
    with_etcd(|members, _| {
        let first = members.replica("root", None, "a");
        // This agent runs one step at a time, so that etcd can change between its reading and its watch.
        let stepped = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let agent = stepped.block_on(async { members.etcd.join_as_agent("s1", "root") });
        let write = || members.meddle(async |etcd| etcd.put("/elsewhere", "", None).await).header().unwrap().revision();
        wait_until("the agent to link up", || {
            write();
            let revision = write();
            members.meddle(async |etcd| etcd.compact(revision, None).await);
            stepped.block_on(tokio::task::yield_now());
            standing(&first).agents == ["s1"]
        })
        .unwrap();
        let _second = members.replica("root", None, "b");
        wait_until("the second replica", || {
            stepped.block_on(tokio::task::yield_now());
            *agent.parents().borrow() == ["a", "b"]
        })
        .unwrap();
    });
}

#[test]
fn a_missing_parent_is_named_and_its_last_addresses_are_kept_until_others_take_them() {
    with_etcd(|members, _| {
        let agent = members.agent("s1", "rack");
        wait_for_problem(&agent, "the parent group \"rack\" does not exist");
        let rack = members.replica("rack", None, "a");
        wait_for_parents(&agent, &["a"]);
        assert_eq!(agent.problems(), [""; 0]);

        members.runtime.block_on(rack.leave());
        wait_for_problem(&agent, "does not exist");
        assert_eq!(*agent.parents().borrow(), ["a"]);
        let _other = members.replica("other", None, "a");
        wait_for_parents(&agent, &[]);
        wait_for_problem(&agent, "(groups: \"other\")");
    });
}

#[test]
fn an_agent_writes_its_key_once_and_again_only_if_it_is_deleted() {
    with_etcd(|members, _| {
        let (rack, agent) = (members.replica("rack", None, "a"), members.agent("s1", "rack"));
        let (agents, all) = ("/flowpick/v1/agents/", Some(GetOptions::new().with_prefix()));
        let writes =
            || members.meddle(async |etcd| etcd.get(agents, all.clone()).await).kvs().first().map(|key| key.version());
        wait_until("the agent", || standing(&rack).agents == ["s1"]).unwrap();
        let _second = members.replica("rack", None, "b");
        wait_for_parents(&agent, &["a", "b"]);
        assert_eq!(writes(), Some(1));

        members.meddle(async |etcd| etcd.delete(agents, Some(DeleteOptions::new().with_prefix())).await);
        wait_for("the key to be back", writes).unwrap();
    });
}

#[test]
fn groups_in_a_cycle_do_not_link_up() {
    with_etcd(|members, _| {
        let cycle = [("x", "y"), ("y", "z"), ("z", "x")].map(|(own, up)| members.replica(own, Some(up), own));
        let below = members.replica("below", Some("x"), "below");
        cycle.iter().for_each(|member| wait_for_problem(member, "form a cycle"));
        cycle.iter().for_each(|member| wait_for_parents(member, &[]));
        wait_for_problem(&below, r#""x" -> "y" -> "z" -> "x""#);

        members.runtime.block_on(cycle[2].leave());
        let _root = members.replica("z", None, "z");
        wait_for_parents(&cycle[0], &["y"]);
        wait_for_parents(&cycle[1], &["z"]);
    });
}

#[test]
fn the_later_of_two_replicas_that_name_different_parents_is_refused() {
    with_etcd(|members, server| {
        let _root = members.replica("root", None, "r");
        let earlier = members.replica("rack", None, "b");
        let later = members.replica("rack", Some("root"), "a");
        let agent = members.agent("s1", "rack");
        for member in [&earlier, &later] {
            wait_for_problem(member, "the replica at \"a\" is refused: it names the parent \"root\"");
        }
        wait_for_problem(&earlier, "more than one root, \"rack\" and \"root\"");
        wait_for_parents(&agent, &["b"]);

        server.erase().unwrap();
        server.start().unwrap();
        wait_for_term_above(&earlier, 1);
        wait_until("the later one", || standing(&later).connected).unwrap();
        assert!(standing(&later).refused && later.parents().borrow().is_empty());

        members.runtime.block_on(earlier.leave());
        wait_for_term_above(&later, 0);
        wait_for_parents(&later, &["r"]);
        wait_for_parents(&agent, &["a"]);
    });
}

#[test]
fn a_value_that_cannot_be_read_is_named_and_stops_nothing() {
    with_etcd(|members, _| {
        let put = |key: &str, value: &str| members.meddle(async |etcd| etcd.put(key, value, None).await);
        put("/flowpick/v1/groups/root/replicas/1", r#"{"version":2}"#);
        put("/flowpick/v1/groups/root/term", "seven");
        put("/flowpick/v1/groups/root/new-in-a-later-release", "?");
        let replica = members.replica("root", None, "a");
        wait_for_problem(&replica, "it has version 2");
        assert_eq!(replica.problems().len(), 1);
    });
}

#[test]
fn members_move_to_the_next_endpoint_when_theirs_dies() {
    let Some(lab) = or_skip(Lab::new()) else { return };
    let Some(_) = or_skip(lab.etcd()) else { return };
    let peer = |number| format!("http://127.0.0.1:240{number}");
    let urls = [0, 1, 2].map(|number| format!("http://127.0.0.1:230{number}"));
    let everyone = [0, 1, 2].map(|number| format!("e{number}={}", peer(number))).join(",");
    let start = |number: usize| {
        let (name, mut command) = (format!("e{number}"), lab.command("etcd"));
        command.args(["--name", &name, "--initial-cluster", &everyone, "--data-dir"]).arg(lab.folder().join(&name));
        command.args(["--listen-client-urls", &urls[number], "--advertise-client-urls", &urls[number]]);
        command.args(["--listen-peer-urls", &peer(number), "--initial-advertise-peer-urls", &peer(number)]);
        lab.spawn(&name, &mut command).unwrap()
    };
    let mut servers: Vec<Process> = (0..3).map(start).collect();
    for port in 2300..2303 {
        wait_until("etcd to serve", || matches!(lab.get(port, "/health"), Ok((200, _)))).unwrap();
    }
    let members = Members::at(&urls.each_ref().map(String::as_str));
    let first = members.replica("root", None, "a");
    let agent = members.agent("s1", "root");
    wait_for_parents(&agent, &["a"]);

    drop(servers.remove(0));
    let _second = members.replica("root", None, "b");
    wait_for_parents(&agent, &["a", "b"]);
    wait_until("the first to see the second", || standing(&first).replicas.len() == 2).unwrap();
}
