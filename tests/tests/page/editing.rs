//! Signing in, changing monitors, their events, and names that try to be more than text.

use std::fs;

use fantoccini::key::Key;
use flowpick_tests::{Daemon, OneBridge, flowpick, lab, large_flows, run_to_end};

use crate::browser::Browser;

const WRITER: &str = "0f3c5a7e9b1d2f4a6c8e0b2d4f6a8c0e";
const READER: &str = "a1b2c3d4e5f60718293a4b5c6d7e8f90";
/// A formula, markup, and all that has a meaning in a URL.
const MONITOR: &str = "=1+1<img src=x onerror=alert(1)>/?&#%41";
/// U+202E would turn the rest of its line round.
const SWITCH: &str = "<script>alert(2)</script>\u{202e}s1";
const SWITCH_SHOWN: &str = "<script>alert(2)</script>\\u{202e}s1";

#[test]
fn an_operator_signs_in_makes_a_monitor_and_sees_its_alert_come_and_go() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    let Some(page) = Browser::start(&lab) else { return };
    fs::write(lab.folder().join("writer"), WRITER).unwrap();
    fs::write(lab.folder().join("reader"), READER).unwrap();
    let mut command = flowpick(&lab, "run --ovs-bridge s1 --alert false --token-file writer --read-token-file reader");
    command.args(["--name", SWITCH]).current_dir(lab.folder());
    let mut run = Daemon::start(&lab, "run", command).ready();

    page.open(&run, "?tab=monitors");
    sign_in(&page, "a guess");
    page.sees(".notice", &["wrong"]);
    page.inspect("sign-in");
    sign_in(&page, READER);
    page.sees("#monitors", &["elephants", "may only read"]);
    page.counts("#new", 0);
    page.click("#sign-out");
    sign_in(&page, WRITER);
    create(&page);
    assert_eq!(page.evaluate("document.cookie + JSON.stringify(localStorage) + location.search"), "{}?tab=monitors");

    page.press("2");
    page.sees(".empty", &["No events yet"]);
    let sender = net.keep_sending(&large_flows(2));
    page.sees("#alerts tr", &[MONITOR, "198.19.0.0/24", "open"]);
    page.click("#alerts a.flow");
    page.sees(".figures > div", &["Enters at", SWITCH_SHOWN]);
    page.inspect("hostile-names");
    page.counts("#view img, #view script", 0);
    page.click(".heading .button");
    page.counts("table.flows tr.large", 2);

    let mut top = flowpick(&lab, &format!("top --once --token-file reader --api http://127.0.0.1:{}", run.port));
    let printed = run_to_end(&lab, top.args(["--monitor", MONITOR]).current_dir(lab.folder())).success();
    assert!(printed.contains(MONITOR) && printed.contains(SWITCH_SHOWN) && !printed.contains('\u{202e}'), "{printed}");

    drop(sender);
    page.press("2");
    page.sees("#events tr", &[MONITOR, "cleared"]);
    page.inspect("events");
    let events = page.download("#events .csv");
    assert!(["raised", "cleared"].iter().all(|event| events.contains(&format!(",{event},'{MONITOR},"))), "{events}");
    change_and_delete(&page);

    page.open(&run, "?address=198.19.0.300");
    page.sees(".notice", &["198.19.0.300"]);
    page.click(".clear");
    page.sees("#pulse", &["Live"]);
    page.sees(".figures", &["All traffic"]);
    // Chromium notes each refusal and each failed request, and this test asks for some.
    let others = |expected: &[&str]| {
        page.console().into_iter().filter(|line| !expected.iter().any(|word| line.contains(word))).collect::<Vec<_>>()
    };
    assert_eq!(others(&["status of 400", "status of 401"]), [""; 0]);

    run.terminate();
    page.sees(".notice", &["out of reach", "keeps trying"]);
    page.inspect("outage");
    run.revive();
    page.sees("#pulse", &["Live"]);
    fs::write(lab.folder().join("writer"), WRITER.repeat(2)).unwrap();
    page.sees("h2", &["Sign in"]);
    assert_eq!(others(&["net::ERR_", "status of 401"]), [""; 0]);
}

fn sign_in(page: &Browser, token: &str) {
    page.fill("#token", token);
    page.press(&Key::Enter);
}

fn create(page: &Browser) {
    page.click("#new");
    page.fill("#name", MONITOR);
    page.fill("#window", "2s");
    page.fill("#threshold", "plenty");
    page.press(&Key::Enter);
    page.sees(".editor .notice", &["plenty"]);
    page.inspect("monitor-form");
    page.fill("#threshold", "1Mbps");
    page.press(&Key::Enter);
    page.sees("table.monitors tr", &[MONITOR, "dst/24", "2 s", "1 Mbps"]);
    page.inspect("monitors");
}

fn change_and_delete(page: &Browser) {
    page.press("4");
    page.click("td a.button");
    page.fill("#window", "4s");
    page.click("#save");
    page.sees("table.monitors tr", &[MONITOR, "4 s", "1 Mbps"]);
    page.click("td a.button");
    page.click("#delete");
    page.sees("#delete", &["Really"]);
    page.click("#delete");
    page.counts("table.monitors tbody tr", 3);
}
