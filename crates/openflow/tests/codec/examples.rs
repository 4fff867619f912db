//! One or more of everything that the codec writes and Open vSwitch knows.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use flowpick_openflow::*;

/// Each rule, and its text for `ovs-ofctl`.
pub(crate) fn rules() -> Vec<(Rule, &'static str)> {
    let ip = |eth_type: u16, proto: u8| Match::any().with(Field::EthType, eth_type).with(Field::IpProto, proto);
    let v4 = Ipv4Addr::new(198, 18, 3, 7).to_bits();
    let v6 = Ipv6Addr::new(0x2001, 0xdb8, 5, 0, 0, 0, 0, 9).to_bits();
    let tcp = ip(0x800, 6).with(Field::Ipv4Src, v4).with_prefix(Field::Ipv4Dst, v4, 24).with(Field::TcpSrc, 1u16);
    let udp = ip(0x86dd, 17).with(Field::Ipv6Src, v6).with_prefix(Field::Ipv6Dst, v6, 48).with(Field::UdpDst, 53u16);
    let odd = ip(0x800, 47).with_masked(Field::Ipv4Src, v4, 0xff00_00ffu32).with_masked(Field::IpFrag, 1u8, 1u8);
    let sctp = ip(0x800, 132).with(Field::SctpSrc, 2u16).with(Field::SctpDst, 3u16).with(Field::IpFrag, 0u8);
    let tagged = Match::any().with(Field::InPort, 7u32).with(Field::VlanVid, 0x1005u16).with(Field::VlanPcp, 3u8);
    let unseen = Match::any().with_masked(Field::Reg(15), 0u8, 1u8).with_masked(Field::Metadata, 2u8, 6u8);
    let link = Match::any().with(Field::EthSrc, 0x0200_0000_0001u64).with(Field::EthType, 0x88ccu16);
    let sample = Sample { probability: 655, collector_set: 1, obs_domain: 2, obs_point: 3 };
    let (bit, mark) = (Field::Reg(15).slice(0, 1), Field::VlanTci.slice(12, 2));
    vec![
        (Rule::new(0, 0x8000), "actions=drop"),
        (
            Rule { idle_timeout: 5, hard_timeout: 9, flags: 1, ..Rule::new(250, 100).matching(tcp).cookie(0xf1) },
            "cookie=0xf1, table=250, idle_timeout=5, hard_timeout=9, send_flow_rem \
             priority=100,tcp,nw_src=198.18.3.7,nw_dst=198.18.3.0/24,tp_src=1 actions=drop",
        ),
        (
            Rule::new(1, 2).matching(udp).goto(9).apply([Action::controller(128), Action::Group(4)]),
            "table=1, priority=2,udp6,ipv6_src=2001:db8:5::9,ipv6_dst=2001:db8:5::/48,tp_dst=53 \
             actions=CONTROLLER:128,group:4,goto_table:9",
        ),
        (
            Rule::new(0, 1).matching(odd).apply([Action::Sample(sample), Action::Note(vec![1, 2, 3, 4, 5, 6])]),
            "priority=1,ip,nw_src=198.0.0.7/255.0.0.255,nw_proto=47,nw_frag=yes actions=sample(probability=655,\
             collector_set_id=1,obs_domain_id=2,obs_point_id=3),note:01.02.03.04.05.06",
        ),
        (
            Rule::new(0, 0x8000)
                .matching(sctp)
                .then(Instruction::WriteMetadata { value: 1, mask: 0xff })
                .then(Instruction::Write(vec![Action::output(2)]))
                .then(Instruction::Clear)
                .then(Instruction::Meter(6)),
            "sctp,nw_frag=no,tp_src=2,tp_dst=3 actions=meter:6,clear_actions,write_actions(output:2),write_metadata:0x1/0xff",
        ),
        (
            Rule::new(0, 3).matching(tagged).apply([
                Action::PopVlan,
                Action::PushVlan(0x8100),
                Action::SetField(Field::VlanVid, 0x1006),
                Action::SetField(Field::VlanPcp, 1),
                Action::output(port::NORMAL),
            ]),
            "priority=3,in_port=7,dl_vlan=5,dl_vlan_pcp=3 \
             actions=pop_vlan,push_vlan:0x8100,set_field:4102->vlan_vid,set_field:1->vlan_pcp,NORMAL",
        ),
        (
            Rule::new(0, 0xffff).matching(unseen).apply([
                Action::Load { value: 1, to: bit },
                Action::Clone(vec![Action::CheckPktLarger { length: 1500, to: bit }, Action::Resubmit(250)]),
                Action::Resubmit(0),
            ]),
            "priority=65535,reg15=0/0x1,metadata=0x2/0x6 actions=load:0x1->NXM_NX_REG15[0],\
             clone(check_pkt_larger(1500)->NXM_NX_REG15[0],resubmit(,250)),resubmit(,0)",
        ),
        (
            Rule::new(0, 4).matching(link.with_masked(Field::VlanVid, 0x1000u16, 0x1000u16)).apply([
                Action::Move { from: mark, to: Field::Xxreg(1).slice(70, 2) },
                Action::Load { value: 3, to: mark },
                Action::Load { value: 0, to: Field::Xreg(2).whole() },
                Action::SetField(Field::Reg(3), 5),
            ]),
            "priority=4,vlan_tci=0x1000/0x1000,dl_src=02:00:00:00:00:01,dl_type=0x88cc \
             actions=move:NXM_OF_VLAN_TCI[12..13]->NXM_NX_XXREG1[70..71],load:0x3->NXM_OF_VLAN_TCI[12..13],\
             load:0->OXM_OF_PKT_REG2[],set_field:0x5->reg3",
        ),
    ]
}

pub(crate) fn group() -> Group {
    let buckets = vec![Bucket::new(1, vec![Action::controller(96)]), Bucket::new(15, vec![])];
    Group { id: 4, kind: GroupKind::Select, buckets }
}

/// Each message, and a part of what `ovs-ofctl` must say of it.
pub(crate) fn messages() -> Vec<(Body, &'static str)> {
    let rule = Rule::new(3, 9).cookie(0x77).matching(Match::any().with(Field::InPort, 2u32));
    let (duration, counters) = (Duration::from_millis(2500), Counters { packets: 11, bytes: 1200 });
    let port = Port { number: 5, name: "uplink".to_owned(), address: [2, 0, 0, 0, 0, 5], ..Port::default() };
    let config = SwitchConfig { flags: 0, miss_send_len: 200 };
    let frame = crate::from_hex("020000000002 020000000001 88b5 0000");
    let packet_in = PacketIn {
        buffer_id: NO_BUFFER,
        total_len: 16,
        reason: PacketIn::ACTION,
        table: 3,
        cookie: 0x77,
        matches: rule.matches.clone().with(Field::Metadata, 6u8),
        data: frame.clone(),
    };
    let packet_out = PacketOut { buffer_id: NO_BUFFER, in_port: 2, actions: vec![Action::Group(4)], data: frame };
    let removed = FlowRemoved { rule: rule.clone(), reason: FlowRemoved::HARD_TIMEOUT, duration, counters };
    let features = Features { datapath_id: 0xab, tables: 254, ..Features::default() };
    let events = AsyncConfig { packet_in: [2, 0], port_status: [1, 0], flow_removed: [4, 0] };
    let barrier = crate::from_hex("04140008 00000001");
    let (request, reply) = (Body::MultipartRequest, |reply| Body::MultipartReply { more: true, reply });
    let group_stats = GroupStats { group: 4, references: 2, counters, duration, buckets: vec![counters] };
    let table = TableFeatures {
        max_entries: 65,
        next_tables: vec![1, 2],
        instructions: vec![1, 4],
        actions: vec![0, 25],
        settable: vec![Field::VlanPcp],
        matchable: vec![(Field::Ipv4Src, true), (Field::TcpDst, false)],
        ..TableFeatures::default()
    };
    vec![
        (Body::Hello(Hello::ONLY_1_3), "version bitmap: 0x04"),
        (Body::Error { code: ErrorCode::TABLE_FULL, data: barrier }, "OFPFMFC_TABLE_FULL\nOFPT_BARRIER_REQUEST"),
        (Body::EchoRequest(vec![1, 2]), "OFPT_ECHO_REQUEST (OF1.3) (xid=0x7): 2 bytes"),
        (Body::EchoReply(vec![]), "OFPT_ECHO_REPLY"),
        (Body::FeaturesRequest, "OFPT_FEATURES_REQUEST"),
        (Body::FeaturesReply(features), "dpid:00000000000000ab\nn_tables:254"),
        (Body::GetConfigRequest, "OFPT_GET_CONFIG_REQUEST"),
        (Body::GetConfigReply(config), "OFPT_GET_CONFIG_REPLY (OF1.3) (xid=0x7): frags=normal miss_send_len=200"),
        (Body::SetConfig(config), "OFPT_SET_CONFIG (OF1.3) (xid=0x7): frags=normal miss_send_len=200"),
        (
            Body::PacketIn(packet_in),
            "table_id=3 cookie=0x77 total_len=16 metadata=0x6,in_port=2 (via action) data_len=16",
        ),
        (Body::PacketOut(packet_out), "in_port=2 actions=group:4 data_len=16"),
        (
            Body::FlowRemoved(removed),
            "priority=9,in_port=2 reason=hard table_id=3 cookie:0x77 duration2.500s idle0 pkts11 bytes1200",
        ),
        (Body::PortStatus(PortStatus { reason: PortStatus::DELETE, port: port.clone() }), "DEL: 5(uplink)"),
        (Body::FlowMod(FlowMod::add(rule.clone())), "ADD table:3 priority=9,in_port=2 cookie:0x77 actions=drop"),
        (Body::FlowMod(FlowMod::new(FlowCommand::ModifyStrict, rule.clone())), "MOD_STRICT table:3 priority=9"),
        (
            Body::FlowMod(FlowMod::delete_strict(&rule)),
            "DEL_STRICT table:3 priority=9,in_port=2 cookie:0x77/0xffffffffffffffff",
        ),
        (Body::FlowMod(FlowMod::delete_by_cookie(0x70, 0xf0)), "DEL table:255 priority=0 cookie:0x70/0xf0"),
        (
            Body::GroupMod(GroupMod::Add(group())),
            "ADD group_id=4,type=select,bucket=actions=CONTROLLER:96,bucket=weight:15",
        ),
        (Body::GroupMod(GroupMod::Modify(group())), "MOD group_id=4,type=select"),
        (Body::GroupMod(GroupMod::Delete(4)), "DEL group_id=4"),
        (Body::BarrierRequest, "OFPT_BARRIER_REQUEST"),
        (Body::BarrierReply, "OFPT_BARRIER_REPLY"),
        (Body::SetAsync(events), "PACKET_IN: action\n     PORT_STATUS: add\n    FLOW_REMOVED: delete"),
        (request(Request::Desc), "OFPST_DESC request"),
        (
            request(Request::Flows(FlowFilter { table: 3, ..FlowFilter::default() })),
            "OFPST_FLOW request (OF1.3) (xid=0x7): table=3",
        ),
        (request(Request::Tables), "OFPST_TABLE request"),
        (request(Request::PortStats(5)), "port_no=5"),
        (request(Request::GroupStats(4)), "OFPST_GROUP request (OF1.3) (xid=0x7): group_id=4"),
        (request(Request::GroupDesc), "OFPST_GROUP_DESC request"),
        (request(Request::GroupFeatures), "OFPST_GROUP_FEATURES request"),
        (request(Request::TableFeatures), "OFPST_TABLE_FEATURES request"),
        (request(Request::PortDesc), "OFPST_PORT_DESC request"),
        (reply(Reply::Desc(Box::new(Desc { serial: "s-9".to_owned(), ..Desc::default() }))), "Serial Num: s-9"),
        (
            reply(Reply::Flows(vec![FlowStats { rule, duration, counters }])),
            "flags=[more]\n cookie=0x77, duration=2.500s, table=3, n_packets=11, n_bytes=1200, priority=9,in_port=2",
        ),
        (
            reply(Reply::Tables(vec![TableStats { table: 3, active: 1, lookups: 8, matched: 6 }])),
            "active=1, lookup=8, matched=6",
        ),
        (
            reply(Reply::PortStats(vec![PortStats { port: 5, sent: counters, ..PortStats::default() }])),
            "tx pkts=11, bytes=1200",
        ),
        (
            reply(Reply::GroupStats(vec![group_stats])),
            "ref_count=2,packet_count=11,byte_count=1200,bucket0:packet_count=11",
        ),
        (reply(Reply::GroupDesc(vec![group()])), "group_id=4,type=select,bucket=actions=CONTROLLER:96"),
        (
            reply(Reply::GroupFeatures(GroupFeatures {
                kinds: 2,
                max_groups: [0, 9, 0, 0],
                ..GroupFeatures::default()
            })),
            "select group:\n       max_groups=0x9",
        ),
        (reply(Reply::TableFeatures(vec![table])), "max_entries=65"),
        (reply(Reply::PortDesc(vec![port])), "5(uplink): addr:02:00:00:00:00:05"),
    ]
}
