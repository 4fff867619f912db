//! Long lists and many monitors.

use std::net::{Ipv4Addr, Ipv6Addr};

use flowpick_detect::FlowKey;
use flowpick_lab::wait_until;
use flowpick_packet::Headers;

use crate::api::{Run, model_switch};
use crate::harness::flowpick;

/// Every second host of 198.19.0.0/16 and then networks of 2001:db8::/32, so that none merge.
fn prefixes(count: u32) -> Vec<String> {
    let host = |number: u32| Ipv4Addr::from(0xc613_0000 + 2 * number).to_string();
    let network = |number: u32| format!("{}/64", Ipv6Addr::from((0x2001_0db8 << 96) + (u128::from(number) << 65)));
    (0..count).map(|number| if number < 1 << 15 { host(number) } else { network(number) }).collect()
}

fn monitors(count: u32) -> String {
    (0..count).map(|number| format!("[[monitor]]\nname = 'm{number}'\nsport = {number}\n")).collect()
}

#[test]
fn lists_of_100_000_prefixes_choose_the_traffic_and_spare_their_flows() {
    let (switch, folder, list) = (model_switch(), tempfile::tempdir().unwrap(), prefixes(100_000));
    let monitor = "key = 'dst'\nwindow = 'all'\nthreshold = '1kB'";
    let text = format!(
        "[[monitor]]\nname = 'customers'\n{monitor}\ndst = {list:#?}\n\
         [[monitor]]\nname = 'others'\n{monitor}\nnever-alert = '''\n# Pasted, as it is published\n{}'''",
        list.join(" ; a remark\r\n")
    );
    std::fs::write(folder.path().join("a.toml"), text).unwrap();
    let flags = format!("--algorithm samples --config {0}/a.toml --data-dir {0}", folder.path().display());
    let run = Run::start(&switch, &flags);
    for dst in ["198.19.77.8", "198.19.77.9", "2001:db8:2:8::1", "2001:db8:2:9::1"] {
        let src = if dst.contains(':') { "2001:db8::1" } else { "198.18.0.1" };
        let key = FlowKey::new(src.parse().unwrap(), dst.parse().unwrap(), 17, 1, 2);
        for _ in 0..5 {
            switch.inject(1, &Headers::new(key, 1000));
        }
    }

    let listed = |path: &str, list: &str, pointer: &str| {
        let body = run.get(path, None).1;
        let items = body[list].as_array().into_iter().flatten();
        let mut found: Vec<String> = items.filter_map(|it| Some(it.pointer(pointer)?.as_str()?.to_owned())).collect();
        found.sort();
        found
    };
    let flows = |monitor: &str| listed(&format!("/api/v1/monitors/{monitor}/flows"), "flows", "/key/dst");
    let alerts = || listed("/api/v1/alerts?monitor=others", "alerts", "/flow/key/dst");
    wait_until("all flows, and alerts", || flows("others").len() == 4 && alerts().len() >= 2).unwrap();
    assert_eq!(flows("customers"), ["198.19.77.8", "2001:db8:2:8::1"]);
    assert_eq!(alerts(), ["198.19.77.9", "2001:db8:2:9::1"]);
}

#[test]
fn a_file_beyond_a_limit_is_refused_by_its_line_and_the_limit() {
    let check = |text: String| flowpick("check-config /dev/stdin", text.as_bytes());
    let fits = check(format!("filter = 'dst={}'\n{}", prefixes(50_000).join(","), monitors(509))).succeeded().stdout;
    assert!(fits.contains("(50,000 in all)") && fits.contains("m508"));
    check(monitors(510)).assert_failed(2, &["/dev/stdin:1528", "at most 512 monitors"]);
    check(format!("filter = 'dst={}'", prefixes(170_000).join(","))).assert_failed(2, &[":1: filter", "500000"]);
}
