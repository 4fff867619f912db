//! No secret in a log, an answer or the list of processes.

use std::fs;

use flowpick_lab::or_skip;
use flowpick_tests::{Answer, OneBridge, Receiver, curl, lab, large_flows};

use crate::etcd::require_login;
use crate::site::{certs, member, run, shell};

#[test]
fn a_password_among_the_arguments_is_refused_and_not_repeated() {
    let Some(lab) = lab() else { return };
    for (flags, remedy) in [
        ("aggregator --group root --etcd http://me:sesame@127.0.0.1:2379", "--etcd-password-file"),
        ("aggregator --group root --etcd 127.0.0.1 --etcd-user me:sesame", "--etcd-password-file"),
        ("run --ovs-bridge s1 --webhook http://me:sesame@127.0.0.1:9000/hook", "--webhook-file"),
        ("run --ovs-bridge s1 --webhook-file http://127.0.0.1:9000/sesame", "not a file"),
        ("top --api http://me:sesame@127.0.0.1:8400", "credentials"),
    ] {
        let outcome = run(&lab, flags);
        outcome.fails(2, &[remedy]);
        assert!(!outcome.log.contains("sesame"), "{}", outcome.log);
    }
}

#[test]
fn a_cluster_that_logs_everything_shows_no_secret() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    let Some(_etcd) = or_skip(lab.etcd()) else { return };
    let Some(()) = require_login(&lab) else { return };
    certs(&lab, "pki --group root --switch s1 --token write,read");
    let receiver = Receiver::start();
    receiver.answer_with(Answer::Status(500));
    let url = receiver.url().replace("//", "//me:sesame-password@") + "/sesame-path?key=sesame-query";
    fs::write(lab.folder().join("hook"), url).unwrap();
    let shared = "--log trace --etcd-user flowpick --etcd-password-file pki/token-etcd/token \
                  --token-file pki/token-write/token --read-token-file pki/token-read/token";
    let root = "aggregator --group root --tls-dir pki/group-root --webhook-file hook --bulk 100KB";
    let daemons = [root, "agent --parent root --ovs-bridge s1 --tls-dir pki/switch-s1"]
        .map(|words| member(&lab, &format!("{words} {shared}")).ready());

    let _sender = net.keep_sending(&large_flows(1));
    daemons[0].wait_for_log(&["WARN", "500"]);
    receiver.answer_with(Answer::Status(200));
    assert!(receiver.wait_for(1)[0].head.contains("sesame-path"));

    shell(&lab, "echo \"Authorization: Bearer $(cat pki/token-write/token)\" > header");
    let mut shown = String::new();
    for daemon in &daemons {
        for route in "metrics api/v1/status api/v1/switches api/v1/monitors api/v1/events api/v1/session".split(' ') {
            shown += &curl(&lab, &format!("-i -H @header 127.0.0.1:{}/{route}", daemon.port)).unwrap_or_else(|it| it);
        }
        shown += &fs::read_to_string(format!("/proc/{}/cmdline", daemon.process.id())).unwrap();
        shown += &daemon.process.log();
    }
    for sign in ["flowpick_dropped_total", "\"monitors\":", "\"raised\"", "/…", "--etcd-user", "TRACE"] {
        assert!(shown.contains(sign), "{sign} is not among what was searched");
    }
    let secrets =
        shell(&lab, "cat pki/*/token pki/*/tls.key | grep -v -e -----; echo sesame; printf me:sesame | base64");
    for secret in secrets.lines() {
        assert_eq!(shown.lines().find(|line| line.contains(secret)), None, "{secret}");
    }
}
