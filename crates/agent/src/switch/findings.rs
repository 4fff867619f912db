//! What to ask a switch, and what its answers mean for flowpick's rules.

use flowpick_detect::Dedup;
use flowpick_openflow::{Body, FlowFilter, Group, Reply, Request, SwitchConfig};
use flowpick_pipeline::{
    Accounting, Bridge, Contents, Cookie, Facts, Layout, MarkProblem, Pipeline, PortSettings, Probe, SwitchOptions,
    survey,
};

use crate::Fault;

const SETS_NO_MARKS: &str =
    "this switch sets no marks and strips those that arrive, so later switches may count its packets again";
const ENDS_MARKS: &str =
    "this bridge strips the marks that arrive on its trunk, so only packets between its own edge ports can leak one";

/// What Open vSwitch's database says about a local bridge.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct OvsBridge {
    pub bridge: Bridge,
    pub ports: Vec<PortSettings>,
}

/// Where the rules go on this switch, as of the last survey.
#[derive(Debug, Clone)]
pub(super) struct Site {
    pub(super) layout: Layout,
    /// Marks could change where this switch sends packets.
    must_not_mark: bool,
    /// Marks could leak, and those from the trunk can be taken off as they arrive.
    ends_marks: bool,
}

impl Site {
    pub(super) fn compile(&self, accounting: &Accounting, step: u64) -> Result<Pipeline, Fault> {
        let (carries_marks, ends_marks) = (!self.must_not_mark, self.ends_marks);
        Ok(self.layout.compile(&Accounting { carries_marks, ends_marks, step, ..accounting.clone() })?)
    }
}

#[derive(Debug, Default)]
pub(super) struct Findings {
    pub(super) facts: Facts,
    pub(super) datapath_id: Option<u64>,
    pub(super) config: Option<SwitchConfig>,
    pub(super) warnings: Vec<String>,
    port_settings: Vec<PortSettings>,
}

impl Findings {
    pub(super) fn new(name: String, bridge: Option<OvsBridge>) -> Self {
        let mut findings = Self { facts: Facts { name, ..Facts::default() }, ..Self::default() };
        bridge.into_iter().for_each(|bridge| findings.set_bridge(bridge));
        findings
    }

    pub(super) fn set_bridge(&mut self, OvsBridge { bridge, ports }: OvsBridge) {
        (self.facts.bridge, self.port_settings) = (Some(bridge), ports);
    }

    /// The questions that are asked once on a connection.
    pub(super) fn introduction(&self) -> Vec<Body> {
        let abilities = [Request::TableFeatures, Request::GroupFeatures].into_iter();
        let requests = abilities.filter(|_| self.facts.bridge.is_none()).chain([Request::Desc, Request::PortDesc]);
        requests.map(Body::MultipartRequest).chain([Body::FeaturesRequest, Body::GetConfigRequest]).collect()
    }

    /// The questions about all that can change, other people's rules included.
    pub(super) fn inventory() -> Vec<Body> {
        [Request::PortDesc, Request::Flows(FlowFilter::default()), Request::GroupDesc]
            .map(Body::MultipartRequest)
            .into()
    }

    /// The questions about the pipeline alone, without count rules.
    pub(super) fn audit(pipeline: &Pipeline) -> Vec<Body> {
        let Contents { rules, groups } = pipeline.contents();
        let unseen = rules.iter().filter(|rule| matches!(Cookie::decode(rule.cookie), Some(Cookie::Unseen { .. })));
        let filters = unseen.map(|rule| (rule.cookie, u64::MAX)).chain([(Cookie::OURS.0, Cookie::COUNTERS.1)]);
        let requests = filters.map(|(cookie, mask)| Request::Flows(FlowFilter::by_cookie(cookie, mask)));
        requests.chain((!groups.is_empty()).then_some(Request::GroupDesc)).map(Body::MultipartRequest).collect()
    }

    /// Takes in answers, and returns the rules and groups among them, if rules were listed.
    pub(super) fn learn(&mut self, answers: Vec<Body>) -> Option<Contents> {
        let (mut rules, mut groups): (Option<Vec<_>>, Vec<Group>) = (None, Vec::new());
        for answer in answers {
            match answer {
                Body::FeaturesReply(features) => {
                    (self.datapath_id, self.facts.tables) = (Some(features.datapath_id), features.tables);
                }
                Body::GetConfigReply(config) => self.config = Some(config),
                Body::MultipartReply { reply, .. } => match reply {
                    Reply::Desc(description) => self.facts.description = *description,
                    Reply::PortDesc(ports) => self.facts.ports = ports,
                    Reply::TableFeatures(tables) => self.facts.table_features = tables,
                    Reply::GroupFeatures(features) => self.facts.group_features = Some(features),
                    Reply::GroupStats(stats) => self.facts.selection = Probe::verdict(&stats),
                    Reply::GroupDesc(listed) => groups = listed,
                    Reply::Flows(flows) => {
                        rules.get_or_insert_default().extend(flows.into_iter().map(|flow| flow.rule))
                    }
                    Reply::Aggregate { .. } | Reply::Tables(_) | Reply::PortStats(_) => {}
                },
                _ => {}
            }
        }
        rules.map(|rules| Contents { rules, groups })
    }

    /// With `lenient`, a trunk that the switch no longer has is a warning: the others must still be honoured.
    pub(super) fn site(&mut self, options: &SwitchOptions, wanted: &Accounting, lenient: bool) -> Result<Site, Fault> {
        let mut options = options.clone();
        self.warnings.clear();
        if lenient {
            let gone = options.trunks.extract_if(.., |trunk| port_number(&self.facts, trunk).is_none());
            self.warnings.extend(gone.map(|trunk| format!("the trunk {trunk:?} is no longer a port of the switch")));
        }
        let found = survey(&self.facts, &options)?;
        self.warnings.extend(found.warnings);
        let layout = found.layout;
        let problems =
            if wanted.removes_marks() { layout.check_marks(&self.facts, &self.port_settings) } else { Vec::new() };
        // A bridge's port modes, which decide what a mark does, are only in its database.
        let unchecked = layout.is_open_vswitch() && self.facts.bridge.is_none();
        let must_not_mark = unchecked || problems.iter().any(MarkProblem::harms_forwarding);
        let ends_marks = !must_not_mark && problems.iter().any(MarkProblem::leaks) && layout.is_dead_end(&self.facts);
        if wanted.dedup == Dedup::Vlan {
            self.warnings.extend(problems.iter().map(ToString::to_string));
            self.warnings.extend(must_not_mark.then(|| SETS_NO_MARKS.to_owned()));
            self.warnings.extend(ends_marks.then(|| ENDS_MARKS.to_owned()));
        }
        Ok(Site { layout, must_not_mark, ends_marks })
    }
}

/// A port by name or number. OpenFlow cuts names to 15 bytes.
pub(super) fn port_number(facts: &Facts, port: &str) -> Option<u32> {
    let named = |name: &str| name == port || name.len() == 15 && port.starts_with(name);
    facts.ports.iter().find(|known| named(&known.name)).map(|known| known.number).or_else(|| port.parse().ok())
}
