//! Who is connected below: links, admission, and the tree of their states.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use flowpick_detect::{GroupStatus, Slot, State, SwitchStatus, Timestamp, Tree};
use flowpick_link::{Hello, LinkId, PROTOCOL_VERSION, SILENCE, Source};

use crate::account::MISSED_SLOTS;
use crate::{Ledger, counters};

/// For how long a child that was turned away stays in the tree. It tries again sooner than this.
const SHOWN: Duration = Duration::from_secs(5);
const TURNED_AWAY: usize = 256;

#[derive(Debug)]
struct Link {
    heard: Timestamp,
    /// Known once the child is welcome.
    source: Option<Source>,
}

#[derive(Debug)]
pub(crate) struct Child {
    pub(crate) name: String,
    /// It gets no plan before this.
    pub(crate) plan_from: Timestamp,
    instance: u64,
    /// A group has one for each replica. The first one speaks for it.
    links: Vec<LinkId>,
    heard: Timestamp,
    tree: Arc<Tree>,
}

impl Child {
    /// Whether it is a switch that sends sFlow and has no count rule to show where a flow enters.
    pub(crate) fn only_samples(&self) -> bool {
        matches!(&self.tree.switches[..], [switch] if switch.rules == 0 && switch.sampler == "sflow")
    }
}

#[derive(Debug, Default)]
pub(crate) struct Children {
    links: BTreeMap<LinkId, Link>,
    children: BTreeMap<Source, Child>,
    turned_away: BTreeMap<u64, (Timestamp, Hello, String)>,
}

impl Children {
    pub(crate) fn open(&mut self, now: Timestamp, id: LinkId) {
        self.links.insert(id, Link { heard: now, source: None });
    }

    pub(crate) fn close(&mut self, id: LinkId) {
        if let Some(child) = self.links.remove(&id).and_then(|link| self.children.get_mut(&link.source?)) {
            child.links.retain(|link| *link != id);
        }
    }

    /// Notes a sign of life, and says whether the link is open.
    pub(crate) fn hear(&mut self, now: Timestamp, id: LinkId) -> bool {
        self.links.get_mut(&id).map(|link| link.heard = now).is_some()
    }

    /// The welcomed child on a link.
    pub(crate) fn on(&self, id: LinkId) -> Option<(&Source, &Child)> {
        self.children.get_key_value(self.links.get(&id)?.source.as_ref()?)
    }

    /// Replicas of a group say the same things, and only one of them is listened to.
    pub(crate) fn speaks(&self, id: LinkId) -> bool {
        self.on(id).is_some_and(|(_, child)| child.links.first() == Some(&id))
    }

    pub(crate) fn is_connected(&self, source: &Source) -> bool {
        self.children.get(source).is_some_and(|child| !child.links.is_empty())
    }

    /// How many switches are known below.
    pub(crate) fn switches(&self) -> usize {
        self.children.values().map(|child| child.tree.switches.len().max(1)).sum()
    }

    /// The links that may be given a plan.
    pub(crate) fn ready_links(&self, now: Timestamp) -> impl Iterator<Item = LinkId> {
        self.children.values().filter(move |child| child.plan_from <= now).flat_map(|child| child.links.iter().copied())
    }

    /// Why `group` cannot have this child.
    pub(crate) fn objection(&self, group: &str, hello: &Hello) -> Option<String> {
        let name = &hello.name;
        match (&hello.source, self.children.get(&hello.source)) {
            _ if hello.version != PROTOCOL_VERSION => Some(format!(
                "{name:?} speaks version {} of the protocol, and group {group:?} speaks version {PROTOCOL_VERSION}; \
                 run the same release of flowpick on both",
                hello.version
            )),
            (Source::Group(own), _) if own == group => Some(format!("group {group:?} cannot be its own parent")),
            (Source::Switch(id), Some(other)) if other.instance != hello.instance && !other.links.is_empty() => {
                Some(duplicate(name, &format!("{id:016x}"), &other.name, group))
            }
            _ => None,
        }
    }

    /// Remembers a refusal for the tree, and says whether it is news.
    pub(crate) fn turn_away(&mut self, now: Timestamp, id: LinkId, hello: Hello, reason: String) -> bool {
        self.close(id);
        (self.turned_away.len() < TURNED_AWAY || self.turned_away.contains_key(&hello.instance))
            && self.turned_away.insert(hello.instance, (now, hello, reason)).is_none()
    }

    /// A switch that is new here waits `probation` for its first plan.
    pub(crate) fn admit(&mut self, now: Timestamp, id: LinkId, hello: &Hello, probation: Duration) {
        if self.on(id).is_some_and(|(source, _)| *source == hello.source) {
            return;
        }
        self.close(id);
        self.turned_away.remove(&hello.instance);
        self.links.insert(id, Link { heard: now, source: Some(hello.source.clone()) });
        let plan_from = if matches!(hello.source, Source::Switch(_)) { now + probation } else { now };
        let new = || Child {
            name: String::new(),
            plan_from,
            instance: 0,
            links: Vec::new(),
            heard: now,
            tree: Arc::default(),
        };
        let child = self.children.entry(hello.source.clone()).or_insert_with(new);
        if child.links.is_empty() && child.instance != hello.instance && matches!(hello.source, Source::Switch(_)) {
            child.tree = Arc::default();
        }
        child.name.clone_from(&hello.name);
        child.instance = hello.instance;
        child.links.push(id);
    }

    /// Takes a child's tree, and says whether any switch in it came, went or changed its state.
    pub(crate) fn set_tree(&mut self, id: LinkId, tree: Arc<Tree>) -> bool {
        let source = self.links.get(&id).and_then(|link| link.source.as_ref());
        let Some(child) = source.and_then(|source| self.children.get_mut(source)) else { return false };
        let state = |switch: &SwitchStatus| switch.state;
        let changed = !tree.switches.iter().map(state).eq(child.tree.switches.iter().map(state));
        child.tree = tree;
        changed
    }

    /// Forgets what is long gone, and returns the links that have fallen silent.
    pub(crate) fn expire(&mut self, now: Timestamp) -> Vec<LinkId> {
        let silent: Vec<LinkId> =
            self.links.iter().filter(|(_, link)| now - link.heard > SILENCE).map(|(id, _)| *id).collect();
        silent.iter().for_each(|id| self.close(*id));
        counters::SILENT_CHILDREN.add(silent.len() as u64);
        self.turned_away.retain(|_, (when, ..)| now - *when < SHOWN);
        self.children.retain(|_, child| {
            if !child.links.is_empty() {
                child.heard = now;
            }
            Slot::count(now - child.heard) < MISSED_SLOTS
        });
        silent
    }

    /// Forgets the switch whose agent was `instance`, unless that is connected.
    pub(crate) fn retire(&mut self, instance: u64) -> Option<Source> {
        let gone = self.children.extract_if(.., |_, child| child.instance == instance && child.links.is_empty());
        gone.map(|(source, _)| source).next()
    }

    /// The groups that are at work below a connected child and not connected here, each with that child.
    pub(crate) fn further_down(&self) -> impl Iterator<Item = (Source, &Source)> {
        let connected = self.children.iter().filter(|(_, child)| !child.links.is_empty());
        let below = connected.flat_map(|(via, child)| child.tree.groups.iter().map(move |group| (group, via)));
        let working = below.filter(|(group, _)| group.state == State::Up);
        working.map(|(group, via)| (Source::Group(group.name.clone()), via)).filter(|(it, _)| !self.is_connected(it))
    }

    pub(crate) fn forget(&mut self, source: &Source) {
        self.children.remove(source);
    }

    /// Everything below `group`, also the children that are known only from the ledger.
    pub(crate) fn tree(&self, group: &str, ledger: &Ledger) -> Tree {
        let mut tree = Tree::default();
        for (source, child) in &self.children {
            let mut below = Tree::clone(&child.tree);
            match source {
                Source::Switch(_) => {
                    below = bare(source, &child.name, group, State::Starting, None);
                    if let (Some(bare), Some(told)) = (below.switches.first_mut(), child.tree.switches.first()) {
                        *bare = SwitchStatus {
                            group: group.to_owned(),
                            datapath_id: bare.datapath_id.clone(),
                            ..told.clone()
                        };
                    }
                    below.switches.iter_mut().for_each(|switch| switch.instance = child.instance);
                }
                Source::Group(_) if below.groups.is_empty() => {
                    below = bare(source, &child.name, group, State::Starting, None)
                }
                Source::Group(_) => {}
            }
            if child.links.is_empty() {
                mark_down(&mut below);
            }
            append(&mut tree, below);
        }
        for (source, account) in ledger.accounts.iter().filter(|(source, _)| !self.children.contains_key(source)) {
            append(&mut tree, bare(source, &account.name, group, State::Down, None));
        }
        for (_, hello, reason) in self.turned_away.values() {
            append(&mut tree, bare(&hello.source, &hello.name, group, State::Refused, Some(reason)));
        }
        tree.switches.sort_by(|a, b| (&a.group, &a.name).cmp(&(&b.group, &b.name)));
        tree
    }
}

pub(crate) fn duplicate(name: &str, datapath_id: &str, other: &str, group: &str) -> String {
    format!(
        "switch {name:?} has datapath id {datapath_id}, which another agent already reports to group {group:?} as \
         {other:?}; stop one of the two agents, or give each switch a datapath id of its own"
    )
}

/// The tree of a child that has said nothing of itself.
fn bare(source: &Source, name: &str, group: &str, state: State, problem: Option<&String>) -> Tree {
    let (name, group, problems) = (name.to_owned(), group.to_owned(), problem.into_iter().cloned().collect());
    let mut tree = Tree::default();
    match source {
        Source::Switch(id) => {
            let datapath_id = format!("{id:016x}");
            tree.switches.push(SwitchStatus { name, state, group, datapath_id, problems, ..SwitchStatus::default() });
        }
        Source::Group(_) => {
            tree.groups.push(GroupStatus { name, parent: Some(group), state, replicas: Vec::new(), problems })
        }
    }
    tree
}

fn mark_down(tree: &mut Tree) {
    tree.switches.iter_mut().for_each(|switch| switch.state = State::Down);
    for group in &mut tree.groups {
        group.state = State::Down;
        group.replicas.iter_mut().for_each(|replica| replica.state = State::Down);
    }
}

fn append(tree: &mut Tree, below: Tree) {
    tree.switches.extend(below.switches);
    tree.groups.extend(below.groups);
}
