//! The lab is the yardstick of the other tests, so it is itself checked against Open vSwitch's counters.

use std::path::Path;
use std::time::Duration;

use flowpick_lab::{Count, Flow, Lab, Traffic, or_skip, wait_until};

const SECOND: std::ops::Range<Duration> = Duration::ZERO..Duration::from_secs(1);

#[test]
fn every_kind_of_frame_crosses_two_bridges_and_is_counted_as_the_switch_counts_it() {
    let Some(lab) = Lab::for_test() else { return };
    let Some(ovs) = or_skip(lab.open_vswitch()) else { return };
    ovs.bridge("s1").unwrap();
    ovs.bridge("s2").unwrap();
    ovs.trunk("s1", "s2").unwrap();
    let (a, b) = (ovs.host("s1", "a").unwrap(), ovs.host("s2", "b").unwrap());
    let kinds = [
        (Flow::numbered(1).size(1514), "udp,nw_src=198.18.0.1,udp_src=40001"),
        (Flow::numbered(2).size(1514).tagged(0x6007), "udp,dl_vlan=7,dl_vlan_pcp=3"),
        (Flow::numbered(3).ipv6(), "udp6,ipv6_dst=2001:db8:2::3,udp_dst=5001"),
        (Flow::numbered(4).fragmented(), "udp,nw_frag=yes"),
        (Flow::numbered(5).ipv6().fragmented(), "ipv6,nw_frag=yes"),
    ];
    ovs.set_rules("s1", &kinds.map(|(_, matching)| format!("{matching},actions=s1-s2"))).unwrap();

    let mut traffic = Traffic::default();
    for (flow, _) in kinds {
        traffic.add(&a, &b, flow, 4000, SECOND);
    }
    let sent = traffic.play().unwrap().finish().unwrap();
    let received = b.wait_for(20_000);

    assert_eq!(received, sent);
    assert_eq!(received.tags, [(0x6007, 4000)].into());
    for (flow, matching) in kinds {
        let Count { packets, bytes } = received.flows[&flow.key()];
        let counters = format!("packet_count={packets} byte_count={bytes} ");
        wait_until(matching, || ovs.ofctl(&format!("dump-aggregate s1 {matching}")).unwrap().contains(&counters))
            .unwrap();
    }
}

#[test]
fn a_frame_that_was_changed_on_the_way_shows_in_the_tally() {
    let Some(lab) = Lab::for_test() else { return };
    let Some(ovs) = or_skip(lab.open_vswitch()) else { return };
    ovs.bridge("s1").unwrap();
    let (a, b) = (ovs.host("s1", "a").unwrap(), ovs.host("s1", "b").unwrap());
    ovs.set_rules("s1", &["ip,actions=dec_ttl,output:b"]).unwrap();

    let mut traffic = Traffic::default();
    traffic.add(&a, &b, Flow::numbered(1), 10, SECOND);
    let sent = traffic.play().unwrap().finish().unwrap();
    let received = b.wait_for(10);

    assert_eq!(received.flows, sent.flows);
    assert_ne!(received, sent);
}

#[test]
fn the_servers_restart_and_leave_nothing_behind() {
    let Some(lab) = Lab::for_test() else { return };
    let (Some(mut ovs), Some(mut etcd)) = (or_skip(lab.open_vswitch()), or_skip(lab.etcd())) else { return };
    ovs.bridge("s1").unwrap();
    let (a, b) = (ovs.host("s1", "a").unwrap(), ovs.host("s1", "b").unwrap());

    ovs.start().unwrap();
    a.announce(&[&b]).unwrap();
    etcd.erase().unwrap();
    assert!(lab.get(2379, "/health").is_err());
    etcd.start().unwrap();

    let folder = lab.folder().to_owned();
    let switch = std::fs::read_to_string(folder.join("ovs-vswitchd.pid")).unwrap();
    drop((ovs, etcd));
    drop(lab);
    assert!(!folder.exists());
    assert!(!Path::new("/proc").join(switch.trim()).exists());
}
