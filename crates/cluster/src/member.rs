//! What one process makes of the store, and what it must write there. No I/O, and no clock.

use std::time::Duration;

use flowpick_detect::Timestamp;

use crate::record::{AgentRecord, EVERYTHING, GROUPS, Key, LeaderRecord, ReplicaRecord, TermRecord, Value};
use crate::roster::Roster;
use crate::store::{Entry, Store};
use crate::{Candidacy, Replica, Shelved, Standing};

/// A standby takes over within this, and the half second in which etcd notices.
const REPLICA_LEASE: Duration = Duration::from_secs(3);
/// Nothing waits for an agent's lease to end, and there are many agents.
const AGENT_LEASE: Duration = Duration::from_secs(12);
/// After etcd was away, replicas have this long to register again before they are taken to be gone.
const GRACE: Duration = Duration::from_secs(10);
/// An agent whose parent has been missing for this long follows every group, so that it can say which there are.
const LOST: Duration = Duration::from_secs(3);
/// Running replicas have registered again this long after etcd is back, with time to spare.
pub const RETURN: Duration = Duration::from_secs(2);

#[derive(Debug)]
pub(crate) enum Identity {
    Agent { name: String, parent: String },
    Replica { group: String, parent: Option<String>, address: String },
}

/// One transaction, which holds only if the keys in `unchanged` still have the revisions given.
#[derive(Debug, Default)]
pub(crate) struct Write {
    pub(crate) unchanged: Vec<(Key, i64)>,
    pub(crate) leased: Option<(Key, Value)>,
    pub(crate) lasting: Vec<(Key, Value)>,
    pub(crate) deleted: Option<Key>,
}

#[derive(Debug)]
pub(crate) struct Member {
    identity: Identity,
    instance: u64,
    pub(crate) store: Store,
    joined: Option<Timestamp>,
    /// What this process keeps registered, once it has read the store.
    own: Option<(Key, Value)>,
    /// Replicas that were registered before etcd was away, and until when they count.
    remembered: Vec<(Key, ReplicaRecord, Timestamp)>,
    parents: Vec<String>,
    parent_missing_since: Option<Timestamp>,
    /// The group's monitors, from when the store is found emptied until they are back in it.
    unshelved: Option<Vec<u8>>,
    term: Option<u64>,
    highest_term: u64,
    refused: bool,
}

impl Member {
    pub(crate) fn new(identity: Identity, instance: u64) -> Self {
        Self {
            identity,
            instance,
            store: Store::default(),
            joined: None,
            own: None,
            remembered: Vec::new(),
            parents: Vec::new(),
            parent_missing_since: None,
            unshelved: None,
            term: None,
            highest_term: 0,
            refused: false,
        }
    }

    pub(crate) fn lease(&self) -> Duration {
        if matches!(self.identity, Identity::Agent { .. }) { AGENT_LEASE } else { REPLICA_LEASE }
    }

    /// Each agent's renewals are a lasting load on etcd. A replica's must also find out soon that an endpoint hangs.
    pub(crate) fn renewal(&self) -> Duration {
        self.lease() / if matches!(self.identity, Identity::Agent { .. }) { 3 } else { 6 }
    }

    /// Replicas are few and must be back within [`RETURN`], so they try etcd again sooner than agents do.
    pub(crate) fn pause(&self, backoff: Duration) -> Duration {
        if matches!(self.identity, Identity::Agent { .. }) { backoff } else { backoff / 4 }
    }

    /// The keys that it follows. An agent is heard of only by its parent, and hears only of that while it is there.
    pub(crate) fn prefixes(&self, now: Timestamp) -> Vec<String> {
        match &self.identity {
            Identity::Replica { group, .. } => vec![GROUPS.to_owned(), format!("{EVERYTHING}agents/{group}/")],
            Identity::Agent { parent, .. } => {
                let is_lost = self.parent_missing_since.is_some_and(|since| now - since >= LOST);
                let groups = if is_lost { GROUPS.to_owned() } else { format!("{GROUPS}{parent}/replicas/") };
                vec![groups, Key::Agent(parent.clone(), self.instance).path()]
            }
        }
    }

    /// The write from [`Self::next_write`] has gone through. A member that may not read its own key never hears of it,
    /// and would write it again and again.
    pub(crate) fn note_written(&mut self, lease: i64) {
        if let Some((key, value)) = self.own.clone().filter(|(key, _)| !self.store.is_held_by(key, lease)) {
            self.store.0.insert(key, Entry { value: Ok(value), revision: 0, lease });
        }
    }

    /// The least that it can do with, where its role in etcd allows no more. No other group's settings are among it.
    pub(crate) fn least_prefixes(&self) -> Vec<String> {
        let replicas = |parent: &String| format!("{GROUPS}{parent}/replicas/");
        match &self.identity {
            Identity::Agent { parent, .. } => vec![replicas(parent)],
            Identity::Replica { group, parent, .. } => {
                let own = [format!("{GROUPS}{group}/"), format!("{EVERYTHING}agents/{group}/")];
                own.into_iter().chain(parent.iter().map(replicas)).collect()
            }
        }
    }

    pub(crate) fn parents(&self) -> &[String] {
        &self.parents
    }

    fn shelf(&self) -> Option<Key> {
        let Identity::Replica { group, .. } = &self.identity else { return None };
        Some(Key::Monitors(group.clone()))
    }

    /// Replaces the group's monitors, if they still have `revision`.
    pub(crate) fn shelve(&self, revision: i64, bytes: Vec<u8>) -> Option<Write> {
        let key = self.shelf()?;
        let lasting = vec![(key.clone(), Value::Settings(bytes))];
        Some(Write { unchanged: vec![(key, revision)], lasting, ..Write::default() })
    }

    fn shelved(&mut self, key: &Key) -> Shelved {
        let Some(Value::Settings(bytes)) = self.store.value(key) else {
            return Shelved { revision: 0, bytes: self.unshelved.as_deref().map(Into::into) };
        };
        self.unshelved = None;
        Shelved { revision: self.store.revision(key), bytes: Some(bytes.as_slice().into()) }
    }

    /// Takes a whole new reading, from a store that may have been emptied.
    pub(crate) fn reload(&mut self, now: Timestamp, store: Store) {
        let before = std::mem::replace(&mut self.store, store);
        if let Some(Value::Settings(bytes)) = self.shelf().and_then(|key| before.value(&key)) {
            self.unshelved = Some(bytes.clone());
        }
        self.remembered.extend(before.replicas().map(|(key, record)| (key.clone(), record.clone(), now + GRACE)));
        if self.joined.is_some() {
            return;
        }
        self.joined = Some(now);
        self.own = Some(match &self.identity {
            Identity::Agent { name, parent } => {
                (Key::Agent(parent.clone(), self.instance), Value::Agent(AgentRecord { name: name.clone() }))
            }
            Identity::Replica { group, parent, address } => {
                // Later than all who are there, even on a host whose clock is behind.
                let after = self.store.replicas().map(|(_, record)| record.joined.saturating_add(1));
                let joined = after.fold(now.0 / 1_000_000, u64::max);
                let record = ReplicaRecord { address: address.clone(), parent: parent.clone(), joined };
                (Key::Replica(group.clone(), self.instance), Value::Replica(record))
            }
        });
    }

    /// Works out where this member stands, as the holder of `lease`.
    pub(crate) fn assess(&mut self, now: Timestamp, lease: i64) -> Standing {
        let monitors = self.shelf().map(|key| self.shelved(&key)).unwrap_or_default();
        let own = match &self.own {
            Some((key, Value::Replica(record))) => Some((key, record)),
            _ => None,
        };
        let others = self.store.replicas().filter(|(key, _)| own.is_none_or(|(own, _)| own != *key));
        let live: Vec<_> = others.chain(own).collect();
        self.remembered
            .retain(|(_, record, until)| now < *until && !live.iter().any(|(_, live)| live.address == record.address));
        let roster = Roster::new(live.into_iter().chain(self.remembered.iter().map(|(key, record, _)| (key, record))));

        let mut standing = Standing { informed: true, connected: true, monitors, ..Standing::default() };
        let (group, parent) = match &self.identity {
            Identity::Agent { parent, .. } => (None, Some(parent.as_str())),
            Identity::Replica { group, parent, .. } => (Some(group.as_str()), parent.as_deref()),
        };
        if let Some((group, (_, own))) = group.zip(own) {
            self.refused = roster.refuses(group, own);
            let key = Key::Leader(group.to_owned());
            let mut leader = None;
            // While nobody holds the key, the last leader goes on: it is about to take it again, or to be outranked.
            if let Some(Value::Leader(record)) = self.store.value(&key) {
                self.term = self.store.is_held_by(&key, lease).then_some(record.term);
                self.highest_term = self.highest_term.max(record.term);
                leader = Some(record.address.as_str());
            }
            self.term = self.term.filter(|_| !self.refused);
            standing = Standing {
                term: self.term,
                refused: self.refused,
                replicas: replicas(&roster, group, leader.or(self.term.map(|_| own.address.as_str()))),
                agents: self.store.agents(group),
                problems: roster.problems_within(group),
                ..standing
            };
            if let Some(Value::Settings(settings)) = self.store.value(&Key::Settings(group.to_owned())) {
                standing.settings = Some(settings.clone());
            }
            // The record of a process that was killed at this address lasts for one lease.
            if roster.claims(&own.address) > 1 && self.joined.is_some_and(|joined| now - joined > 2 * REPLICA_LEASE) {
                standing.problems.push(format!(
                    "another aggregator also gives its address as {}; give each its own with --grpc or --advertise",
                    own.address
                ));
            }
            standing.problems.extend(self.store.unreadable(group));
        }
        if let Some(parent) = parent {
            self.parent_missing_since =
                roster.replicas(parent).is_empty().then(|| self.parent_missing_since.unwrap_or(now));
            let in_cycle = group.is_some_and(|group| roster.cycle(group).is_some_and(|cycle| cycle.contains(&group)));
            if self.refused || in_cycle {
                self.parents.clear();
            } else if roster.replicas(parent).is_empty() {
                // They may only have lost etcd. An address that another group has taken over is no longer theirs.
                self.parents.retain(|address| roster.claims(address) == 0);
            } else {
                self.parents = roster.addresses(parent);
            }
            standing.problems.extend(roster.problem_above(parent));
            standing.problems.extend(self.store.unreadable(parent));
        }
        standing
    }

    /// What the store lacks, after [`Self::assess`].
    pub(crate) fn next_write(&self, lease: i64, candidacy: Option<&Candidacy>) -> Option<Write> {
        if !self.store.is_held_by(&self.own.as_ref()?.0, lease) {
            return Some(Write { leased: self.own.clone(), ..Write::default() });
        }
        if let Some(bytes) = &self.unshelved {
            return self.shelve(0, bytes.clone());
        }
        let Identity::Replica { group, address, .. } = &self.identity else { return None };
        let [leader, term, settings] = [Key::Leader, Key::Term, Key::Settings].map(|key| key(group.clone()));
        let unchanged = [&leader, &term].map(|key| (key.clone(), self.store.revision(key))).to_vec();
        let leading = self.store.is_held_by(&leader, lease);
        let Some(candidacy) = candidacy.filter(|_| !self.refused) else {
            return leading.then(|| Write { unchanged, deleted: Some(leader), ..Write::default() });
        };

        let stored = match self.store.value(&term) {
            Some(Value::Term(record)) => record.term,
            _ => 0,
        };
        let settings = candidacy.settings.clone().map(|bytes| (settings, Value::Settings(bytes)));
        let outranked = self.term.is_some_and(|own| own != stored || own < candidacy.highest_term);
        let unsaved = settings.as_ref().is_some_and(|(key, value)| self.store.value(key) != Some(value));
        let vacant = self.store.revision(&leader) == 0;
        (vacant || leading && (outranked || unsaved)).then(|| {
            let next = stored.max(self.highest_term).max(candidacy.highest_term).saturating_add(1);
            Write {
                unchanged,
                leased: Some((leader, Value::Leader(LeaderRecord { address: address.clone(), term: next }))),
                lasting: [(term, Value::Term(TermRecord { term: next }))].into_iter().chain(settings).collect(),
                deleted: None,
            }
        })
    }
}

fn replicas(roster: &Roster<'_>, group: &str, leader: Option<&str>) -> Vec<Replica> {
    // Of two records for one address, the later is that of the running process.
    let mut replicas: Vec<Replica> = (roster.replicas(group).iter().rev())
        .map(|record| Replica {
            address: record.address.clone(),
            leader: leader == Some(&record.address),
            refused: roster.refuses(group, record),
        })
        .collect();
    replicas.sort_by(|a, b| a.address.cmp(&b.address));
    replicas.dedup_by(|a, b| a.address == b.address);
    replicas
}
