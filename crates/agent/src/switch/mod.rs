//! Keeps a switch's pipeline, which is all of flowpick's rules but the count rules, as an accounting wants it.

mod exchange;
mod findings;
mod phase;
mod session;
mod spares;
mod tasks;

use std::time::Duration;

use flowpick_detect::Timestamp;
use flowpick_openflow::{Body, ErrorCode, FlowRemoved, Hello, Message};
use flowpick_pipeline::{Accounting, Cookie, Layout, Marking, Pipeline, Sampler, SwitchOptions};

use self::exchange::Exchange;
pub(crate) use self::exchange::is_answer;
pub use self::findings::OvsBridge;
use self::findings::{Findings, Site};
use self::phase::Phase;
pub(crate) use self::session::Session;
pub(crate) use self::spares::Spares;
use self::tasks::Task;
use crate::{Fault, sflow};

/// The seconds for which a switch goes on sampling when its agent is gone.
pub(crate) const LEASE: u16 = 30;
/// Ports tend to change several at a time.
const PORTS_SETTLE: Duration = Duration::from_millis(50);

/// What the switch should hold.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Goal {
    /// Whatever it holds now.
    Untouched,
    Account(Accounting),
    /// Nothing of flowpick's.
    Clean,
}

impl Goal {
    fn marking(&self) -> Option<Marking> {
        if let Self::Account(accounting) = self { Some(Marking::of(accounting)) } else { None }
    }
}

/// What was taken off a switch.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Removed {
    pub rules: usize,
    pub groups: usize,
    /// Collector sets and sFlow configurations in Open vSwitch's database.
    pub collectors: usize,
}

/// A pipeline, and what it was made from.
#[derive(Debug)]
struct Program {
    site: Site,
    accounting: Accounting,
    pipeline: Pipeline,
}

/// When each recurring task is next due.
#[derive(Debug, Default)]
struct Schedule {
    survey: Timestamp,
    audit: Timestamp,
    renewal: Timestamp,
    rotation: Timestamp,
}

/// All that ends with a connection.
#[derive(Debug)]
struct Connection {
    session: Session,
    findings: Findings,
    task: Option<(Task, Exchange)>,
    /// What the switch is known to hold.
    program: Option<Program>,
    schedule: Schedule,
    probed: bool,
    /// When the switch was last seen to hold the program.
    verified: Timestamp,
}

#[derive(Debug)]
pub(crate) struct Switch {
    name: String,
    options: SwitchOptions,
    goal: Goal,
    pub(crate) spares: Spares,
    /// There is none before the first survey.
    phase: Option<Phase>,
    /// The switch was found bare, and has yet to reach the goal's marking. Until then it does not count as programmed.
    bare: bool,
    /// When the unmark table is to follow the rest of the pipeline out, and what there was in all.
    lingering: Option<(Timestamp, Removed)>,
    connection: Option<Connection>,
    /// The checksum samplers' pattern.
    step: u64,
    /// A change has been sent, on this connection or an earlier one.
    touched: bool,
    fault: Option<Fault>,
    /// For how long the pipeline may have been damaged before that was noticed.
    lapse: Option<Duration>,
    removed: Option<Removed>,
}

impl Switch {
    pub(crate) fn new(name: String, options: SwitchOptions, step: u64) -> Self {
        let (goal, connection, touched) = (Goal::Untouched, None, false);
        Self {
            name,
            options,
            goal,
            spares: Spares::default(),
            phase: None,
            bare: false,
            lingering: None,
            connection,
            step,
            touched,
            fault: None,
            lapse: None,
            removed: None,
        }
    }

    pub(crate) fn connected(&mut self, now: Timestamp, bridge: Option<OvsBridge>) {
        let (mut session, findings) = (Session::new(now), Findings::new(self.name.clone(), bridge));
        session.send(Body::Hello(Hello::ONLY_1_3));
        let task = Some((Task::Introduce, Exchange::start(now, &mut session, findings.introduction())));
        let schedule = Schedule::default();
        self.spares.pardon();
        self.connection =
            Some(Connection { session, findings, task, program: None, schedule, probed: false, verified: now });
    }

    pub(crate) fn disconnected(&mut self) {
        self.connection = None;
    }

    pub(crate) fn bridge_changed(&mut self, now: Timestamp, bridge: OvsBridge) {
        if let Some(connection) = &mut self.connection {
            connection.findings.set_bridge(bridge);
            connection.schedule.survey = connection.schedule.survey.min(now + PORTS_SETTLE);
        }
    }

    pub(crate) fn aim(&mut self, now: Timestamp, goal: Goal) {
        if goal == self.goal {
            return;
        }
        if let Some(connection) = &mut self.connection {
            if !matches!((&self.goal, &goal), (Goal::Account(old), Goal::Account(new)) if same_shape(old, new)) {
                connection.schedule.survey = now;
            }
            if goal == Goal::Untouched && connection.findings.datapath_id.is_some() {
                (connection.task, connection.program) = (None, None);
            }
        }
        if goal.marking() != self.goal.marking() {
            self.phase = goal.marking().and(self.phase).map(|phase| Phase { since: now, ..phase });
        }
        self.fault.take_if(|_| goal == Goal::Clean);
        self.goal = goal;
        self.advance(now);
    }

    /// Returns the message unless it is dealt with here.
    pub(crate) fn handle_message(&mut self, now: Timestamp, message: Message) -> Option<Message> {
        let connection = self.connection.as_mut()?;
        let mut message = connection.session.receive(now, message);
        match &message.as_ref()?.body {
            Body::PacketIn(_) => return message,
            Body::Hello(hello) if !hello.allows_1_3() => return self.refuse_version(),
            Body::Error { code: ErrorCode::INCOMPATIBLE, .. } => return self.refuse_version(),
            Body::PortStatus(_) => connection.schedule.survey = connection.schedule.survey.min(now + PORTS_SETTLE),
            Body::FlowRemoved(FlowRemoved { rule, .. }) if Cookie::decode(rule.cookie) == Some(Cookie::Fixed) => {
                connection.schedule.audit = now;
            }
            _ => {}
        }
        if let Some((_, exchange)) = &mut connection.task {
            message = exchange.offer(now, &mut connection.session, message?);
        }
        self.advance(now);
        message
    }

    fn refuse_version(&mut self) -> Option<Message> {
        let reason = format!("switch {:?} does not speak OpenFlow 1.3", self.name);
        self.fault = Some(Fault::new(reason, "allow OpenFlow 1.3 on the switch"));
        self.session()?.give_up("does not speak OpenFlow 1.3");
        None
    }

    /// Checks the pipeline as soon as possible, because someone else has been at flowpick's rules.
    pub(crate) fn suspect_damage(&mut self, now: Timestamp) {
        if let Some(connection) = &mut self.connection {
            connection.schedule.audit = now;
        }
    }

    pub(crate) fn handle_timeout(&mut self, now: Timestamp) {
        if let Some(connection) = &mut self.connection {
            connection.session.handle_timeout(now);
            if connection.task.as_ref().is_some_and(|(_, exchange)| now >= exchange.deadline) {
                connection.session.give_up("does not answer");
            }
        }
        self.advance(now);
    }

    pub(crate) fn next_timeout(&self) -> Option<Timestamp> {
        let Connection { session, task, program, schedule, .. } = self.connection.as_ref()?;
        let due = match (task, &self.goal, program) {
            (Some((_, exchange)), _, _) => exchange.deadline,
            (None, Goal::Account(goal), Some(_)) => {
                let phase = self.phase.and_then(|phase| phase.end(Marking::of(goal))).unwrap_or(Timestamp::MAX);
                schedule.survey.min(schedule.audit).min(schedule.renewal).min(schedule.rotation).min(phase)
            }
            (None, Goal::Account(_), None) => schedule.survey,
            (None, Goal::Clean, _) if self.removed.is_none() => self.lingering.map_or(Timestamp::MAX, |(end, _)| end),
            (None, Goal::Untouched | Goal::Clean, _) => Timestamp::MAX,
        };
        Some(due.min(session.next_timeout()))
    }

    pub(crate) fn poll_message(&mut self) -> Option<Message> {
        self.session()?.poll_message()
    }

    /// True once for a connection that should be closed, and that is from then on taken to be.
    pub(crate) fn take_hangup(&mut self) -> bool {
        let Some(reason) = self.session().and_then(|session| session.broken()) else { return false };
        tracing::warn!("switch {:?} {reason}", self.name);
        self.disconnected();
        true
    }

    fn session(&mut self) -> Option<&mut Session> {
        self.connection.as_mut().map(|connection| &mut connection.session)
    }

    /// The pipeline, while the switch is known to hold it, and the way to the switch.
    pub(crate) fn programmed(&mut self) -> Option<(&Pipeline, &mut Session)> {
        let Connection { program, session, .. } = self.connection.as_mut()?;
        Some((&program.as_ref()?.pipeline, session))
    }

    /// The number of the pattern, if packets are sampled by their checksums.
    pub(crate) fn checksum_pattern(&self) -> Option<u64> {
        let (layout, ..) = self.installed()?;
        matches!(layout.sampler(), Sampler::Checksum | Sampler::Compare).then_some(self.step)
    }

    pub(crate) fn installed(&self) -> Option<(&Layout, &Accounting, &Pipeline)> {
        let Program { site, accounting, pipeline } =
            self.connection.as_ref()?.program.as_ref().filter(|_| !self.bare)?;
        Some((&site.layout, accounting, pipeline))
    }

    /// What decides whose a sample is, while the switch is programmed.
    pub(crate) fn sflow_site(&self) -> Option<sflow::Site<'_>> {
        let (layout, &Accounting { dedup, mark_bit, .. }, _) = self.installed()?;
        Some(sflow::Site { dedup, mark_bit, trunks: layout.trunks(), datapath_id: self.datapath_id() })
    }

    pub(crate) fn is_connected(&self) -> bool {
        self.connection.is_some()
    }

    pub(crate) fn is_touched(&self) -> bool {
        self.touched
    }

    pub(crate) fn datapath_id(&self) -> Option<u64> {
        self.connection.as_ref()?.findings.datapath_id
    }

    pub(crate) fn port_number(&self, port: &str) -> Option<u32> {
        let facts = &self.connection.as_ref()?.findings.facts;
        findings::port_number(facts, port).filter(|number| facts.ports.iter().any(|port| port.number == *number))
    }

    pub(crate) fn fault(&self) -> Option<&Fault> {
        self.fault.as_ref()
    }

    pub(crate) fn warnings(&self) -> &[String] {
        self.connection.as_ref().map_or(&[], |connection| &connection.findings.warnings)
    }

    pub(crate) fn take_lapse(&mut self) -> Option<Duration> {
        self.lapse.take()
    }

    /// Known once [`Goal::Clean`] is reached, or has failed with a fault.
    pub(crate) fn removed(&self) -> Option<Removed> {
        self.removed
    }
}

/// Whether only the rates differ, which needs no new look at the switch.
fn same_shape(old: &Accounting, new: &Accounting) -> bool {
    let placed = |(place, lane, _)| (place, lane);
    old.occupied().map(placed).eq(new.occupied().map(placed)) && Marking::of(old) == Marking::of(new)
}
