//! The decoder against what a real switch exports for frames that cross it.

use std::net::UdpSocket;

use flowpick_detect::FlowKey;
use flowpick_lab::{Lab, PATIENCE, Sender, or_skip};
use flowpick_packet::{FrameBuilder, Headers, IpfixDecoder, IpfixSample};

use crate::fixtures::{portless, v4, v6};
use crate::headers::{CHAIN, with_extensions};

const WHOLE: u32 = 1;
const FRAGMENT: u32 = 2;

/// Frames, each with the sample that it must give.
fn cases() -> Vec<(Vec<u8>, IpfixSample)> {
    let case = |frame: Vec<u8>, key: Option<FlowKey>, vlan, point| {
        let domain = if key.is_some_and(|key| key.src_addr().is_ipv6()) { 6 } else { 4 };
        let sample = IpfixSample { key, length: frame.len() as u32, domain, point, vlan };
        (frame, sample)
    };
    let mut cases = Vec::new();
    for key in [v4(6), v4(17), v4(132), v4(1), v4(47), v6(6), v6(17), v6(132), v6(58)] {
        let builder = FrameBuilder::new(key).length(100 + cases.len());
        cases.push(case(builder.build(), Some(key), None, WHOLE));
        cases.push(case(builder.clone().vlan(0xa00a).build(), Some(key), Some(0xa00a), WHOLE));
        cases.push(case(builder.tag(0x88a8, 0x2000).build(), Some(key), Some(0x2000), WHOLE));
    }
    cases.push(case(with_extensions(0, CHAIN), Some(v6(17)), None, WHOLE));
    cases.push(case([Headers::default().first_bytes(), vec![0; 46]].concat(), None, None, WHOLE));
    // Unlike in `Headers`, a first fragment keeps its ports, and a later one of IPv6 loses its protocol.
    for keys in [[v4(17), portless(v4(17))], [v6(17), v6(44)]] {
        let fragments = FrameBuilder::new(keys[0]).length(2000).fragments(1514);
        cases.extend(fragments.into_iter().zip(keys).map(|(frame, key)| case(frame, Some(key), None, FRAGMENT)));
    }
    cases
}

#[test]
fn a_real_switchs_samples_have_their_frames_keys_lengths_and_tags() {
    let Some(lab) = Lab::for_test() else { return };
    let Some(ovs) = or_skip(lab.open_vswitch()) else { return };
    ovs.bridge("s1").unwrap();
    let host = ovs.host("s1", "h1").unwrap();
    let collector = UdpSocket::bind("127.0.0.1:0").unwrap();
    collector.set_read_timeout(Some(PATIENCE)).unwrap();
    ovs.vsctl(&format!(
        "-- --id=@bridge get bridge s1 -- --id=@ipfix create ipfix targets=\"{}\" \
         -- create Flow_Sample_Collector_Set id=1 bridge=@bridge ipfix=@ipfix",
        collector.local_addr().unwrap()
    ))
    .unwrap();
    let rules = [
        (1, "", 4, WHOLE),
        (2, "ipv6,", 6, WHOLE),
        (3, "ip,ip_frag=yes,", 4, FRAGMENT),
        (3, "ipv6,ip_frag=yes,", 6, FRAGMENT),
    ];
    let rules = rules.map(|(priority, fields, domain, point)| {
        let sample =
            format!("sample(probability=65535,collector_set_id=1,obs_domain_id={domain},obs_point_id={point})");
        format!("priority={priority},in_port=h1,{fields}actions={sample}")
    });
    ovs.set_rules("s1", &rules).unwrap();

    // A second decoder misses the datagrams of every third frame.
    let (mut decoder, mut lossy, mut withheld) = (IpfixDecoder::new(), IpfixDecoder::new(), 0);
    let mut buffer = [0; 65_536];
    for (index, (frame, expected)) in cases().into_iter().enumerate() {
        Sender::replay(&host, [frame].into_iter(), 1).unwrap().finish().unwrap();
        let mut sample = None;
        while sample.is_none() {
            let size = collector.recv(&mut buffer).unwrap();
            decoder.decode(&buffer[..size], |decoded| sample = Some(decoded));
            if index % 3 == 1 { withheld += 1 } else { lossy.decode(&buffer[..size], drop) }
        }
        assert_eq!(sample, Some(expected));
    }
    let counters = decoder.counters();
    assert_eq!((counters.lost, counters.without_template, counters.malformed), (0, 0, 0));
    assert_eq!(lossy.counters().lost, withheld);
}
