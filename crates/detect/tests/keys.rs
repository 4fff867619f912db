use std::hash::BuildHasher;
use std::net::Ipv6Addr;

use flowpick_detect::{FlowKey, FlowMap, KeyError, KeySpec};
use serde_json::json;

fn fields(spec: &str, src: &str, dst: &str, proto: u8) -> serde_json::Value {
    let spec: KeySpec = spec.parse().expect("a key");
    let packet = FlowKey::new(src.parse().expect("an address"), dst.parse().expect("an address"), proto, 40_000, 443);
    serde_json::to_value(spec.fields(&spec.flow_key(&packet))).expect("JSON")
}

#[test]
fn a_key_shows_only_its_fields_and_cuts_each_family_to_its_own_prefix() {
    assert_eq!(fields("dst/20/48", "198.18.0.1", "198.19.31.9", 6), json!({"dst": "198.19.16.0/20"}));
    assert_eq!(fields("dst/20/48", "2001:db8::1", "2001:db8:1:2::9", 6), json!({"dst": "2001:db8:1::/48"}));
    assert_eq!(fields(" SRC , dport", "198.18.0.1", "198.19.0.9", 17), json!({"src": "198.18.0.1", "dport": 443}));
    assert_eq!(fields("proto,dport", "198.18.0.1", "198.19.0.9", 1), json!({"proto": 1, "dport": 0}));
}

#[test]
fn a_port_is_one_flow_over_both_families_and_all_protocols_but_needs_a_rule_for_each() {
    let spec: KeySpec = "dport".parse().unwrap();
    let tcp = FlowKey::new("198.18.0.1".parse().unwrap(), "198.18.0.2".parse().unwrap(), 6, 1, 53);
    let udp = FlowKey::new("2001:db8::1".parse().unwrap(), "2001:db8::2".parse().unwrap(), 17, 2, 53);
    assert_eq!(spec.flow_key(&tcp), spec.flow_key(&udp));
    assert_ne!(spec.rule_key(&tcp), spec.rule_key(&udp));
}

#[test]
fn a_wrong_key_names_the_field() {
    assert_eq!("src,port".parse::<KeySpec>(), Err(KeyError::Unknown("port".into())));
    assert_eq!("dst/33".parse::<KeySpec>(), Err(KeyError::Prefix("dst/33".into())));
    assert_eq!("dst,dst/8".parse::<KeySpec>(), Err(KeyError::Repeated("dst/8".into())));
    assert_eq!(",".parse::<KeySpec>(), Err(KeyError::Empty));
}

/// The most keys that fall in one of 4,096 buckets of `table`, which takes a hash's lowest bits.
fn fullest_bucket(table: &FlowMap<()>, keys: impl Iterator<Item = FlowKey>) -> usize {
    let mut buckets = vec![0; 4096];
    keys.for_each(|key| buckets[table.hasher().hash_one(key) as usize % 4096] += 1);
    buckets.into_iter().max().unwrap_or(0)
}

fn between(src: u128, dst: u128) -> FlowKey {
    let address = |host: u128| Ipv6Addr::from_bits(0x2001_0db8 << 96 | host).into();
    FlowKey::new(address(src), address(dst), FlowKey::UDP, 1, 2)
}

#[test]
fn keys_that_collide_in_one_table_do_not_in_the_next() {
    let (known, next) = (FlowMap::default(), FlowMap::default());
    let colliding = (0..).map(|host| between(host, 0)).filter(|key| known.hasher().hash_one(key) % 4096 == 0);
    let keys: Vec<FlowKey> = colliding.take(1000).collect();
    assert_eq!(fullest_bucket(&known, keys.iter().copied()), 1000);
    assert!(fullest_bucket(&next, keys.into_iter()) < 100);
}

#[test]
fn keys_that_defeat_simple_hashes_are_spread() {
    let patterns: [fn(u128) -> FlowKey; 6] = [
        |number| between(number << 48, 0),
        |number| between(number << 80, 0),
        |number| between(number << 64 | number, 0),
        |number| between(number, number),
        |number| between(number, 4096 - number),
        |number| FlowKey { sport: number as u16, dport: number as u16, ..between(0, 0) },
    ];
    for (index, pattern) in patterns.into_iter().enumerate() {
        // A hash that is weak for a pattern is so under any seed, and a sound one under a rare seed.
        let fullest = (0..3).map(|_| fullest_bucket(&FlowMap::default(), (0..4096).map(pattern))).min();
        assert!(fullest < Some(32), "pattern {index}: {fullest:?} keys in one bucket");
    }
}
