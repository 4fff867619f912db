//! The model switch and real Open vSwitch get the same messages and packets, and must agree.
#![cfg(test)]

use std::collections::BTreeMap;
use std::io::{Read, Write};
use std::net::Ipv4Addr;
use std::os::unix::net::UnixStream;
use std::time::Duration;

use flowpick_detect::Timestamp;
use flowpick_lab::{Count, Flow, Lab, PATIENCE, Traffic, or_skip, wait_until};
use flowpick_model::{Profile, Server, Switch};
use flowpick_openflow::*;
use flowpick_packet::Headers;

trait Peer {
    fn send(&mut self, message: Message);
    fn receive(&mut self) -> Message;

    /// All that the switch answers to a message.
    fn exchange(&mut self, body: Body) -> Vec<Body> {
        self.send(Message::new(1, body));
        self.send(Message::new(2, Body::BarrierRequest));
        std::iter::repeat_with(|| self.receive().body).take_while(|body| *body != Body::BarrierReply).collect()
    }

    fn refusal(&mut self, body: Body) -> Option<ErrorCode> {
        self.exchange(body)
            .into_iter()
            .find_map(|body| if let Body::Error { code, .. } = body { Some(code) } else { None })
    }

    fn replies(&mut self, request: Request) -> Vec<Reply> {
        let reply = |body| if let Body::MultipartReply { reply, .. } = body { reply } else { panic!("{body:?}") };
        self.exchange(Body::MultipartRequest(request)).into_iter().map(reply).collect()
    }

    fn rules(&mut self) -> BTreeMap<Rule, Counters> {
        let flows = |reply| if let Reply::Flows(flows) = reply { flows } else { panic!("{reply:?}") };
        let flows = self.replies(Request::Flows(FlowFilter::default())).into_iter().flat_map(flows);
        flows.map(|stats| (stats.rule.normalized(), stats.counters)).collect()
    }

    fn group_counters(&mut self) -> BTreeMap<u32, (Counters, Vec<Counters>)> {
        let Reply::GroupStats(groups) = self.replies(Request::GroupStats(Group::ALL)).remove(0) else { panic!() };
        groups.into_iter().map(|stats| (stats.group, (stats.counters, stats.buckets))).collect()
    }
}

impl Peer for Switch {
    fn send(&mut self, message: Message) {
        self.handle_message(Timestamp(0), message);
    }

    fn receive(&mut self) -> Message {
        self.poll_output().unwrap()
    }
}

struct Bridge(UnixStream, Splitter);

impl Bridge {
    /// Connects to `s1`, and empties its tables.
    fn open(lab: &Lab) -> Self {
        let mut bridge = Self(UnixStream::connect(lab.folder().join("s1.mgmt")).unwrap(), Splitter::default());
        bridge.0.set_read_timeout(Some(PATIENCE)).unwrap();
        bridge.exchange(Body::Hello(Hello::ONLY_1_3));
        bridge.exchange(Body::FlowMod(FlowMod::delete_by_cookie(0, 0)));
        bridge
    }
}

impl Peer for Bridge {
    fn send(&mut self, message: Message) {
        self.0.write_all(&message.encode().unwrap()).unwrap();
    }

    fn receive(&mut self) -> Message {
        loop {
            if let Some(message) = self.1.next_message() {
                return message.unwrap();
            }
            let mut buffer = [0; 4096];
            let length = self.0.read(&mut buffer).unwrap();
            assert_ne!(length, 0, "Open vSwitch closed the connection");
            self.1.push(&buffer[..length]);
        }
    }
}

fn model() -> Switch {
    Switch::new(Profile { rule_delay: Duration::ZERO, ..Profile::default() })
}

fn add(rule: Rule) -> Body {
    Body::FlowMod(FlowMod::add(rule))
}

fn group(id: u32, kind: GroupKind, buckets: &[&[Action]]) -> Group {
    Group { id, kind, buckets: buckets.iter().map(|actions| Bucket::new(0, actions.to_vec())).collect() }
}

fn ipv4() -> Match {
    Match::any().with(Field::EthType, 0x800u16)
}

fn from(host: u8, length: u8) -> Match {
    ipv4().with_prefix(Field::Ipv4Src, Ipv4Addr::new(198, 18, 0, host).to_bits(), length)
}

/// Marks or unmarks in table 0, sorts flows in table 1, and sends them on in table 2.
fn pipeline() -> Vec<Body> {
    let (out, tag) = (Action::output(2), |vid: u16| Match::any().with(Field::VlanVid, vid));
    let class = |value| Instruction::WriteMetadata { value, mask: 3 };
    let of_class = |value: u8| Match::any().with_masked(Field::Metadata, value, 3u8);
    let udp6 = Match::any().with(Field::EthType, 0x86ddu16).with(Field::IpProto, 17u8);
    let groups = [
        group(1, GroupKind::Indirect, &[&[out.clone(), Action::SetField(Field::VlanVid, 0x1009)]]),
        group(2, GroupKind::All, &[&[Action::Group(1)], &[], &[Action::output(1)]]),
    ];
    let rules = [
        Rule::new(0, 3).matching(tag(0x1007).with(Field::VlanPcp, 3u8)).apply([Action::PopVlan]).goto(1),
        Rule::new(0, 2).matching(tag(0x1007)).apply([Action::SetField(Field::VlanPcp, 5)]).goto(1),
        Rule::new(0, 1).matching(tag(0).with(Field::InPort, 1u8)).then(Instruction::Write(vec![out.clone()])).goto(1),
        Rule::new(1, 9).matching(from(1, 32).with(Field::IpProto, 17u8).with(Field::UdpSrc, 40_001u16)),
        Rule::new(1, 8).matching(ipv4().with(Field::IpProto, 17u8).with(Field::UdpDst, 0u8)).then(Instruction::Clear),
        Rule::new(1, 7).matching(udp6.with_prefix(Field::Ipv6Src, 0x2001_0db8_u128 << 96, 32)).then(class(1)).goto(2),
        Rule::new(1, 6).matching(from(0, 29)).then(class(2)).goto(2),
        Rule::new(1, 5).matching(from(0, 27)).then(class(3)).goto(2),
        // Without this they differ: on a miss, Open vSwitch runs the action set, and the specification drops it.
        Rule::new(1, 0).then(Instruction::Clear),
        Rule::new(2, 2).matching(of_class(1)).apply([out]),
        Rule::new(2, 2)
            .matching(of_class(2).with_masked(Field::VlanVid, 0x1000u16, 0x1000u16))
            .apply([Action::Group(2)]),
        Rule::new(2, 1)
            .matching(of_class(3).with(Field::VlanVid, 0u8))
            .apply([Action::PushVlan(0x8100), Action::Group(1)]),
    ];
    groups.map(|group| Body::GroupMod(GroupMod::Add(group))).into_iter().chain(rules.map(add)).collect()
}

/// A flow of each mix of tag, family and fragmentation, with the headers of its packets.
fn flow(number: u16) -> (Flow, Headers) {
    let (size, vlan) =
        (90 + 32 * number, [None, Some(0x6007), Some(0x2007), Some(0x0008)][usize::from(number / 2 % 4)]);
    let mut flow = Flow::numbered(number).size(size);
    flow = vlan.map_or(flow, |tci| flow.tagged(tci));
    flow = if number.is_multiple_of(5) { flow.ipv6() } else { flow };
    let fragment = number % 10 == 7;
    flow = if fragment { flow.fragmented() } else { flow };
    let length = u32::from(size) + if vlan.is_some() { 4 } else { 0 };
    (flow, Headers { vlan, fragment, ..Headers::new(flow.key(), length) })
}

#[test]
fn the_same_rules_and_packets_give_the_same_counters_and_frames() {
    let Some(lab) = Lab::for_test() else { return };
    let Some(ovs) = or_skip(lab.open_vswitch()) else { return };
    ovs.bridge("s1").unwrap();
    let (a, b) = (ovs.host("s1", "a").unwrap(), ovs.host("s1", "b").unwrap());
    let (mut real, mut model) = (Bridge::open(&lab), model());
    for body in pipeline() {
        assert_eq!((real.refusal(body.clone()), model.refusal(body.clone())), (None, None), "{body:?}");
    }

    let (mut traffic, mut total, mut tags) = (Traffic::default(), Count::default(), BTreeMap::new());
    for number in 1..=40 {
        let ((flow, headers), packets) = (flow(number), 20 + 2 * u32::from(number));
        traffic.add(&a, &b, flow, packets, Duration::ZERO..Duration::from_secs(1));
        for left in (0..packets).flat_map(|_| model.handle_packet(Timestamp(0), 1, &headers).to_vec()) {
            total += Count { packets: 1, bytes: left.headers.length.into() };
            left.headers.vlan.into_iter().for_each(|tci| *tags.entry(tci).or_default() += 1);
        }
    }
    traffic.play().unwrap().finish().unwrap();
    b.wait_for(total.packets);

    let expected = (model.rules(), model.group_counters());
    assert!(expected.0.values().all(|counters| counters.packets > 0), "a rule is not tested: {:#?}", expected.0);
    let settled = wait_until("the counters to agree", || (real.rules(), real.group_counters()) == expected);
    assert_eq!((real.rules(), real.group_counters()), expected, "{settled:?}");
    assert_eq!(b.inspect(|tally| (tally.total, tally.tags.clone())), (total, tags));
}

#[test]
fn the_same_messages_give_the_same_errors_and_tables() {
    let Some(lab) = Lab::for_test() else { return };
    let Some(ovs) = or_skip(lab.open_vswitch()) else { return };
    ovs.bridge("s1").unwrap();
    let (mut real, mut model) = (Bridge::open(&lab), model());
    let network = Rule::new(1, 5).matching(from(0, 27)).goto(7);
    let changes = [
        add(Rule::new(0, 1).matching(Match::any().with(Field::TcpDst, 80u8))),
        add(Rule::new(0, 1).matching(Match::any().with_masked(Field::EthType, 0u8, 1u8))),
        add(Rule::new(5, 1).goto(4)),
        add(Rule::new(0, 1).apply([Action::Group(9)])),
        add(Rule::new(0, 1).apply([Action::PopVlan])),
        add(Rule::new(0, 1).apply([Action::PushVlan(0x800)])),
        add(Rule::new(0, 1).apply([Action::PushVlan(0x8100), Action::SetField(Field::VlanVid, 5)])),
        add(Rule { flags: Rule::CHECK_OVERLAP, ..Rule::new(1, 5) }),
        Body::GroupMod(GroupMod::Add(group(1, GroupKind::All, &[]))),
        Body::GroupMod(GroupMod::Modify(group(9, GroupKind::All, &[]))),
        Body::GroupMod(GroupMod::Add(group(9, GroupKind::Indirect, &[&[], &[]]))),
        add(network.clone().cookie(4)),
        Body::FlowMod(FlowMod::new(FlowCommand::Modify, network.clone())),
        Body::FlowMod(FlowMod::new(FlowCommand::ModifyStrict, Rule::new(1, 99))),
        Body::FlowMod(FlowMod::delete_strict(&network)),
        Body::FlowMod(FlowMod::new(FlowCommand::Delete, network)),
        Body::FlowMod(FlowMod { out_port: 2, ..FlowMod::delete_by_cookie(0, 0) }),
        Body::GroupMod(GroupMod::Delete(2)),
        Body::FlowMod(FlowMod::delete_by_cookie(4, 0xf)),
    ];
    for body in pipeline().into_iter().chain(changes) {
        assert_eq!(model.refusal(body.clone()), real.refusal(body.clone()), "{body:?}");
        assert_eq!(model.rules(), real.rules(), "{body:?}");
    }
}

#[test]
fn a_rule_read_back_from_open_vswitch_equals_the_one_sent_once_normalized() {
    let Some(lab) = Lab::for_test() else { return };
    let Some(ovs) = or_skip(lab.open_vswitch()) else { return };
    ovs.bridge("s1").unwrap();
    let mut real = Bridge::open(&lab);
    let tci = |value: u16, mask: u16| Match::any().with_masked(Field::VlanTci, value, mask);
    let matches = [
        tci(0, 0xffff),
        tci(0, 0x1000),
        tci(0, 0x2000),
        tci(0x3000, 0x3000),
        tci(0x1000, 0x3000),
        tci(0x7005, 0xffff),
        ipv4().with_masked(Field::IpFrag, 1u8, 1u8),
        ipv4().with(Field::IpFrag, 0u8),
        Match::any().with(Field::Xreg(1), 5u8).with_masked(Field::Xxreg(3), 1u128 << 64, 3u128 << 63),
    ];
    let load = |value, to| Action::Load { value, to };
    let actions = [
        load(3, Field::VlanTci.slice(12, 2)),
        load(0, Field::VlanTci.whole()),
        load(7, Field::Xreg(2).slice(30, 4)),
        Action::SetField(Field::Reg(1), 5),
        Action::SetField(Field::Metadata, 5),
        Action::Move { from: Field::VlanTci.slice(13, 1), to: Field::Reg(15).slice(1, 1) },
        Action::Clone(vec![Action::CheckPktLarger { length: 99, to: Field::Reg(15).slice(2, 1) }, Action::Resubmit(9)]),
        Action::Sample(Sample { probability: 9, collector_set: 1, obs_domain: 2, obs_point: 3 }),
        Action::Note(vec![1]),
        Action::Output { port: 3, max_len: 50 },
    ];
    let mut sent = BTreeMap::new();
    // So many that the reply comes in several parts.
    for (priority, matches) in (0..500).zip(matches.iter().cycle()) {
        let rule = Rule::new(1, priority).matching(matches.clone()).apply(actions.clone());
        let rule = Rule { flags: Rule::SEND_FLOW_REMOVED | Rule::RESET_COUNTS, ..rule };
        assert_eq!(real.refusal(add(rule.clone())), None, "{rule}");
        sent.insert(rule.normalized(), Counters::default());
    }
    let read = real.rules();
    assert_eq!(read.len(), sent.len());
    read.iter().zip(&sent).for_each(|(read, sent)| assert_eq!(read, sent));
    assert!(real.replies(Request::TableFeatures).iter().any(|reply| {
        matches!(reply, Reply::TableFeatures(tables) if tables[0].can_match(Field::Reg(15)) && tables[0].max_entries > 0)
    }));
}

#[test]
fn ovs_ofctl_can_program_and_read_the_model() {
    let Some(lab) = Lab::for_test() else { return };
    let Some(ovs) = or_skip(lab.open_vswitch()) else { return };
    let server = Server::listen(Switch::new(Profile::default()), (Ipv4Addr::LOCALHOST, 0).into()).unwrap();
    let ofctl = |command: &str, rest: &str| ovs.ofctl(&format!("{command} tcp:{} {rest}", server.address())).unwrap();

    ofctl("add-flow", "udp,nw_src=198.18.0.1,actions=output:p2");
    assert_eq!(server.inject(1, &flow(1).1)[0].port, 2);
    assert!(ofctl("dump-flows", "").contains("n_packets=1, n_bytes=122, udp,nw_src=198.18.0.1 actions=output:2"));
    assert!(ofctl("dump-table-features", "").contains("max_entries=1000000"));
}
