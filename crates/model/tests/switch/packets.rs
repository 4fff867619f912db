//! What happens to a packet.

use flowpick_model::{Departure, Exit};
use flowpick_packet::FrameBuilder;

use crate::*;

fn packet_in(bench: &mut Bench) -> PacketIn {
    match &bench.outputs()[..] {
        [Body::PacketIn(packet)] => packet.clone(),
        other => panic!("{other:?}"),
    }
}

fn mark() -> [Action; 2] {
    [Action::PushVlan(0x8100), Action::SetField(Field::VlanPcp, 1)]
}

#[test]
fn metadata_and_the_action_set_travel_with_the_packet_and_a_miss_drops_it() {
    let mut bench = Bench::new();
    let write = |value, mask| Instruction::WriteMetadata { value, mask };
    bench.add(Rule::new(0, 0).then(Instruction::Write(to(2).into())).then(write(0xff, 0x0f)).goto(1));
    bench.add(Rule::new(1, 1).matching(from_host(1)).then(write(0x10, 0x11)).goto(2));
    bench.add(Rule::new(1, 1).matching(from_host(2)).goto(2));
    bench.add(Rule::new(1, 1).matching(from_host(3)).apply(to(3)).then(Instruction::Clear));
    bench.add(Rule::new(2, 1).matching(Match::any().with(Field::Metadata, 0x1eu8)).apply(to(4)));

    assert_eq!(bench.exits(&packet(1)), [4, 2]);
    assert_eq!(bench.exits(&packet(2)), [0; 0]);
    assert_eq!(bench.exits(&packet(3)), [3]);
}

#[test]
fn a_packet_goes_back_out_of_its_port_only_when_asked_by_name() {
    let mut bench = Bench::of(Profile { ports: 3, ..Profile::default() });
    bench.add(Rule::new(0, 0).apply([1, port::FLOOD, port::IN_PORT].map(Action::output)));
    assert_eq!(bench.exits(&packet(1)), [2, 3, 1]);
}

#[test]
fn a_mark_crosses_to_the_next_switch_and_is_removed_at_its_edge() {
    let (mut first, mut second) = (Bench::new(), Bench::new());
    first.switch.forward(None, Exit::Port(2)).unwrap();
    first.add(Rule::new(0, 1).apply(mark()).goto(Switch::FORWARD_TABLE));
    second.switch.forward(Some(1), Exit::Unmarked(3)).unwrap();
    let marked = Match::any().with(Field::VlanVid, Field::VLAN_PRESENT).with(Field::VlanPcp, 1u8);
    second.add(Rule::new(Switch::UNMARK_TABLE, 1).matching(marked).apply([Action::PopVlan]));

    let on_trunk = first.switch.handle_packet(first.now, 1, &packet(1))[0].headers;
    assert_eq!(on_trunk, Headers { vlan: Some(0x2000), length: 1004, ..packet(1) });
    assert_eq!(second.switch.handle_packet(second.now, 1, &on_trunk), [Departure { port: 3, headers: packet(1) }]);
}

#[test]
fn a_packet_in_holds_the_frame_as_it_is_then_up_to_max_len() {
    let mut bench = Bench::new();
    bench.add(Rule::new(0, 0).apply(mark()).then(Instruction::WriteMetadata { value: 6, mask: 7 }).goto(3));
    bench.add(Rule::new(3, 1).cookie(0x77).apply([Action::controller(100)]));
    let frame = FrameBuilder::new(packet(1).key.unwrap()).length(500).payload(b"payload");
    bench.switch.handle_frame(bench.now, 5, &frame.clone().vlan(9).build());

    let got = packet_in(&mut bench);
    assert_eq!((got.in_port(), got.metadata(), got.table, got.cookie), (Some(5), 6, 3, 0x77));
    assert_eq!((got.reason, got.total_len), (PacketIn::ACTION, 504));
    assert_eq!(got.data, frame.length(504).vlan(0x2009).vlan(9).build()[..100]);
}

#[test]
fn a_packet_known_only_by_its_headers_gets_a_frame_of_its_length() {
    let mut bench = Bench::new();
    bench.add(Rule::new(0, 0).apply([Action::controller(WHOLE_FRAME)]));
    let headers = Headers { checksum: Some(0xbeef), vlan: Some(7), ..packet(1) };
    bench.exits(&headers);
    let got = packet_in(&mut bench);
    assert_eq!((got.reason, Headers::of_ethernet(&got.data)), (PacketIn::NO_MATCH, headers));

    bench.exits(&Headers { length: 200_000, ..headers });
    assert_eq!(packet_in(&mut bench).total_len, u16::MAX);
}

#[test]
fn events_that_are_unwanted_are_not_sent_and_those_unread_are_bounded() {
    let mut bench = Bench::new();
    bench.add(Rule::new(0, 1).apply([Action::controller(0)]));
    (0..70_000).for_each(|_| drop(bench.exits(&packet(1))));
    assert_eq!((bench.outputs().len(), bench.switch.shed()), (65_536, 4464));

    bench.accept(Body::SetAsync(AsyncConfig { packet_in: [1 << PacketIn::NO_MATCH, 0], ..AsyncConfig::default() }));
    bench.exits(&packet(1));
    assert_eq!(bench.outputs(), []);
}

#[test]
fn a_payload_match_sees_the_checksum_only_at_its_protocols_offset() {
    let mut bench = Bench::new();
    for (table, offset) in [(0, 16), (1, 6)] {
        bench.accept(Body::PayloadTable(PayloadTable { payload: Payload::Ip, table, size: 2, offset }));
        let pattern = Match::any().with_masked(Field::IpPayload(2), 0u8, 0xffu8);
        bench.add(Rule::new(table, 1).matching(pattern).apply(to(2 + u32::from(table))));
    }
    bench.add(Rule::new(0, 0).goto(1));
    let tcp = packet(1).key.map(|key| FlowKey { proto: FlowKey::TCP, ..key });

    assert_eq!(bench.exits(&Headers { checksum: Some(0xab00), key: tcp, ..packet(1) }), [2]);
    assert_eq!(bench.exits(&Headers { checksum: Some(0xab00), ..packet(1) }), [3]);
    assert_eq!(bench.exits(&Headers { checksum: Some(0xab01), ..packet(1) }), [0; 0]);
    assert_eq!(bench.exits(&Headers { checksum: None, ..packet(1) }), [0; 0]);
}

#[test]
fn a_length_match_takes_a_mask() {
    let mut bench = Bench::new();
    bench.add(Rule::new(0, 1).matching(Match::any().with_prefix(Field::FrameLength, 512u16, 7)).apply(to(2)));
    let matched =
        [511, 512, 1023, 1024, 65_536 + 512].map(|length| bench.exits(&Headers { length, ..packet(1) }).len());
    assert_eq!(matched, [0, 1, 1, 0, 0]);
}

#[test]
fn a_packet_out_can_go_through_the_tables_and_counts_on_its_port() {
    let mut bench = Bench::of(Profile { byte_counters: false, ..Profile::default() });
    bench.add(Rule::new(0, 1).matching(from_host(1)).apply(to(2)));
    let (data, actions) =
        (FrameBuilder::new(packet(1).key.unwrap()).build(), [port::TABLE, 2].map(Action::output).into());
    bench.accept(Body::PacketOut(PacketOut { buffer_id: NO_BUFFER, in_port: port::CONTROLLER, actions, data }));

    assert_eq!(bench.switch.flows()[0].counters, Counters { packets: 1, bytes: Counters::UNAVAILABLE });
    let Reply::PortStats(ports) = bench.ask(Request::PortStats(2)) else { panic!() };
    assert_eq!(ports[0].sent.packets, 2);
}
