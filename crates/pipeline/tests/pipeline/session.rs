//! The little of an agent that these tests need.

use flowpick_detect::{Dedup, Detection, Lane, Unit};
use flowpick_openflow::{Body, Counters, FlowFilter, FlowMod, FlowStats, Reply, Request};
use flowpick_pipeline::{Accounting, Bridge, Contents, Cookie, Facts, Pipeline, Probe, SwitchOptions};

pub(crate) const FIVE_TUPLE: &str = "src,dst,proto,sport,dport";

pub(crate) fn accounting(lanes: &[(&str, Unit, u64)], dedup: Dedup) -> Accounting {
    let lanes = lanes.iter().map(|&(key, unit, rate)| (Lane { key: key.parse().unwrap(), unit }, rate)).collect();
    Accounting { lanes, dedup, ..Accounting::new(&Detection::default(), 1) }
}

pub(crate) fn with_trunks(trunks: &[&str]) -> SwitchOptions {
    SwitchOptions { trunks: trunks.iter().map(|&trunk| trunk.to_owned()).collect(), ..SwitchOptions::default() }
}

pub(crate) trait Session {
    /// Returns the answers once the switch has done it all.
    fn exchange(&mut self, requests: Vec<Body>) -> Vec<Body>;

    fn bridge(&self) -> Option<Bridge>;

    fn send(&mut self, requests: Vec<Body>) -> Vec<Body> {
        let answers = self.exchange(requests);
        assert!(!answers.iter().any(|answer| matches!(answer, Body::Error { .. })), "{answers:?}");
        answers
    }

    fn facts(&mut self) -> Facts {
        use Request::{Desc, Flows, GroupDesc, GroupFeatures, PortDesc, TableFeatures};
        let mut facts = Facts { name: "s1".to_owned(), bridge: self.bridge(), ..Facts::default() };
        let requests = [Desc, PortDesc, Flows(FlowFilter::default()), GroupDesc, GroupFeatures, TableFeatures];
        let requests = requests.map(Body::MultipartRequest).into_iter().chain([Body::FeaturesRequest]);
        for answer in self.exchange(requests.collect()) {
            match answer {
                Body::FeaturesReply(features) => facts.tables = features.tables,
                Body::MultipartReply { reply, .. } => match reply {
                    Reply::Desc(description) => facts.description = *description,
                    Reply::PortDesc(ports) => facts.ports.extend(ports),
                    Reply::Flows(flows) => facts.rules.extend(flows.into_iter().map(|flow| flow.rule)),
                    Reply::GroupDesc(groups) => facts.groups.extend(groups),
                    Reply::GroupFeatures(features) => facts.group_features = Some(features),
                    Reply::TableFeatures(tables) => facts.table_features.extend(tables),
                    _ => {}
                },
                _ => {}
            }
        }
        facts
    }

    fn probed_facts(&mut self, options: &SwitchOptions) -> Facts {
        let mut facts = self.facts();
        if Probe::needed(&facts, options) {
            for answer in self.send(Probe::messages(&facts)) {
                if let Body::MultipartReply { reply: Reply::GroupStats(stats), .. } = answer {
                    facts.selection = Probe::verdict(&stats);
                }
            }
            self.send(Probe::cleanup());
        }
        facts
    }

    fn held(&mut self) -> Contents {
        let Facts { mut rules, mut groups, .. } = self.facts();
        rules.sort();
        groups.sort();
        Contents { rules, groups }
    }

    fn install(&mut self, pipeline: &Pipeline) {
        let changes = pipeline.difference(&self.held());
        self.send(changes);
    }

    fn add(&mut self, rule: flowpick_openflow::Rule) {
        self.send(vec![Body::FlowMod(FlowMod::add(rule))]);
    }

    fn flows(&mut self, (cookie, mask): (u64, u64)) -> Vec<FlowStats> {
        let request = Body::MultipartRequest(Request::Flows(FlowFilter::by_cookie(cookie, mask)));
        let flows = |answer| match answer {
            Body::MultipartReply { reply: Reply::Flows(flows), .. } => flows,
            _ => Vec::new(),
        };
        self.send(vec![request]).into_iter().flat_map(flows).collect()
    }

    fn counter(&mut self, cookie: Cookie) -> Counters {
        let mut flows = self.flows(Cookie::COUNTERS);
        flows.retain(|flow| Cookie::decode(flow.rule.cookie) == Some(cookie));
        assert_eq!(flows.len(), 1, "{cookie:?}");
        flows[0].counters
    }
}
