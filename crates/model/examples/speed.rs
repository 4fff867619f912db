//! Measures how many packets a second the model switch takes through a counting and sampling pipeline.

use std::net::Ipv4Addr;
use std::time::Instant;

use flowpick_detect::{FlowKey, Timestamp};
use flowpick_model::{Exit, Profile, Switch};
use flowpick_openflow::{Action, Body, Bucket, ErrorCode, Field, Group, GroupKind, GroupMod, Match, Message, Rule};
use flowpick_packet::Headers;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

const SOURCES: u32 = Ipv4Addr::new(198, 18, 0, 0).to_bits();
const DESTINATION: Ipv4Addr = Ipv4Addr::new(198, 19, 255, 254);
/// Rounds are short, so that their median is one during which no other process had the core.
const PACKETS: usize = 2000;
const ROUNDS: usize = 5000;

fn switch(rules: u32) -> Result<Switch, ErrorCode> {
    let mut switch = Switch::new(Profile::default());
    let buckets = vec![Bucket::new(1, vec![Action::controller(128)]), Bucket::new(999, Vec::new())];
    let group = GroupMod::Add(Group { id: 1, kind: GroupKind::Select, buckets });
    switch.handle_message(Timestamp(0), Message::new(1, Body::GroupMod(group)));
    switch.handle_timeout(Timestamp::from_millis(10));

    switch.forward(None, Exit::Port(2))?;
    switch.install(Rule::new(0, 1).goto(1))?;
    let tcp = Match::any().with(Field::EthType, 0x800u16).with(Field::IpProto, FlowKey::TCP);
    let server = tcp.with(Field::Ipv4Dst, DESTINATION.to_bits()).with(Field::TcpDst, 443u16);
    for flow in 0..rules {
        let matches = server.clone().with(Field::Ipv4Src, SOURCES + flow).with(Field::TcpSrc, flow as u16);
        switch.install(Rule::new(1, 1).matching(matches).goto(Switch::FORWARD_TABLE))?;
    }
    switch.install(Rule::new(1, 0).goto(2))?;
    switch.install(Rule::new(2, 0).apply([Action::Group(1)]).goto(Switch::FORWARD_TABLE))?;
    Ok(switch)
}

/// Packets a second. Half of them have a count rule, and those are spread evenly over all the rules.
fn round(switch: &mut Switch, rules: u32, random: &mut SmallRng) -> f64 {
    let packet = |_| {
        let flow = random.random_range(0..2 * rules);
        let source = Ipv4Addr::from_bits(SOURCES + flow);
        Headers::new(FlowKey::new(source.into(), DESTINATION.into(), FlowKey::TCP, flow as u16, 443), 1000)
    };
    let packets: Vec<_> = (0..PACKETS).map(packet).collect();
    let start = Instant::now();
    for headers in &packets {
        assert_eq!(switch.handle_packet(Timestamp(0), 1, headers).len(), 1);
        while switch.poll_output().is_some() {}
    }
    PACKETS as f64 / start.elapsed().as_secs_f64()
}

fn main() -> Result<(), String> {
    let mut random = SmallRng::seed_from_u64(1);
    for rules in [100, 7000, 50_000] {
        let mut switch = switch(rules).map_err(|code| code.to_string())?;
        let mut speeds: Vec<_> = (0..ROUNDS).map(|_| round(&mut switch, rules, &mut random)).collect();
        speeds.sort_by(f64::total_cmp);
        println!("{rules:>6} count rules: {:.1} million packets a second", speeds[ROUNDS / 2] / 1e6);
    }
    Ok(())
}
