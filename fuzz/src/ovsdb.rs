//! Whatever comes from the socket of Open vSwitch's database.

use std::io::Write;
use std::net::Shutdown;
use std::os::unix::net::UnixListener;

use flowpick_ovs::Database;
use serde_json::json;
use tempfile::TempDir;
use tokio::runtime::Builder;

/// Any more might not fit into the socket before the client reads.
const LONGEST: usize = 64 << 10;

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let [bridge, port, interface, set] = ["b", "p", "i", "s"].map(|id| json!(["uuid", id]));
    let none = json!(["set", []]);
    let tables = [
        json!({"bridges": bridge}),
        json!({"_uuid": bridge, "name": "s1", "ports": ["set", [port]], "protocols": "OpenFlow13", "controller": none}),
        json!({"_uuid": port, "interfaces": interface, "tag": 10, "vlan_mode": none,
               "other_config": ["map", [["priority-tags", "true"]]]}),
        json!({"_uuid": interface, "name": "p1", "ofport": 1, "mtu": 1500}),
        json!({"_uuid": set, "id": 61708, "bridge": bridge, "external_ids": ["map", [["flowpick", "collector"]]]}),
    ];
    let messages = [
        json!({"id": "echo", "method": "echo", "params": []}),
        json!({"id": 1, "result": tables.map(|row| json!({"rows": [row]})), "error": null}),
        json!({"id": null, "method": "update", "params": [null, {}]}),
        json!({"id": 2, "result": [{"error": "constraint violation", "details": "no"}], "error": null}),
    ];
    vec![messages.map(|message| message.to_string()).concat().into_bytes()]
}

pub(crate) fn check(stream: &[u8]) -> bool {
    let folder = TempDir::new().expect("a folder");
    let listener = UnixListener::bind(folder.path().join("db.sock")).expect("a socket");
    Builder::new_current_thread().enable_all().build().expect("a runtime").block_on(async {
        let mut database = Database::open(folder.path()).await.expect("the socket listens");
        let (mut server, _) = listener.accept().expect("the client has connected");
        server.write_all(&stream[..stream.len().min(LONGEST)]).expect("the socket has room");
        server.shutdown(Shutdown::Write).expect("the socket is open");
        let bridges = database.bridges().await.unwrap_or_default();
        if let Some(bridge) = bridges.first() {
            let _ = database.replace_collector_sets(bridge, ([127, 0, 0, 1], 4739).into()).await;
        }
        !bridges.is_empty()
    })
}
