use flowpick_detect::{Dedup, Unit};
use flowpick_lab::{Flow, wait_until};
use flowpick_pipeline::{Accounting, PortSettings, VlanMode, survey};

use super::{send, with_open_vswitch};
use crate::bridge::RealBridge;
use crate::session::{FIVE_TUPLE, Session, accounting, with_trunks};

fn marking() -> Accounting {
    accounting(&[(FIVE_TUPLE, Unit::Bytes, 1)], Dedup::Vlan)
}

#[test]
fn a_packet_is_accounted_at_the_first_of_two_bridges_and_leaves_without_the_mark() {
    with_open_vswitch(|lab, ovs| {
        let (mut first, mut second) = (RealBridge::new(lab, ovs, "s1"), RealBridge::new(lab, ovs, "s2"));
        // A patch port hands over the packet within one run of the switch, so this also shows that registers start anew.
        for (here, there) in [("s1", "s2"), ("s2", "s1")] {
            let patch = format!("type=patch options:peer={there}-{here}");
            ovs.vsctl(&format!("add-port {here} {here}-{there} -- set interface {here}-{there} {patch}")).unwrap();
        }
        let (a, b) = (ovs.host("s1", "a").unwrap(), ovs.host("s2", "b").unwrap());
        let flows = [Flow::numbered(1).size(1514), Flow::numbered(2).tagged(0x4007), Flow::numbered(3).ipv6()];
        let stripping = Accounting { carries_marks: false, ..marking() };
        let ending = Accounting { ends_marks: true, ..marking() };
        let explicit = ["actions=resubmit(,253),b"].as_slice();
        // The settings of each bridge, the second one's rules, and how many samples each should take.
        let cases = [
            (marking(), marking(), explicit, [12, 0]),
            (marking(), stripping.clone(), &["vlan_tci=0,actions=b", "dl_vlan=7,dl_vlan_pcp=2,actions=b"], [12, 0]),
            (marking(), ending.clone(), &["actions=normal"], [12, 0]),
            (stripping.clone(), ending, &["actions=normal"], [12, 12]),
            (stripping, marking(), explicit, [12, 12]),
        ];
        let (mut sent, mut samples) = (flowpick_lab::Tally::default(), [0, 0]);
        for (at_first, at_second, rules, expected) in cases {
            ovs.set_rules("s1", &["actions=s1-s2"]).unwrap();
            ovs.set_rules("s2", rules).unwrap();
            for (bridge, trunk, accounting) in [(&mut first, "s1-s2", at_first), (&mut second, "s2-s1", at_second)] {
                let pipeline = bridge.compile(&with_trunks(&[trunk]), &accounting);
                bridge.install(&pipeline);
            }
            ovs.appctl("revalidator/purge").unwrap();
            sent.merge(&send(&a, &b, &flows, 4));
            assert_eq!(b.wait_for(sent.total.packets), sent);
            samples = [samples[0] + expected[0], samples[1] + expected[1]];
            wait_until("the samples are in", || [first.samples().len(), second.samples().len()] == samples).unwrap();
        }
        assert_eq!(first.samples().iter().map(|(_, sample)| u64::from(sample.length)).sum::<u64>(), sent.total.bytes);
    });
}

#[test]
fn under_normal_forwarding_a_port_is_named_just_when_marks_really_leak_from_it_or_are_lost() {
    with_open_vswitch(|lab, ovs| {
        let mut bridge = RealBridge::new(lab, ovs, "s1");
        let (a, b) = (ovs.host("s1", "a").unwrap(), ovs.host("s1", "b").unwrap());
        let number = ovs.vsctl("get interface b ofport").unwrap().trim().parse().unwrap();
        let pipeline = bridge.compile(&with_trunks(&[]), &marking());
        bridge.install(&pipeline);
        let modes = [
            ("access", VlanMode::Access),
            ("trunk", VlanMode::Trunk),
            ("native-tagged", VlanMode::NativeTagged),
            ("native-untagged", VlanMode::NativeUntagged),
        ];
        for ((word, vlan_mode), priority_tags) in modes.into_iter().flat_map(|mode| [(mode, false), (mode, true)]) {
            let tags = if priority_tags { "if-nonzero" } else { "never" };
            ovs.vsctl(&format!("set port b vlan_mode={word} tag=10 other_config:priority-tags={tags}")).unwrap();
            ovs.appctl("revalidator/purge").unwrap();
            let marked = || {
                b.inspect(|tally| tally.tags.iter().filter(|(tag, _)| *tag & 0x2000 != 0).map(|(_, n)| n).sum::<u64>())
            };
            let (marked_before, before) = (marked(), b.received().total.packets);
            send(&a, &b, &[Flow::numbered(1), Flow::numbered(2).tagged(10), Flow::numbered(3).tagged(20)], 1);
            // A port with a native VLAN does not carry VLAN 0, and an access port carries only its own.
            let passed = [1, 3, 2, 2][modes.iter().position(|mode| mode.1 == vlan_mode).unwrap()];
            let passed = b.wait_for(before + passed).total.packets - before;
            let marked = marked() - marked_before;

            let (facts, settings) = (bridge.facts(), [PortSettings { number, vlan_mode, priority_tags, mtu: None }]);
            let named = |trunks| {
                !survey(&facts, &with_trunks(trunks)).unwrap().layout.check_marks(&facts, &settings).is_empty()
            };
            assert_eq!(
                (named(&[]), named(&["b"])),
                (marked > 0, marked < passed),
                "{word}, {tags}: {marked} of {passed}"
            );
        }
    });
}

#[test]
fn a_bridge_is_a_dead_end_only_if_it_has_one_trunk_and_sends_nothing_back() {
    with_open_vswitch(|lab, ovs| {
        let mut bridge = RealBridge::new(lab, ovs, "s1");
        let cases = [
            (["1"].as_slice(), "actions=normal", true),
            (&["1", "2"], "actions=normal", false),
            (&["1"], "actions=in_port", false),
            (&["1"], "actions=load:0->NXM_OF_IN_PORT[],normal", false),
        ];
        for (trunks, rule, expected) in cases {
            ovs.set_rules("s1", &[rule]).unwrap();
            let facts = bridge.facts();
            assert_eq!(survey(&facts, &with_trunks(trunks)).unwrap().layout.is_dead_end(&facts), expected, "{rule}");
        }
    });
}

#[test]
fn each_rule_and_port_that_does_not_go_with_marks_is_named() {
    with_open_vswitch(|lab, ovs| {
        let mut bridge = RealBridge::new(lab, ovs, "s1");
        for (number, name) in [(1, "a"), (2, "b"), (3, "up")] {
            let settings = format!("type=patch options:peer=none ofport_request={number}");
            ovs.vsctl(&format!("add-port s1 {name} -- set interface {name} {settings}")).unwrap();
        }
        ovs.ofctl("add-group s1 group_id=1,type=all,bucket=output:3,bucket=output:2").unwrap();
        let harmless = [
            "priority=1,actions=up,resubmit(,253),a",
            "priority=2,arp,actions=flood",
            "priority=3,dl_vlan=7,actions=pop_vlan,b",
            "priority=4,actions=clone(resubmit(,253),b),up",
            "priority=5,actions=resubmit(,253),resubmit(,1)",
            "table=1,vlan_tci=0,actions=b",
            "priority=6,dl_dst=02:00:00:00:00:01,actions=resubmit(,253),normal",
        ];
        let troublesome = [
            "priority=11,actions=a",
            "priority=12,in_port=up,actions=flood",
            "priority=13,actions=resubmit(,253),a,up",
            "priority=14,vlan_tci=0,actions=up",
            "priority=15,dl_vlan_pcp=3,actions=up",
            "priority=16,actions=push_vlan:0x8100,up",
            "priority=17,actions=group:1",
            "priority=18,ip,actions=ct(table=2)",
            "table=2,actions=b,resubmit(,2)",
            "priority=19,actions=normal",
        ];
        let port = |number, vlan_mode, mtu| PortSettings { number, vlan_mode, priority_tags: false, mtu: Some(mtu) };
        let mut problems = |rules: &[&str], ports: &[PortSettings]| {
            ovs.set_rules("s1", rules).unwrap();
            let facts = bridge.facts();
            let problems = survey(&facts, &with_trunks(&["up"])).unwrap().layout.check_marks(&facts, ports);
            problems.iter().map(|problem| format!("{:5} {problem}\n", problem.harms_forwarding())).collect::<String>()
        };
        let ports =
            |mtu| [port(1, VlanMode::Trunk, 1500), port(2, VlanMode::Dot1qTunnel, 1400), port(3, VlanMode::Trunk, mtu)];
        assert_eq!(problems(&harmless, &ports(1504)), "");
        insta::assert_snapshot!("mark_problems", problems(&[&harmless[..], &troublesome[..]].concat(), &ports(1500)));
    });
}
