use flowpick_openflow::{Body, Reply};
use flowpick_pipeline::{Bridge, Facts, Probe, Sampler, Selection, SwitchOptions, survey};

use super::with_open_vswitch;
use crate::bridge::RealBridge;
use crate::session::Session;

fn outcome(facts: &Facts, options: &SwitchOptions) -> String {
    match survey(facts, options) {
        Ok(survey) => format!("accepted, with the warnings {:?}\n", survey.warnings),
        Err(refusal) => format!("{refusal}\n"),
    }
}

#[test]
fn a_bridge_is_refused_if_flowpick_would_be_in_its_way() {
    with_open_vswitch(|lab, ovs| {
        let mut bridge = RealBridge::new(lab, ovs, "s1");
        let tables: [&[&str]; 10] = [
            &[],
            &["actions=write_actions(normal),goto_table:253", "table=253,priority=0,actions=drop"],
            &["priority=65535,arp,actions=normal"],
            &["table=251,actions=normal"],
            &["actions=resubmit(,252)"],
            &["reg15=1,actions=normal"],
            &["actions=set_field:1->xxreg3,normal"],
            &["actions=learn(table=1,load:NXM_OF_IN_PORT[]->NXM_NX_REG15[0..15]),normal"],
            &["arp,actions=goto_table:4", "table=4,actions=normal"],
            &["arp,actions=normal", "table=4,actions=normal"],
        ];
        let mut report = String::new();
        for rules in tables {
            ovs.set_rules("s1", rules).unwrap();
            report += &format!("# {}\n{}", rules.join("; "), outcome(&bridge.facts(), &SwitchOptions::default()));
        }
        let mut facts = bridge.facts();
        facts.bridge = Some(Bridge { collector_set: 1, has_controller: true });
        report += &format!("# the same, with a controller\n{}", outcome(&facts, &SwitchOptions::default()));
        insta::assert_snapshot!("bridges", report);
    });
}

#[test]
fn open_vswitch_is_refused_every_sampler_but_its_own_and_the_probe_shows_why() {
    with_open_vswitch(|lab, ovs| {
        let mut bridge = RealBridge::new(lab, ovs, "s1");
        let local = bridge.facts();
        let remote = Facts { bridge: None, ..local.clone() };
        let cases = [
            (&local, Sampler::Select),
            (&local, Sampler::Compare),
            (&remote, Sampler::Auto),
            (&remote, Sampler::RoundRobin),
        ];
        let report =
            cases.map(|(facts, sampler)| outcome(facts, &SwitchOptions { sampler, ..SwitchOptions::default() }));
        insta::assert_snapshot!("samplers", report.concat());

        let answers = bridge.send(Probe::messages(&remote));
        let [Body::MultipartReply { reply: Reply::GroupStats(stats), .. }] = &answers[..] else {
            panic!("{answers:?}")
        };
        let verdict = Probe::verdict(stats);
        assert!(matches!(verdict, Selection::PerFlow | Selection::Unknown), "{stats:?}");
    });
}
