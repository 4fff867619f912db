//! From an empty cluster to its flows, their past and the tree.

use std::time::Duration;

use fantoccini::key::Key;
use flowpick_lab::{Flow, Tally, Traffic, or_skip};
use flowpick_tests::{Fabric, aggregator, lab, large_flows, root, seconds};

use crate::browser::{Browser, DESKTOP, PHONE};

const FIRST: &str = "udp 198.18.0.1:40001 → 198.19.0.1:5001";
const ROWS: &str = "table.flows tbody tr";

#[test]
fn it_leads_from_an_empty_cluster_to_the_flows_that_were_sent() {
    let Some(lab) = lab() else { return };
    let Some(net) = Fabric::fork(&lab) else { return };
    let Some(_etcd) = or_skip(lab.etcd()) else { return };
    let Some(page) = Browser::start(&lab) else { return };
    let root = root(&lab, "--rate 4096").ready();
    root.wait_for_log(&[&format!("the page is at http://127.0.0.1:{}/", root.port)]);

    page.open(&root, "");
    page.sees(".empty", &["No switch is reporting"]);
    page.click(".empty a");
    page.sees(".empty", &["flowpick agent", "--parent root"]);
    page.inspect("no-switch");

    let rack = aggregator(&lab, "rack1", "--parent root");
    let mut agents = net.agents("rack1");
    page.sees("tr.group", &["rack1", "3 of 3 switches up"]);
    page.press("1");
    page.sees(".empty", &["No traffic", "edge port"]);

    let flows = large_flows(3);
    let mut traffic = Traffic::default();
    for (bridge, flow) in [("s1", flows[0]), ("s2", flows[0]), ("s2", flows[1]), ("s3", flows[2].ipv6())] {
        traffic.add(net.at(bridge), &net.z, flow, 300 * 600, Duration::ZERO..seconds(600));
    }
    let sender = traffic.play().unwrap();
    page.sees(ROWS, &[FIRST, "Mbps", "±", "counted", "s1, s2"]);
    page.sees(ROWS, &["[2001:db8:1::3]:40003", "s3"]);
    page.counts(".plot .layer:not(.rest)", 3);
    page.inspect("flows");
    badges_on_a_phone(&page);
    themes(&page);
    filters(&page);
    one_flow_by_keyboard(&page);

    page.press("3");
    page.sees("tr.switch", &["s2", "up", "\t3\t", "1 in 4,096"]);
    page.inspect("switches");
    page.open(&rack, "");
    page.sees(".notice", &["rack1", "not the root"]);
    page.sees(ROWS, &[FIRST]);
    page.open(&agents[0], "");
    page.click(".empty a");
    page.sees("tr.switch", &["s1", "up"]);

    let sent = sender.stop().unwrap();
    root.settled("heavy");
    page.open(&root, "?monitor=heavy");
    downloads(&page, &sent, flows[0]);

    agents[1].kill();
    page.open(&root, "");
    page.sees(".notice", &["incomplete", "s2"]);
    page.click(".notice a");
    page.sees("tr.switch", &["s2", "down"]);
    page.inspect("switch-down");
    assert_eq!(page.console(), [""; 0]);

    page.open(&root, "?from=1e300");
    page.sees("#history", &["too large"]);
}

/// A badge takes no width from the name of an IPv6 flow.
fn badges_on_a_phone(page: &Browser) {
    page.emulate(PHONE, "light");
    page.wait_until(
        "[...document.querySelectorAll('.flows .titled')].some((title) => {
            const [name, badge] = ['a.flow', '.badge'].map((part) => title.querySelector(part)?.getBoundingClientRect());
            const isBesideSwatch = name.top < title.getBoundingClientRect().top + 5;
            return title.textContent.includes('2001:db8') && isBesideSwatch && badge?.top >= name.bottom;
        })",
    );
    page.emulate(DESKTOP, "light");
}

fn themes(page: &Browser) {
    let is_dark = "parseInt(getComputedStyle(document.documentElement).backgroundColor.slice(4)) < 128";
    assert_eq!(page.evaluate(is_dark), false);
    page.emulate(DESKTOP, "dark");
    page.wait_until(is_dark);
    page.click("#theme");
    page.reload();
    assert_eq!(page.evaluate(is_dark), false);
    page.click("#theme");
    page.wait_until(is_dark);
}

fn filters(page: &Browser) {
    page.counts(ROWS, 3);
    page.press(&format!("/198.19.0.2{}", Key::Enter));
    page.wait_until("location.search.includes('address=198.19.0.2')");
    page.reload();
    page.counts(ROWS, 1);
    page.sees(ROWS, &["198.18.0.2"]);
    page.counts(".plot .layer", 1);
    page.back();
    page.counts(ROWS, 3);
}

fn one_flow_by_keyboard(page: &Browser) {
    page.press(&format!("j{}", Key::Enter));
    page.sees("h2", &[FIRST]);
    page.sees(".figures > div", &["Enters at", "s1, s2"]);
    page.sees("table.events tr", &["raised", FIRST]);
    page.counts(".plot .bounds", 1);
    page.inspect("flow");
    page.click(".plot");
    page.press(&Key::End);
    page.sees(".tooltip", &["Estimate", "At least", "bps"]);
    page.press(&Key::Escape.repeat(2));
    page.counts(ROWS, 3);
}

/// `heavy` covers all that was sent, so the page and its CSV must show what the sender counted.
fn downloads(page: &Browser, sent: &Tally, flow: Flow) {
    let truth = sent.flows[&flow.key()].bytes as f64;
    let table = page.download("#now .csv");
    let row = table.lines().find(|row| row.contains(",198.18.0.1,")).expect("the flow's row");
    let cell = |name| table.split(',').position(|heading| heading == name).and_then(|at| row.split(',').nth(at));
    let saved: f64 = cell("estimate").and_then(|cell| cell.parse().ok()).expect("a volume");
    assert!(page.download("#history .csv").contains(",heavy,bytes,flow,198.18.0.1,"));

    page.click(ROWS);
    let share = page.sees(".figures .remark", &[" MB in "]);
    let shown = share.split(' ').next().and_then(|number| number.parse::<f64>().ok()).expect("a volume") * 1e6;
    println!("{truth} bytes were sent; the page shows {shown}, and its CSV {saved}");
    assert!([shown, saved].iter().all(|volume| (volume / truth - 1.0).abs() < 0.02));
}
