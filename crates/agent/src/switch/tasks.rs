//! What is done next on a switch. One task runs at a time.

use std::mem::take;
use std::time::Duration;

use flowpick_detect::Timestamp;
use flowpick_openflow::{Body, GroupMod, SwitchConfig};
use flowpick_pipeline::{Accounting, Contents, Cookie, Marking, Probe, removal, withdrawal};

use super::phase::LINGER;
use super::{Exchange, Findings, Goal, LEASE, Phase, Program, Removed, Site, Switch, same_shape};
use crate::Fault;

/// How often the pipeline is read back. It costs a local bridge nothing, but it is traffic to any other switch.
const BRIDGE_AUDIT: Duration = Duration::from_secs(1);
const SWITCH_AUDIT: Duration = Duration::from_secs(2);
/// How often everyone's rules are read, to notice that the owner has rearranged them, or would now leak a mark.
const SURVEY: Duration = Duration::from_secs(30);
const MARKING_SURVEY: Duration = Duration::from_secs(5);
const FASTEST_ROTATION: Duration = Duration::from_millis(10);
const RETRY: Duration = Duration::from_secs(3);
const RENEWAL: Duration = Duration::from_secs(LEASE as u64 / 3);

#[derive(Debug)]
pub(super) enum Task {
    Introduce,
    Survey,
    /// Finds out whether select groups choose by packet or by flow.
    Probe,
    Install(Box<Program>),
    Audit,
    /// Changes of which the outcome needs no look, since the next audit or survey sees it.
    Upkeep,
    /// The two steps of taking everything out.
    List,
    Remove(Removed),
}

/// A task, and the messages that carry it out.
type Step = (Task, Vec<Body>);

impl Switch {
    pub(super) fn advance(&mut self, now: Timestamp) {
        while let Some(connection) = &mut self.connection {
            let finished = connection.task.take_if(|(_, exchange)| exchange.is_done());
            if connection.task.is_some() || connection.session.broken().is_some() {
                return;
            }
            let sequel = finished.and_then(|(task, exchange)| self.finish(now, task, exchange));
            let Some((task, messages)) = sequel.or_else(|| self.choose(now)) else { return };
            self.touched |= matches!(task, Task::Install(_));
            if let Some(connection) = &mut self.connection {
                connection.task = Some((task, Exchange::start(now, &mut connection.session, messages)));
            }
        }
    }

    /// The goal's accounting, with as much of its marking as is safe by now.
    fn wanted(&self, now: Timestamp) -> Option<Accounting> {
        let Goal::Account(goal) = &self.goal else { return None };
        let marking = Marking::of(goal);
        Some(self.spares.apply(self.phase.map_or(marking, |phase| phase.toward(now, marking)).apply(goal)))
    }

    fn choose(&mut self, now: Timestamp) -> Option<Step> {
        let wanted = self.wanted(now);
        let connection = self.connection.as_mut().filter(|connection| connection.findings.datapath_id.is_some())?;
        if self.goal == Goal::Clean {
            let due = self.removed.is_none() && self.lingering.is_none_or(|(end, _)| now >= end);
            return due.then(|| (Task::List, Findings::inventory()));
        }
        let (schedule, wanted) = (&mut connection.schedule, wanted?);
        let reshaped = connection.program.as_ref().is_some_and(|program| !same_shape(&program.accounting, &wanted));
        if now >= schedule.survey || reshaped {
            schedule.survey = now + if wanted.removes_marks() { MARKING_SURVEY } else { SURVEY };
            return Some((Task::Survey, Findings::inventory()));
        }
        let program = connection.program.as_ref()?;
        if now >= schedule.audit {
            schedule.audit = now + if connection.findings.facts.bridge.is_some() { BRIDGE_AUDIT } else { SWITCH_AUDIT };
            return Some((Task::Audit, Findings::audit(&program.pipeline)));
        }
        if now >= schedule.renewal {
            schedule.renewal = now + RENEWAL;
            return Some((Task::Upkeep, program.pipeline.renewal()));
        }
        let rotates = now >= schedule.rotation;
        if rotates {
            let period = self.options.rotation.filter(|_| program.site.layout.rotates());
            schedule.rotation = period.map_or(Timestamp::MAX, |period| now + period.max(FASTEST_ROTATION));
            self.step = self.step.wrapping_add(1);
        }
        if !rotates && program.accounting == wanted {
            return None;
        }
        let (site, held) = (program.site.clone(), program.pipeline.contents().clone());
        self.install(now, Ok(site), wanted, &held)
    }

    fn finish(&mut self, now: Timestamp, task: Task, exchange: Exchange) -> Option<Step> {
        let connection = self.connection.as_mut()?;
        let refusal = exchange.refused.map(|(code, change)| Fault::refused(&self.name, code, &change));
        let held = connection.findings.learn(exchange.answers);
        match (task, held) {
            (Task::Introduce, _) if connection.findings.datapath_id.is_none() => {
                connection.session.give_up("does not give its datapath id");
            }
            (Task::Introduce, _) => {
                // Open vSwitch sends no events to a passive connection until this length is set.
                if let Some(config) = connection.findings.config.filter(|config| config.miss_send_len == 0) {
                    connection.session.send(Body::SetConfig(SwitchConfig { miss_send_len: 128, ..config }));
                }
            }
            (Task::Survey | Task::Audit | Task::List, None) => connection.session.give_up("does not list its rules"),
            (Task::Survey, Some(held)) => return self.surveyed(now, held),
            (Task::Audit, Some(held)) => self.verify(now, &held),
            (Task::Probe, _) => {
                connection.schedule.survey = now;
                return Some((Task::Upkeep, Probe::cleanup()));
            }
            (Task::Upkeep, _) => {}
            (Task::Install(program), _) => match refusal {
                Some(fault) => {
                    let held = connection.program.as_ref().map(|held| &held.accounting);
                    if !self.spares.blame(held, &program.accounting, &fault) {
                        return self.fail(now, fault, true);
                    }
                    (connection.program, connection.schedule.survey) = (None, now);
                }
                None => {
                    let marking = Marking::of(&program.accounting);
                    if self.phase.is_none_or(|phase| phase.marking != marking) {
                        self.phase = Some(Phase { marking, since: now });
                    }
                    self.bare &= self.goal.marking() != Some(marking);
                    if connection.program.replace(*program).is_none() {
                        connection.schedule.audit = now + BRIDGE_AUDIT;
                        (connection.schedule.renewal, connection.schedule.rotation) = (now, now);
                        connection.verified = now;
                    }
                    self.fault = None;
                }
            },
            (Task::List, Some(held)) => {
                connection.program = None;
                if self.phase.zip(self.goal.marking()).is_some_and(|(phase, goal)| phase.expects_marks(now, goal)) {
                    return Some((Task::Upkeep, withdrawal(&held)));
                }
                let changes = removal(&held);
                let rules = held.rules.iter().filter(|rule| Cookie::decode(rule.cookie).is_some()).count();
                let groups = changes.iter().filter(|body| matches!(body, Body::GroupMod(GroupMod::Delete(_)))).count();
                let removed = self.lingering.map_or(Removed { rules, groups, collectors: 0 }, |(_, all)| all);
                // The other switches of a process that is stopping may mark for a moment longer.
                if self.goal == Goal::Clean && self.lingering.is_none() && withdrawal(&held) != changes {
                    self.lingering = Some((now + LINGER, removed));
                    return Some((Task::Upkeep, withdrawal(&held)));
                }
                return Some((Task::Remove(removed), changes));
            }
            (Task::Remove(removed), _) if self.goal == Goal::Clean => {
                (self.removed, self.fault) = (Some(removed), refusal);
            }
            (Task::Remove(_), _) => {}
        }
        None
    }

    fn surveyed(&mut self, now: Timestamp, held: Contents) -> Option<Step> {
        self.verify(now, &held);
        if self.phase.is_none() {
            let found = Marking::held(&held);
            self.bare = found.is_none();
            self.phase = Some(found.map_or(Phase::bare(now), |marking| Phase { marking, since: now }));
        }
        let (wanted, connection) = (self.wanted(now)?, self.connection.as_mut()?);
        let findings = &mut connection.findings;
        (findings.facts.rules, findings.facts.groups) = (held.rules, held.groups);
        let probe = !connection.probed && Probe::needed(&findings.facts, &self.options);
        if probe {
            connection.probed = true;
            return Some((Task::Probe, Probe::messages(&findings.facts)));
        }
        let site = findings.site(&self.options, &wanted, self.touched);
        let held = Contents { rules: take(&mut findings.facts.rules), groups: take(&mut findings.facts.groups) };
        if let Ok(site) = &site {
            self.spares.fit(&wanted, |accounting| site.compile(accounting, self.step).map(drop));
        }
        self.install(now, site, self.spares.apply(wanted), &held)
    }

    /// Drops the program if the switch no longer holds it, so that a survey puts it right.
    fn verify(&mut self, now: Timestamp, held: &Contents) {
        let Some(connection) = &mut self.connection else { return };
        if connection.program.take_if(|program| !program.pipeline.difference(held).is_empty()).is_some() {
            tracing::warn!("flowpick's rules on {:?} were changed or deleted, and are being restored", self.name);
            self.lapse = Some(now - connection.verified);
            connection.schedule.survey = now;
        }
        connection.verified = now;
    }

    fn install(
        &mut self,
        now: Timestamp,
        site: Result<Site, Fault>,
        accounting: Accounting,
        held: &Contents,
    ) -> Option<Step> {
        let compile = |site: Site| Ok(Program { pipeline: site.compile(&accounting, self.step)?, site, accounting });
        match site.and_then(compile) {
            Ok(program) => {
                let changes = program.pipeline.difference(held);
                Some((Task::Install(Box::new(program)), changes))
            }
            Err(fault) => {
                let ours = self.touched && held.rules.iter().any(|rule| Cookie::decode(rule.cookie).is_some());
                self.fail(now, fault, ours)
            }
        }
    }

    /// Rules that no longer fit the switch could misdirect packets, so `withdraw` takes them out until the next try.
    fn fail(&mut self, now: Timestamp, fault: Fault, withdraw: bool) -> Option<Step> {
        let connection = self.connection.as_mut()?;
        (connection.program, connection.schedule.survey) = (None, now + RETRY);
        self.fault = Some(fault);
        self.spares.pardon();
        withdraw.then(|| (Task::List, Findings::inventory()))
    }
}
