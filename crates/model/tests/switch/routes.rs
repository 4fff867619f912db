//! What a switch remembers of earlier packets never changes what it does with later ones.

use proptest::prelude::*;

use super::*;

#[derive(Debug, Clone)]
enum Event {
    Message(Body),
    Packet(u32, Headers),
    Wait(u64),
}

fn matches() -> impl Strategy<Value = Match> {
    let tagged = || Match::any().with_masked(Field::VlanVid, Field::VLAN_PRESENT, Field::VLAN_PRESENT);
    let length = |value: u16, mask: u16| Match::any().with_masked(Field::FrameLength, value, mask);
    let by_shape = vec![
        Match::any().with(Field::InPort, 1u32),
        Match::any().with(Field::EthType, 0x800u16),
        Match::any().with(Field::Metadata, 1u64),
        tagged(),
        tagged().with(Field::VlanPcp, 1u8),
        length(0, !127),
        length(512, !511),
    ];
    let finer = vec![
        from_host(1),
        from_host(2),
        Match::any().with(Field::VlanVid, Field::VLAN_PRESENT | 7),
        length(768, !255),
        length(1, 1),
    ];
    prop_oneof![3 => Just(Match::any()), 4 => prop::sample::select(by_shape), 2 => prop::sample::select(finer)]
}

fn rule() -> impl Strategy<Value = Rule> {
    let effects = prop::sample::select(vec![
        Instruction::Apply(to(3).into()),
        Instruction::Apply(vec![Action::controller(64)]),
        Instruction::Apply(vec![Action::Group(1)]),
        Instruction::Apply(vec![Action::Group(2)]),
        Instruction::Apply(vec![Action::PushVlan(0x8100), Action::SetField(Field::VlanPcp, 1)]),
        Instruction::Apply(vec![Action::PopVlan]),
        Instruction::Write(to(4).into()),
        Instruction::Clear,
        Instruction::WriteMetadata { value: 1, mask: 1 },
    ]);
    let parts = (0..4u8, 0..3u16, matches(), prop::option::of(effects), 0..4u8, 0..3u16);
    parts.prop_map(|(table, priority, matches, effect, hop, idle_timeout)| {
        let mut rule = Rule::new(table, priority).matching(matches);
        rule.instructions
            .extend(effect.into_iter().chain((hop > 0).then(|| Instruction::Goto(table + hop.div_ceil(2)))));
        Rule { idle_timeout, flags: Rule::SEND_FLOW_REMOVED, ..rule }
    })
}

fn modify(rule: Rule) -> Body {
    Body::FlowMod(FlowMod { command: FlowCommand::Modify, ..FlowMod::add(rule) })
}

fn event() -> impl Strategy<Value = Event> {
    let group = |id| Group { id, kind: GroupKind::Indirect, buckets: vec![Bucket::new(0, to(4 + id).into())] };
    let message = prop_oneof![
        12 => rule().prop_map(add),
        3 => rule().prop_map(|rule| Body::FlowMod(FlowMod::delete_strict(&rule))),
        1 => rule().prop_map(modify),
        2 => (1..3u32).prop_map(move |id| Body::GroupMod(GroupMod::Add(group(id)))),
        1 => Just(Body::GroupMod(GroupMod::Delete(1))),
        1 => Just(Body::MultipartRequest(Request::Tables)),
    ];
    let lengths = prop::sample::select(vec![127, 128, 600, 601, 800]);
    let tags = prop::sample::select(vec![None, None, Some(7), Some(8), Some(0x2007)]);
    let packet = (1..3u32, 0..4u32, lengths, tags).prop_map(|(port, host, length, vlan)| {
        Event::Packet(port, Headers { key: packet(host).key.filter(|_| host > 0), length, vlan, ..Headers::default() })
    });
    prop_oneof![6 => message.prop_map(Event::Message), 40 => packet, 1 => (0..700u64).prop_map(Event::Wait)]
}

impl Bench {
    fn undergo(&mut self, event: Event) -> (Vec<flowpick_model::Departure>, Vec<Body>) {
        match event {
            Event::Message(body) => (Vec::new(), self.send(body)),
            Event::Packet(port, headers) => {
                (self.switch.handle_packet(self.now, port, &headers).into(), self.outputs())
            }
            Event::Wait(millis) => (Vec::new(), self.wait(millis)),
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { failure_persistence: None, cases: 128, ..ProptestConfig::default() })]

    #[test]
    fn a_switch_acts_and_counts_as_one_that_works_out_each_packet_anew(events in prop::collection::vec(event(), 400)) {
        let (mut usual, mut forgetful) = (Bench::new(), Bench::new());
        for event in events {
            prop_assert_eq!(usual.undergo(event.clone()), forgetful.undergo(event));
            // Any modification, even of an empty table, makes a switch forget its routes.
            forgetful.accept(modify(Rule::new(9, 0)));
            prop_assert_eq!(usual.switch.flows(), forgetful.switch.flows());
        }
    }
}

#[test]
fn more_routes_than_are_kept_lose_no_count() {
    let mut bench = Bench::new();
    bench.add(Rule::new(0, 0).goto(1));
    (0..5000).for_each(|host| bench.add(Rule::new(1, 0).matching(from_host(host)).apply(to(2 + host % 7))));
    for host in (0..5000).chain(0..5000) {
        assert_eq!(bench.exits(&packet(host)), [2 + host % 7]);
    }
    let counts: Vec<u64> = bench.switch.flows().iter().map(|flow| flow.counters.packets).collect();
    assert_eq!(counts, [vec![10_000], vec![2; 5000]].concat());
}
