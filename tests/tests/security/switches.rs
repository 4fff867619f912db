//! TLS to a real Open vSwitch, and whose samples count.

use std::net::UdpSocket;

use flowpick_lab::{Flow, PATIENCE, wait_until};
use flowpick_tests::{Daemon, OneBridge, find, lab, steps};

use crate::site::{certs, run, shell, start};

fn files(own: &str, trusted: &str) -> String {
    let own = format!("{own}/server-agent");
    format!("--switch-key {own}/tls.key --switch-cert {own}/tls.crt --switch-ca {trusted}/ca/ca.crt")
}

#[test]
fn either_side_may_call_and_another_authority_is_refused_on_both() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    shell(&lab, &steps("docs/security.md", "Switches").concat());
    certs(&lab, "other --server agent");
    let detach = |target: &str, files: String| run(&lab, &format!("detach --switch {target} {files}"));
    let leave_a_rule = || net.ovs.ofctl("add-flow s1 cookie=0xf10c000000000000,table=9,actions=drop").unwrap();

    net.ovs.vsctl("set-controller s1 pssl:6653:127.0.0.1").unwrap();
    leave_a_rule();
    detach("ssl:127.0.0.1", files("s1-pki", "other")).fails(1, &["its certificate is from an unknown"]);
    detach("ssl:127.0.0.1", files("other", "s1-pki")).fails(1, &["rejects this process's certificate", "authority"]);
    assert!(detach("ssl:127.0.0.1", files("s1-pki", "s1-pki")).success().contains("removed 1 rule"));

    net.ovs.vsctl("set-controller s1 ssl:127.0.0.1:6654 -- set controller s1 max_backoff=1000").unwrap();
    leave_a_rule();
    let mut listener = start(&lab, &format!("run --switch pssl:6654:127.0.0.1 {}", files("s1-pki", "other")));
    listener.wait_for_log(&["its certificate is from an unknown"]);
    listener.terminate();
    assert!(detach("pssl:6654:127.0.0.1", files("s1-pki", "s1-pki")).success().contains("removed 1 rule"));
}

#[test]
fn ipfix_from_anyone_but_the_switch_is_dropped_and_counted() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    let run = Daemon::run(&lab, "--ovs-bridge s1 --rate 4096 --rules 0");
    let target = net.ovs.vsctl("--bare --columns=targets list IPFIX").unwrap();
    let row = net.ovs.vsctl("--bare --columns=_uuid list IPFIX").unwrap();
    let export_to = |address: &str| net.ovs.vsctl(&format!("set IPFIX {row} targets=\"{}\"", address.trim())).unwrap();
    let (diverted, direct) = (Flow::numbered(1), Flow::numbered(2));

    // The switch's own datagrams make the best forgeries.
    let stranger = UdpSocket::bind("127.0.0.1:0").unwrap();
    stranger.set_read_timeout(Some(PATIENCE)).unwrap();
    export_to(&stranger.local_addr().unwrap().to_string());
    net.send(&[diverted], 1);
    let mut datagram = [0; 2048];
    for _ in 0..50 {
        let length = stranger.recv(&mut datagram).unwrap();
        stranger.send_to(&datagram[..length], target.trim()).unwrap();
    }
    let counted = || lab.get(run.port, "/metrics").unwrap().1.contains("reason=\"ipfix_wrong_sender\"} 50\n");
    wait_until("the datagrams to be counted", counted).unwrap();
    run.wait_for_log(&["not Open vSwitch"]);

    export_to(&target);
    net.send(&[direct], 1);
    let view = run.view_when("heavy", "the switch's own samples", |view| find(view, &direct).is_some());
    assert!(find(&view, &diverted).is_none(), "{view:?}");
}
