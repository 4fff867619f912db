//! A real controller and switch, as tshark decodes them.

use std::collections::BTreeSet;
use std::process::Command;

use flowpick_openflow::*;

/// Each of tshark's fields that is compared, with the values that a message has for it.
fn fields(message: &Message) -> Vec<(&'static str, Vec<u64>)> {
    macro_rules! columns {
        ($items:expr, |$it:ident| $($name:literal: $value:expr),*) => {
            vec![$(($name, $items.iter().map(|$it| u64::from($value)).collect())),*]
        };
    }
    match &message.body {
        Body::Error { code, .. } => columns!([code], |it| "error.type": it.kind, "error.code": it.code),
        Body::FeaturesReply(features) => columns!([features], |it|
            "switch_features.datapath_id": it.datapath_id, "switch_features.n_tables": it.tables),
        Body::SetConfig(config) | Body::GetConfigReply(config) => {
            columns!([config], |it| "switch_config.miss_send_len": it.miss_send_len)
        }
        Body::PacketIn(packet) => columns!([packet], |it| "packet_in.total_len": it.total_len,
            "packet_in.cookie": it.cookie, "packet_in.reason": it.reason, "packet_in.table_id": it.table),
        Body::PacketOut(packet) => columns!([packet], |it| "packet_out.in_port": it.in_port),
        Body::FlowMod(change) => columns!([change], |it| "flowmod.cookie": it.rule.cookie,
            "flowmod.priority": it.rule.priority, "flowmod.table_id": it.rule.table, "flowmod.flags": it.rule.flags),
        Body::FlowRemoved(removed) => columns!([removed], |it| "flow_removed.reason": it.reason,
            "flow_removed.duration_nsec": it.duration.subsec_nanos(), "flow_removed.priority": it.rule.priority),
        Body::GroupMod(GroupMod::Add(group) | GroupMod::Modify(group)) => {
            columns!(group.buckets, |it| "bucket.weight": it.weight, "bucket.watch_port": it.watch_port)
        }
        Body::PortStatus(status) => {
            columns!([status], |it| "port_status.reason": it.reason, "port.port_no": it.port.number)
        }
        Body::MultipartReply { reply, .. } => match reply {
            Reply::Flows(all) => columns!(all, |it| "flow_stats.cookie": it.rule.cookie,
                "flow_stats.packet_count": it.counters.packets, "flow_stats.duration_sec": it.duration.as_secs()),
            Reply::Tables(all) => columns!(all, |it|
                "table_stats.active_count": it.active, "table_stats.lookup_count": it.lookups),
            Reply::PortStats(all) => columns!(all, |it| "port_stats.port_no": it.port,
                "port_stats.rx_bytes": it.received.bytes, "port_stats.tx_packets": it.sent.packets),
            Reply::GroupStats(all) => {
                columns!(all, |it| "group_stats.group_id": it.group, "group_stats.ref_count": it.references)
            }
            Reply::GroupDesc(all) => columns!(all, |it| "group_desc.group_id": it.id, "group_desc.type": it.kind as u8),
            Reply::GroupFeatures(features) => columns!([features], |it| "group_features.types": it.kinds),
            Reply::TableFeatures(all) => {
                columns!(all, |it| "table_features.table_id": it.table, "table_features.max_entries": it.max_entries)
            }
            Reply::PortDesc(all) => columns!(all, |it| "port.port_no": it.number, "port.max_speed": it.max_kbps),
            Reply::Desc(_) | Reply::Aggregate { .. } => Vec::new(),
        },
        _ => Vec::new(),
    }
}

fn numbers(column: &str) -> Vec<u64> {
    let number = |text: &str| text.strip_prefix("0x").map_or_else(|| text.parse(), |hex| u64::from_str_radix(hex, 16));
    column.split_terminator(',').map(|text| number(text).unwrap()).collect()
}

#[test]
fn a_real_conversation_decodes_as_tshark_decodes_it() {
    let Some(capture) = crate::shared_data("of13_ericsson.pcapng") else { return };
    let tshark = |fields: Vec<String>| {
        let mut command = Command::new("tshark");
        command.arg("-nr").arg(&capture).args(["-d", "tcp.port==6633,openflow", "-Y", "openflow_v4", "-T", "fields"]);
        crate::run(command.args(fields.iter().flat_map(|field| ["-e", field])))
    };
    let Some(payloads) = tshark(vec!["tcp.payload".to_owned()]) else { return };
    // In this capture, each segment is one message.
    let messages: Vec<_> = payloads.lines().map(|hex| Message::decode(&crate::from_hex(hex)).unwrap()).collect();
    assert!(messages.len() > 90);

    let names: BTreeSet<_> = messages.iter().flat_map(fields).map(|(name, _)| name).chain(["xid"]).collect();
    assert_eq!(names.len(), 38, "a kind of message was not recognised");
    let rows = tshark(names.iter().map(|name| format!("openflow_v4.{name}")).collect()).unwrap();
    for (message, row) in messages.iter().zip(rows.lines()) {
        let column = |name| numbers(names.iter().zip(row.split('\t')).find(|(known, _)| **known == name).unwrap().1);
        assert_eq!(u64::from(message.xid), column("xid")[0]);
        for (name, values) in fields(message) {
            assert_eq!(values, column(name), "{name} of {message:?}");
        }
    }
}
