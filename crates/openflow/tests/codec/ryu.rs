//! Ryu's messages must decode to the values that Ryu finds in them.

use std::fs;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use flowpick_openflow::*;
use serde_json::{Value, json};

/// Parts of the names of the files whose messages flowpick has no use for.
const PASSED_OVER: [&str; 10] = [
    "ofp_experimenter",
    "role",
    "port_mod",
    "table_mod",
    "queue",
    "get_async",
    "meter",
    "monitor",
    "table_features_request",
    "packet_library",
];

#[test]
fn ryus_messages_decode_to_ryus_values_and_encode_to_the_same_length() {
    let Some(folder) = crate::shared_data("ryu") else { return };
    let mut compared = 0;
    for file in fs::read_dir(folder.join("packets")).unwrap() {
        let name = file.unwrap().file_name().into_string().unwrap();
        let bytes = fs::read(folder.join("packets").join(&name)).unwrap();
        let message = Message::decode(&bytes).unwrap_or_else(|error| panic!("{name}: {error}"));
        let again = message.encode().unwrap();
        assert_eq!(Message::decode(&again).unwrap(), message, "{name}");
        if PASSED_OVER.iter().any(|part| name.contains(part)) {
            assert_eq!(again, bytes, "{name}");
            continue;
        }
        if !name.contains("table_features") {
            assert_eq!(again.len(), bytes.len(), "{name}");
        }
        let theirs = fs::read(folder.join("json").join(format!("{name}.json"))).unwrap();
        assert_within(&body(&message.body), &serde_json::from_slice(&theirs).unwrap(), &name);
        compared += 1;
    }
    assert!(compared >= 70, "only {compared} messages were compared");
}

/// Ryu wraps each structure in the name of its class, and also gives lengths, which the codec does not keep.
fn assert_within(ours: &Value, theirs: &Value, path: &str) {
    let class = theirs.as_object().filter(|object| object.len() == 1).and_then(|object| object.iter().next());
    match (ours, class) {
        (Value::String(ours), Some((class, _))) => assert_eq!(ours, class, "{path}"),
        (_, Some((class, inner))) if class.starts_with(char::is_uppercase) => assert_within(ours, inner, path),
        (Value::Object(fields), _) => {
            for (key, ours) in fields {
                let path = format!("{path}/{key}");
                match ours.as_array().filter(|_| key == "oxm_fields" || key == "properties" || key == "oxm_ids") {
                    Some(items) => assert_among(items, &theirs[key], &path),
                    None => assert_within(ours, &theirs[key], &path),
                }
            }
        }
        (Value::Array(items), _) => {
            assert_eq!(Some(items.len()), theirs.as_array().map(Vec::len), "{path}");
            items.iter().enumerate().for_each(|(index, ours)| assert_within(ours, &theirs[index], path));
        }
        _ => assert_eq!(ours, theirs, "{path}"),
    }
}

/// For lists in which the order means nothing, and the codec knows only some of the items.
fn assert_among(ours: &[Value], theirs: &Value, path: &str) {
    let theirs: Vec<_> =
        theirs.as_array().unwrap().iter().flat_map(|item| item.as_object().unwrap().values()).collect();
    if path.ends_with("oxm_fields") {
        assert_eq!(ours.len(), theirs.len(), "{path}");
    }
    for item in ours.iter().filter(|item| !item.is_null()) {
        let same = theirs.iter().find(|other| other["field"] == item["field"] && other["type"] == item["type"]);
        assert_within(item, same.unwrap_or_else(|| panic!("{path} has no {item}")), path);
    }
}

fn merge<const N: usize>(parts: [Value; N]) -> Value {
    parts.iter().flat_map(|part| part.as_object().unwrap().clone()).collect::<serde_json::Map<_, _>>().into()
}

fn each<T>(items: &[T], convert: impl Fn(&T) -> Value) -> Value {
    items.iter().map(convert).collect()
}

fn body(body: &Body) -> Value {
    let data = |bytes: &[u8]| BASE64_STANDARD.encode(bytes);
    match body {
        Body::Hello(hello) => {
            let versions: Vec<_> = (0..32).filter(|version| hello.bitmap.unwrap() >> version & 1 == 1).collect();
            json!({"elements": [{"versions": versions}]})
        }
        Body::Error { code: ErrorCode { kind: 0xffff, code }, data: bytes } => {
            json!({"type": 0xffff, "exp_type": code, "data": data(&bytes[4..])})
        }
        Body::Error { code, data: bytes } => json!({"type": code.kind, "code": code.code, "data": data(bytes)}),
        Body::EchoRequest(bytes) | Body::EchoReply(bytes) => json!({"data": data(bytes)}),
        Body::FeaturesRequest => json!("OFPFeaturesRequest"),
        Body::GetConfigRequest => json!("OFPGetConfigRequest"),
        Body::BarrierRequest => json!("OFPBarrierRequest"),
        Body::BarrierReply => json!("OFPBarrierReply"),
        Body::FeaturesReply(it) => json!({"datapath_id": it.datapath_id, "n_buffers": it.buffers,
            "n_tables": it.tables, "auxiliary_id": it.auxiliary_id, "capabilities": it.capabilities}),
        Body::GetConfigReply(it) | Body::SetConfig(it) => json!({"flags": it.flags, "miss_send_len": it.miss_send_len}),
        Body::PacketIn(it) => json!({"buffer_id": it.buffer_id, "total_len": it.total_len, "reason": it.reason,
            "table_id": it.table, "cookie": it.cookie, "match": matches(&it.matches), "data": data(&it.data)}),
        Body::FlowRemoved(it) => {
            merge([rule(&it.rule), age(it.duration), count(&it.counters), json!({"reason": it.reason})])
        }
        Body::PortStatus(it) => json!({"reason": it.reason, "desc": port(&it.port)}),
        Body::PacketOut(it) => json!({"buffer_id": it.buffer_id, "in_port": it.in_port,
            "actions": each(&it.actions, action), "data": data(&it.data)}),
        Body::FlowMod(it) => merge([
            whole_rule(&it.rule),
            json!({"command": it.command as u8, "cookie_mask": it.cookie_mask, "buffer_id": it.buffer_id}),
            json!({"out_port": it.out_port, "out_group": it.out_group}),
        ]),
        Body::GroupMod(GroupMod::Add(it)) => merge([group(it), json!({"command": 0})]),
        Body::SetAsync(it) => json!({"packet_in_mask": it.packet_in, "port_status_mask": it.port_status,
            "flow_removed_mask": it.flow_removed}),
        Body::MultipartRequest(it) => request(it),
        Body::MultipartReply { more, reply: it } => json!({"flags": u8::from(*more), "body": reply(it)}),
        other => panic!("not expected among these messages: {other:?}"),
    }
}

fn request(request: &Request) -> Value {
    match request {
        Request::Flows(it) | Request::Aggregate(it) => json!({"table_id": it.table, "out_port": it.out_port,
            "out_group": it.out_group, "cookie": it.cookie, "cookie_mask": it.cookie_mask, "match": matches(&it.matches)}),
        Request::PortStats(port) => json!({"port_no": port}),
        Request::GroupStats(group) => json!({"group_id": group}),
        Request::Tables => json!("OFPTableStatsRequest"),
        other => json!(format!("OFP{other:?}StatsRequest")),
    }
}

fn reply(reply: &Reply) -> Value {
    match reply {
        Reply::Desc(it) => json!({"mfr_desc": it.manufacturer, "hw_desc": it.hardware, "sw_desc": it.software,
            "serial_num": it.serial, "dp_desc": it.datapath}),
        Reply::Flows(all) => each(all, |it| merge([whole_rule(&it.rule), age(it.duration), count(&it.counters)])),
        Reply::Aggregate { counters, rules } => merge([json!({"flow_count": rules}), count(counters)]),
        Reply::Tables(all) => each(all, |it| {
            json!({"table_id": it.table, "active_count": it.active, "lookup_count": it.lookups,
                "matched_count": it.matched})
        }),
        Reply::PortStats(all) => each(all, |it| {
            json!({"port_no": it.port, "rx_packets": it.received.packets, "rx_bytes": it.received.bytes,
                "tx_packets": it.sent.packets, "tx_bytes": it.sent.bytes})
        }),
        Reply::GroupStats(all) => each(all, |it| {
            let own =
                json!({"group_id": it.group, "ref_count": it.references, "bucket_stats": each(&it.buckets, count)});
            merge([own, age(it.duration), count(&it.counters)])
        }),
        Reply::GroupDesc(all) => each(all, group),
        Reply::GroupFeatures(it) => json!({"types": it.kinds, "capabilities": it.capabilities,
            "max_groups": it.max_groups, "actions": it.actions}),
        Reply::TableFeatures(all) => each(all, |it| {
            assert!(it.can_match(Field::TcpDst));
            let ids =
                each(&it.matchable, |(field, masked)| json!({"type": name(*field), "hasmask": u8::from(*masked)}));
            json!({"table_id": it.table, "name": it.name, "max_entries": it.max_entries,
                "metadata_match": it.metadata_match, "metadata_write": it.metadata_write,
                "properties": [{"type": 0, "instruction_ids": each(&it.instructions, |kind| json!({"type": kind}))},
                    {"type": 2, "table_ids": it.next_tables}, {"type": 8, "oxm_ids": ids}]})
        }),
        Reply::PortDesc(all) => each(all, port),
    }
}

fn age(duration: Duration) -> Value {
    json!({"duration_sec": duration.as_secs(), "duration_nsec": duration.subsec_nanos()})
}

fn count(counters: &Counters) -> Value {
    json!({"packet_count": counters.packets, "byte_count": counters.bytes})
}

fn mac(address: &[u8]) -> String {
    address.iter().map(|byte| format!("{byte:02x}")).collect::<Vec<_>>().join(":")
}

fn port(it: &Port) -> Value {
    let [current, advertised, supported, peer] = it.features;
    json!({"port_no": it.number, "hw_addr": mac(&it.address), "name": it.name, "config": it.config, "state": it.state,
        "curr": current, "advertised": advertised, "supported": supported, "peer": peer,
        "curr_speed": it.current_kbps, "max_speed": it.max_kbps})
}

fn rule(it: &Rule) -> Value {
    json!({"table_id": it.table, "priority": it.priority, "cookie": it.cookie, "idle_timeout": it.idle_timeout,
        "hard_timeout": it.hard_timeout, "match": matches(&it.matches)})
}

fn whole_rule(it: &Rule) -> Value {
    let instructions = each(&it.instructions, |instruction| match instruction {
        Instruction::Goto(table) => json!({"type": 1, "table_id": table}),
        Instruction::WriteMetadata { value, mask } => json!({"type": 2, "metadata": value, "metadata_mask": mask}),
        Instruction::Write(actions) => json!({"type": 3, "actions": each(actions, action)}),
        Instruction::Apply(actions) => json!({"type": 4, "actions": each(actions, action)}),
        Instruction::Clear => json!({"type": 5}),
        Instruction::Meter(meter) => json!({"type": 6, "meter_id": meter}),
        Instruction::Unknown(bytes) => json!({"type": 0xffff, "len": bytes.len()}),
    });
    merge([rule(it), json!({"flags": it.flags, "instructions": instructions})])
}

fn group(it: &Group) -> Value {
    let buckets = each(&it.buckets, |it| {
        json!({"weight": it.weight, "watch_port": it.watch_port, "watch_group": it.watch_group,
            "actions": each(&it.actions, action)})
    });
    json!({"group_id": it.id, "type": it.kind as u8, "buckets": buckets})
}

fn action(action: &Action) -> Value {
    match action {
        Action::Output { port, max_len } => json!({"port": port, "max_len": max_len}),
        Action::Group(group) => json!({"group_id": group}),
        Action::PushVlan(eth_type) => json!({"type": 17, "ethertype": eth_type}),
        Action::PopVlan => json!("OFPActionPopVlan"),
        Action::SetField(field, number) => json!({"field": {"field": name(*field), "value": value(*field, *number)}}),
        Action::Load { value, to } => {
            json!({"dst": name(to.field), "ofs_nbits": to.offset * 64 + to.bits - 1, "value": value})
        }
        Action::Move { from, to } => json!({"src_field": name(from.field), "src_ofs": from.offset,
            "dst_field": name(to.field), "dst_ofs": to.offset, "n_bits": from.bits}),
        Action::Note(note) => json!({"note": note}),
        Action::Sample(it) => json!({"probability": it.probability, "collector_set_id": it.collector_set,
            "obs_domain_id": it.obs_domain, "obs_point_id": it.obs_point}),
        Action::Unknown(bytes) => json!({"type": u16::from_be_bytes([bytes[0], bytes[1]]), "len": bytes.len()}),
        other => panic!("not expected among these messages: {other:?}"),
    }
}

fn matches(it: &Match) -> Value {
    let known = it.fields().iter().map(|entry| {
        let mask = (!entry.is_exact()).then(|| value(entry.field, entry.mask));
        json!({"field": name(entry.field), "value": value(entry.field, entry.value), "mask": mask})
    });
    json!({"oxm_fields": known.chain(it.unknown().iter().map(|_| Value::Null)).collect::<Value>()})
}

fn name(field: Field) -> String {
    match field {
        Field::InPort => "in_port".to_owned(),
        Field::IpProto => "ip_proto".to_owned(),
        _ => field.to_string().replace("ip_", "ipv4_"),
    }
}

fn value(field: Field, number: u128) -> Value {
    match field {
        Field::EthDst | Field::EthSrc => json!(mac(&number.to_be_bytes()[10..])),
        Field::Ipv4Src | Field::Ipv4Dst => json!(Ipv4Addr::from_bits(number as u32)),
        Field::Ipv6Src | Field::Ipv6Dst => json!(Ipv6Addr::from_bits(number)),
        _ => json!(number as u64),
    }
}
