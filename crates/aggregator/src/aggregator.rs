//! One replica of a group, as a state machine without I/O. Every `now` is the process's own clock.

mod answers;
mod messages;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use flowpick_detect::{Detection, ReplicaStatus, Slot, Timestamp};
use flowpick_link::{Action, Down, Event, Offset, Plan, PlanId, Source, Up, Uplink, Watch};

use crate::Ledger;
use crate::children::Children;
use crate::decider::Decider;
use crate::entries::{Entries, Sampled};
use crate::picture::{Picture, Sums};
use crate::relay::Relay;
use crate::rest::Rest;

/// The least time between two rounds of picking or relaying.
const ROUND: Duration = Duration::from_millis(2);
const HOUSEKEEPING: Duration = Duration::from_millis(500);
/// Going through the tree of switches is followed by a rest of this long for each.
const TREE_REST: Duration = Duration::from_micros(50);
/// After a start, children get this long to deliver what they have kept before those slots are sealed.
const GRACE: Duration = Duration::from_secs(5);

#[derive(Debug, Clone)]
pub struct Options {
    pub group: String,
    /// Where children reach this replica.
    pub address: String,
    /// Random, and new for each process.
    pub instance: u64,
    pub seed: u64,
    pub role: Role,
}

#[derive(Debug, Clone)]
pub enum Role {
    Root(Detection),
    Middle { parent: String },
}

#[derive(Debug)]
pub enum Output {
    Child(Action<Down>),
    Parent(Action<Up>),
    /// Something that an operator should read.
    Notice(String),
}

/// All that a replica needs to go on where another left off.
#[derive(Debug, Clone, PartialEq)]
pub struct Snapshot {
    /// Network time when it was taken.
    pub time: Timestamp,
    /// The highest term seen.
    pub term: u64,
    pub ledger: Ledger,
}

#[derive(Debug)]
enum Tier {
    Root { decider: Box<Decider>, clock: Offset },
    Middle(Box<Relay>),
}

#[derive(Debug)]
pub struct Aggregator {
    group: String,
    tier: Tier,
    children: Children,
    ledger: Ledger,
    entries: Entries,
    sampled: Sampled,
    reports: u64,
    /// The windows of the last picture, until they are amended.
    sums: Option<Arc<Sums>>,
    sums_made: u64,
    replicas: Vec<ReplicaStatus>,
    problems: Vec<String>,
    /// The newest plan that any child has held.
    seen: PlanId,
    /// The plan that children were last given.
    sent: Option<PlanId>,
    /// A root's clock is open to a child's network time until it has given the time to anyone.
    clock_settled: bool,
    /// A root that finds a network at work sends no plan before this, since it would take every rule away.
    quiet_until: Timestamp,
    patient_until: Timestamp,
    last_round: Timestamp,
    next_round: Timestamp,
    next_housekeeping: Timestamp,
    tree_rest: Rest,
    output: VecDeque<Output>,
}

impl Aggregator {
    pub fn new(options: Options, now: Timestamp) -> Self {
        let Options { group, address, instance, seed, role } = options;
        let tier = match role {
            Role::Root(detection) => {
                Tier::Root { decider: Box::new(Decider::new(detection)), clock: Offset::default() }
            }
            Role::Middle { parent } => Tier::Middle(Box::new(Relay::new(
                Uplink::new(Source::Group(group.clone()), group.clone(), instance),
                parent,
                seed,
            ))),
        };
        Self {
            group,
            tier,
            children: Children::default(),
            ledger: Ledger::default(),
            entries: Entries::default(),
            sampled: Sampled::default(),
            reports: 0,
            sums: None,
            sums_made: 0,
            replicas: vec![ReplicaStatus { address, state: flowpick_detect::State::Up, leader: false }],
            problems: Vec::new(),
            seen: PlanId::default(),
            sent: None,
            clock_settled: false,
            quiet_until: now,
            patient_until: now + GRACE,
            last_round: Timestamp(0),
            next_round: now,
            next_housekeeping: now,
            tree_rest: Rest::new(TREE_REST, Duration::MAX),
            output: VecDeque::new(),
        }
    }

    /// Only the root's leader acts differently: it alone sends plans.
    pub fn set_leadership(&mut self, now: Timestamp, term: Option<u64>) {
        if let Tier::Root { decider, .. } = &mut self.tier {
            decider.set_leadership(term);
        }
        if let [alone] = self.replicas.as_mut_slice() {
            alone.leader = term.is_some();
        }
        self.seen = self.seen.max(PlanId { term: term.unwrap_or(0), revision: 0 });
        self.wake(now);
    }

    /// The highest term of the root that this replica has seen. A new leader's term must be above it.
    pub fn highest_term(&self) -> u64 {
        self.seen.term
    }

    /// Changes a root's settings. Monitors that keep their key, unit, filter and window keep their past.
    pub fn set_detection(&mut self, now: Timestamp, detection: Detection) {
        if let Tier::Root { decider, .. } = &mut self.tier
            && *decider.plan().detection != detection
        {
            self.ledger.keep_books(&detection);
            if !decider.set_detection(detection) {
                self.replay_counters();
            }
            self.wake(now);
        }
    }

    /// Puts into a root's plan what a [`Lookout`](crate::Lookout) made of `picture`, unless the lanes may have changed.
    pub fn set_watches(&mut self, now: Timestamp, picture: &Picture, watches: Vec<Watch>) {
        if let Tier::Root { decider, .. } = &mut self.tier
            && Arc::ptr_eq(&decider.plan().detection, &picture.plan.detection)
        {
            decider.set_watches(watches);
            self.send_plan(now);
        }
    }

    pub fn set_membership(&mut self, replicas: Vec<ReplicaStatus>, problems: Vec<String>) {
        self.replicas = replicas;
        self.problems = problems;
    }

    /// The same for a replica that is alone.
    pub(crate) fn set_problems(&mut self, problems: Vec<String>) {
        self.problems = problems;
    }

    pub fn snapshot(&self, now: Timestamp) -> Snapshot {
        Snapshot { time: self.time(now).unwrap_or(now), term: self.seen.term, ledger: self.ledger.clone() }
    }

    /// Takes over a snapshot in place of all that this replica holds. Call it before children connect.
    pub fn restore(&mut self, now: Timestamp, snapshot: Snapshot) {
        if let Tier::Root { clock, .. } = &mut self.tier
            && clock.to_network(now) < snapshot.time
        {
            *clock = Offset::between(now, snapshot.time);
        }
        self.seen = self.seen.max(PlanId { term: snapshot.term, revision: 0 });
        (self.ledger, self.sums) = (snapshot.ledger, None);
        self.patient_until = now + GRACE;
        self.seal(now);
        self.replay_counters();
    }

    /// Makes every monitor start afresh at `slot`, which must be recent.
    pub fn forget_before(&mut self, slot: Slot) {
        self.ledger.forget_before(slot);
        self.sums = None;
    }

    pub fn handle_parent(&mut self, now: Timestamp, event: Event<Down>) {
        let Tier::Middle(relay) = &mut self.tier else { return };
        relay.uplink.handle(now, event);
        if relay.uplink.follow_jump() {
            relay.forget();
            self.ledger = Ledger::default();
        }
        self.send_plan(now);
    }

    pub fn handle_timeout(&mut self, now: Timestamp) {
        if now >= self.next_housekeeping {
            self.keep_house(now);
        }
        if self.tree_rest.next_timeout().is_some_and(|due| now >= due) {
            self.share_tree(now);
        }
        if now >= self.next_round {
            self.run_round(now);
        }
        if let Tier::Middle(relay) = &mut self.tier {
            relay.send_sightings(now);
            relay.uplink.handle_timeout(now);
        }
    }

    pub fn next_timeout(&self) -> Option<Timestamp> {
        let own =
            self.next_round.min(self.next_housekeeping).min(self.tree_rest.next_timeout().unwrap_or(Timestamp::MAX));
        match &self.tier {
            Tier::Root { .. } => Some(own),
            Tier::Middle(relay) => {
                [Some(own), relay.next_timeout(), relay.uplink.next_timeout()].into_iter().flatten().min()
            }
        }
    }

    pub fn poll_output(&mut self) -> Option<Output> {
        self.output.pop_front().or_else(|| match &mut self.tier {
            Tier::Root { .. } => None,
            Tier::Middle(relay) => relay.uplink.poll_output().map(Output::Parent),
        })
    }

    /// Network time, which a middle tier has to be told.
    fn time(&self, now: Timestamp) -> Option<Timestamp> {
        match &self.tier {
            Tier::Root { clock, .. } => Some(clock.to_network(now)),
            Tier::Middle(relay) => relay.uplink.clock().map(|clock| clock.to_network(now)),
        }
    }

    /// The plan as this replica knows it. A standby root's is what it would send if it led.
    fn plan(&self) -> Option<&Arc<Plan>> {
        match &self.tier {
            Tier::Root { decider, .. } => Some(decider.plan()),
            Tier::Middle(relay) => relay.uplink.plan(),
        }
    }

    fn plan_for_children(&self, now: Timestamp) -> Option<&Arc<Plan>> {
        let silent =
            matches!(&self.tier, Tier::Root { decider, .. } if !decider.is_leading() || now < self.quiet_until);
        self.plan().filter(|_| !silent)
    }

    fn send_plan(&mut self, now: Timestamp) {
        let Some(plan) = self.plan_for_children(now).filter(|plan| self.sent != Some(plan.id)).cloned() else { return };
        self.sent = Some(plan.id);
        let links = self.children.ready_links(now);
        self.output.extend(links.map(|link| Output::Child(Action::Send(link, Down::Plan(plan.clone())))));
    }

    fn wake(&mut self, now: Timestamp) {
        self.next_round = self.next_round.min(now.max(self.last_round + ROUND));
    }

    fn run_round(&mut self, now: Timestamp) {
        self.last_round = now;
        self.next_round = now + Slot::LENGTH;
        let Some(time) = self.time(now) else { return };
        self.next_round = now + (time.slot().end() - time);
        match &mut self.tier {
            Tier::Root { decider, .. } => {
                decider.pick(now, time, self.children.switches());
                self.next_round = self.next_round.min(decider.rest.next_timeout().unwrap_or(Timestamp::MAX));
            }
            Tier::Middle(relay) => relay.send_reports(now, time.slot(), &self.ledger, &self.children),
        }
        self.send_plan(now);
    }

    fn keep_house(&mut self, now: Timestamp) {
        self.next_housekeeping = now + HOUSEKEEPING;
        self.output.extend(self.children.expire(now).into_iter().map(|link| Output::Child(Action::Close(link))));
        self.seal(now);
        for refusal in self.plan().map(|plan| plan.refusals.clone()).unwrap_or_default() {
            if let Some(source) = self.children.retire(refusal.instance) {
                self.ledger.accounts.remove(&source);
            }
        }
        let moved = self.children.further_down().filter(|(group, via)| self.ledger.hand_over(group, via));
        for group in moved.map(|(group, _)| group).collect::<Vec<_>>() {
            self.children.forget(&group);
            self.sums = None;
        }
        self.entries.keep(self.ruled(), &mut self.sampled);
        self.share_tree(now);
    }

    fn seal(&mut self, now: Timestamp) {
        // A root that has met nobody may have the wrong time, and has nothing new to seal.
        let unsure = matches!(self.tier, Tier::Root { .. }) && !self.clock_settled;
        match self.time(now).filter(|_| !unsure) {
            Some(time) => {
                let detection = self.detection().cloned();
                if let Some(detection) = detection.as_ref().filter(|_| matches!(self.tier, Tier::Middle(_))) {
                    self.ledger.keep_books(detection);
                }
                self.ledger.seal(time.slot(), detection.as_deref(), now < self.patient_until);
            }
            None => self.patient_until = now + GRACE,
        }
    }

    /// Passes the state of the switches up, or at the root acts on it.
    fn share_tree(&mut self, now: Timestamp) {
        if !self.tree_rest.allows(now) {
            return;
        }
        let mut tree = self.tree();
        self.tree_rest.begin(now, tree.switches.len());
        match &mut self.tier {
            Tier::Root { decider, .. } => {
                self.output.extend(decider.check_duplicates(&tree).into_iter().map(Output::Notice))
            }
            Tier::Middle(relay) => {
                tree.groups.iter_mut().take(1).for_each(|own| own.parent = Some(relay.parent.clone()));
                relay.uplink.set_status(tree, self.entries.list());
            }
        }
        self.send_plan(now);
    }

    /// Shows a new picker which flows have rules.
    fn replay_counters(&mut self) {
        if let Tier::Root { decider, .. } = &mut self.tier {
            self.ledger
                .open
                .values()
                .flat_map(|reports| reports.values())
                .for_each(|report| decider.note_counters(report, 1.0));
        }
    }
}
