use std::collections::{HashMap, HashSet};
use std::net::IpAddr;
use std::time::Duration;

use flowpick_detect::FlowKey;
use flowpick_sim::backbone::Backbone;

const WINDOW: Duration = Duration::from_secs(5);

#[test]
fn a_seed_decides_the_traffic() {
    let packets = |seed| Backbone::new(seed, Duration::from_millis(20)).collect::<Vec<_>>();
    assert!(packets(1) == packets(1));
    assert!(packets(1) != packets(2));
}

#[test]
fn packets_are_in_order_within_the_length_and_between_test_addresses() {
    let length = Duration::from_millis(500);
    let link = Backbone::new(3, length);
    let (start, mut last, mut families) = (link.start(), link.start(), HashSet::new());
    for (time, headers) in link {
        assert!(last <= time && time < start + length);
        last = time;
        assert!((60..=1514).contains(&headers.length));
        let key = headers.key.unwrap();
        families.insert(key.src_addr().is_ipv6());
        for address in [key.src_addr(), key.dst_addr()] {
            match address {
                IpAddr::V4(v4) => assert!(matches!(v4.octets(), [198, 18 | 19, ..])),
                IpAddr::V6(v6) => assert!(matches!(v6.segments(), [0x2001, 0xdb8, ..])),
            }
        }
    }
    assert_eq!(families.len(), 2);
    assert!(last - start > length - Duration::from_millis(1));
}

#[test]
fn every_window_has_a_backbones_load_and_a_changing_few_dozen_large_flows() {
    let link = Backbone::new(1, WINDOW * 2);
    let start = link.start();
    let mut windows: [(u64, HashMap<FlowKey, u64>); 2] = Default::default();
    for (time, headers) in link {
        let (packets, flows) = &mut windows[usize::from(time - start >= WINDOW)];
        *packets += 1;
        *flows.entry(headers.key.unwrap()).or_default() += u64::from(headers.length);
    }
    let [first, second] = windows.map(|(packets, flows)| {
        let bytes: u64 = flows.values().sum();
        assert!((420_000..520_000).contains(&(packets / 5)), "{packets} packets");
        assert!((250_000_000..350_000_000).contains(&(bytes / 5)), "{bytes} bytes");
        assert!(flows.len() > 50_000, "{} flows", flows.len());
        let large: HashSet<_> = flows.into_iter().filter(|(_, own)| own * 200 > bytes).map(|(key, _)| key).collect();
        assert!((15..60).contains(&large.len()), "{} large flows", large.len());
        large
    });
    let lasting = first.intersection(&second).count();
    assert!(0 < lasting && lasting < second.len());
}
