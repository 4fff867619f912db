//! A configuration file, and a monitor as the API takes it.

use std::ffi::OsString;

use flowpick_detect::Detection;
use flowpick_pipeline::preview;
use flowpick_proto::wire::Wire;
use flowpick_settings::{Settings, monitor_from_json, patch_monitor};
use serde_json::{Map, json};
use tempfile::NamedTempFile;

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let monitor = json!({"name": "victims", "key": "dst/24/48", "by": "packets", "window": "2s", "threshold": "20kpps",
        "filter": "dst=198.19.0.0/16 proto=udp port=53", "webhook": "http://127.0.0.1:9000/hook"});
    let file = "key = 'src,dst'\nbulk = '1Gbps'\nrate = 4096\nwindow = '1m'\nthreshold = '0.5%'\ntrunks = ['p1', 2]\n\
        ovs-bridge = 's1'\nlisten = ':8400'\nnever-alert = ['2001:db8::/32']\nhistory-size = '1GiB'\ndedup = 'vlan'\n";
    vec![include_bytes!("../../examples/flowpick.toml").to_vec(), file.into(), monitor.to_string().into_bytes()]
}

/// Settings that are taken must also be taken by the root's children, and must compile to rules or to a refusal.
pub(crate) fn check(text: &[u8]) -> bool {
    if let Ok(body) = serde_json::from_slice::<Map<_, _>>(text) {
        let detection = Detection::default();
        let added = monitor_from_json(&body, None, &detection);
        return added.is_ok_and(|added| patch_monitor(&body, &added, &detection).is_ok());
    }
    // Such a setting would have any file of this machine read.
    let names_a_file = |line: &str| !line.starts_with('#') && line.contains("file");
    if String::from_utf8_lossy(text).replace('\0', "").to_lowercase().split(['\r', '\n']).any(names_a_file) {
        return false;
    }
    let file = NamedTempFile::new().expect("a file");
    std::fs::write(&file, text).expect("the file takes the text");
    let flags = clap::Command::new("flowpick").get_matches_from(["flowpick"]);
    let environment = [(OsString::from("FLOWPICK_CONFIG"), file.path().into())];
    let Ok(settings) = Settings::load(&flags, &environment) else { return false };
    if let Err(error) = Detection::from_wire(settings.detection.to_wire()) {
        panic!("a child would refuse these settings: {error}");
    }
    let _ = preview(&settings.detection, &settings.switch_options);
    true
}
