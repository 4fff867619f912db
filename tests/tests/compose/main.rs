//! The Compose stack, in real Docker.

mod stack;

use flowpick_detect::View;
use flowpick_tests::unix_now;
use stack::{Stack, docker};

const ROOTS: [&str; 2] = ["root-a", "root-b"];

/// What docker-compose.yml has its hosts send in a window of 5 s, and whether that is above its `--bulk`.
const FLOWS: [(&str, f64, bool); 3] = [
    ("198.18.0.2", 1_500_000.0, true),
    // Split: a third of it enters at each switch.
    ("198.18.0.8", 1_200_000.0, true),
    // Sequential: it crosses all three switches, and would be large if two of them counted it.
    ("198.18.0.1", 600_000.0, false),
];

fn is_right(view: &View) -> bool {
    let found = |&(source, volume, large): &(&str, f64, bool)| {
        let flow = view.flows.iter().find(|flow| flow.key.src.as_deref() == Some(source));
        flow.is_some_and(|flow| {
            (flow.estimate as f64 / volume - 1.0).abs() < 0.03 && flow.large == large && flow.counted
        })
    };
    view.complete && FLOWS.iter().all(found) && view.flows.iter().filter(|flow| flow.large).count() == 2
}

/// Only a window that starts from now on will do.
#[track_caller]
fn read_the_right_flows(stack: &Stack, replica: &str, when: &str) {
    let now = unix_now();
    let view = stack.view_when(replica, &format!("the right flows {when}"), |view| view.start >= now && is_right(view));
    let estimates: Vec<_> = view.flows.iter().take(FLOWS.len()).map(|flow| flow.estimate).collect();
    println!("{when}: {estimates:?} at {replica}, after {:.1} s", unix_now() - now);
}

#[test]
fn the_stack_reads_the_right_flows_through_failures_and_restarts() {
    let Some(stack) = Stack::new() else { return };
    let told = stack.up();
    assert!(told.contains(&stack.page("root-a")), "{told}");
    read_the_right_flows(&stack, "root-a", "at the start");
    check_confinement(&stack);
    check_roles(&stack);

    let [leader] = stack.leaders(&ROOTS)[..] else { panic!("both replicas lead") };
    let other = ROOTS[usize::from(leader == ROOTS[0])];
    docker(&["stop", &stack.container(leader)]);
    stack.leaders(&[other]);
    read_the_right_flows(&stack, other, "without the leader");

    docker(&["network", "disconnect", &stack.network(), &stack.container("rack2")]);
    stack.view_when(other, "the view to lack rack2", |view| !view.complete && view.missing == ["rack2"]);
    docker(&["network", "connect", "--alias", "rack2", &stack.network(), &stack.container("rack2")]);
    read_the_right_flows(&stack, other, "with rack2 back");

    docker(&["start", &stack.container(leader)]);
    let services = stack.services();
    assert_eq!(services.len(), 14, "{services:?}");
    for (service, replica) in services.iter().zip(ROOTS.iter().cycle()) {
        docker(&["restart", &stack.container(service)]);
        stack.wait_until_healthy(service);
        read_the_right_flows(&stack, replica, &format!("after a restart of {service}"));
    }
    assert_eq!(docker(&["wait", &stack.container("roles")]), "0");
    check_roles(&stack);

    stack.down();
    let left = [stack.services(), stack.list("network", &["--quiet"]), stack.list("volume", &["--quiet"])].concat();
    assert!(left.is_empty(), "{left:?}");
}

/// A switch's certificate reaches what its agent needs in etcd, and not the root's keys.
fn check_roles(stack: &Stack) {
    let etcdctl = |words: &str| {
        let files = "--cacert ca.crt --cert tls.crt --key tls.key";
        let line = format!("cd /etc/flowpick/tls; etcdctl --endpoints https://etcd:2379 {files} {words} 2>&1 || true");
        docker(&["exec", "--user", "flowpick", &stack.container("s1"), "sh", "-c", &line])
    };
    assert!(etcdctl("get --prefix --keys-only /flowpick/v1/groups/rack1/replicas/").starts_with("/flowpick/"));
    for words in ["get /flowpick/v1/groups/root/settings", "put /flowpick/v1/groups/root/trial 1"] {
        let said = etcdctl(words);
        assert!(said.contains("permission denied"), "{words}: {said}");
    }
}

/// Ports are published on loopback only, and no flowpick runs as root.
fn check_confinement(stack: &Stack) {
    let ports = stack.list("container", &["--format", "{{.Ports}}"]).join(",");
    let published: Vec<_> = ports.split(',').filter(|port| port.contains("->")).collect();
    assert!(published.len() == 2 && published.iter().all(|port| port.trim().starts_with("127.0.0.1:")), "{ports}");
    for service in ["root-a", "rack1", "s1"] {
        let processes = docker(&["top", &stack.container(service), "-o", "pid,uid,comm"]);
        let ours: Vec<_> = processes.lines().filter(|line| line.ends_with(" flowpick")).collect();
        let unprivileged = |line: &&str| line.split_whitespace().nth(1) == Some("10001");
        assert!(!ours.is_empty() && ours.iter().all(unprivileged), "{service}: {processes}");
    }
}
