//! The replicas of the root: what each has of the others' journals, and which of them decides.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use flowpick_detect::{State, Timestamp};
use serde::{Deserialize, Serialize};

use crate::Situation;
use crate::journal::{Entry, Journal};

/// A process that stood still for this long may have lost its lease without knowing.
const STALL: Duration = Duration::from_secs(1);
/// After a start or a stall, the other replicas get this long to say what happened meanwhile.
const CATCH_UP: Duration = Duration::from_secs(3);
/// A replica that has been silent for this long has no say.
const SILENCE: Duration = Duration::from_secs(3);
/// A replica that has been silent for this long is not waited for.
const PROMPT: Duration = Duration::from_secs(1);
/// A replica that is killed stays in etcd for a few seconds, and is no problem of its own.
const COMPLAINT: Duration = Duration::from_secs(10);
const PAGE: usize = 500;
const MOST_PEERS: usize = 64;

/// Both the question and the answer of an exchange between two replicas. Fields may be added with defaults.
#[derive(Debug, Serialize, Deserialize)]
pub struct Letter {
    /// The sender's process.
    pub from: u64,
    /// It has more than fits in one letter.
    pub more: bool,
    /// Letters may overtake each other.
    serial: u64,
    stance: Stance,
    /// A process, and up to which version the sender has its journal.
    have: Option<(u64, u64)>,
    /// The episodes are those that changed after the first of these versions, up to the second.
    span: (u64, u64),
    episodes: Vec<Vec<Entry>>,
}

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
struct Stance {
    /// It could decide.
    able: bool,
    term: Option<u64>,
    /// What it makes ids of. Only the replica that decides gives one.
    salt: Option<u64>,
}

#[derive(Debug, Default)]
struct Peer {
    heard: Timestamp,
    serial: u64,
    stance: Stance,
    /// How far this replica has the peer's journal, and how far the peer has this one's.
    received: u64,
    acknowledged: u64,
}

#[derive(Debug, Default)]
struct Call {
    /// When the latest exchange that has come to an end began.
    began: Timestamp,
    fault: Option<(Timestamp, String)>,
}

#[derive(Debug, Default)]
pub(crate) struct Council {
    instance: u64,
    serial: u64,
    stance: Stance,
    peers: HashMap<u64, Peer>,
    calls: BTreeMap<String, Call>,
    awake: Timestamp,
    doubting_since: Option<Timestamp>,
    /// When another replica was last heard deciding, and its salt.
    pub(crate) supervised: (Timestamp, u64),
}

impl Council {
    pub(crate) fn new(instance: u64) -> Self {
        Self { instance, ..Self::default() }
    }

    /// Whether this replica raises, clears and delivers now. Without a `situation` it is not able to.
    pub(crate) fn decides(&mut self, now: Timestamp, situation: Option<&Situation>) -> bool {
        if now - self.awake > STALL || !self.stance.able {
            self.doubting_since = Some(now);
        }
        self.awake = now;
        self.stance = Stance { able: situation.is_some(), term: situation.and_then(|it| it.term), salt: None };
        let Some(situation) = situation else { return false };

        self.calls.retain(|address, _| situation.peers.iter().any(|peer| peer.address == *address));
        let answered = |since| {
            situation.peers.iter().all(|peer| self.calls.get(&peer.address).is_some_and(|call| call.began >= since))
        };
        self.doubting_since = self.doubting_since.filter(|since| now - *since < CATCH_UP && !answered(*since));
        let mut live = self.peers.iter().filter(|(_, peer)| now - peer.heard < SILENCE && peer.stance.able);
        let rank = |instance: u64, stance: &Stance| (stance.term, instance);
        let outranked = live.any(|(instance, peer)| rank(*instance, &peer.stance) > rank(self.instance, &self.stance));
        // Without etcd nobody is elected, so a standby must step in by itself when the leader is gone.
        self.doubting_since.is_none() && !outranked && (situation.term.is_some() || situation.etcd_away)
    }

    /// Whether every replica that keeps up has the journal up to `version`.
    pub(crate) fn all_have(&self, now: Timestamp, version: u64) -> bool {
        self.peers.values().all(|peer| peer.acknowledged >= version || now - peer.heard > PROMPT)
    }

    pub(crate) fn write(&mut self, to: Option<u64>, journal: &Journal, salt: Option<u64>) -> Letter {
        let peer = to.and_then(|to| self.peers.get(&to));
        let since = peer.map_or(0, |peer| peer.acknowledged);
        // To a stranger it says only who it is, since the stranger may have everything.
        let page: Vec<_> = journal.since(since).take(if peer.is_some() { PAGE } else { 0 }).collect();
        let until = page.last().map_or(since, |episode| episode.version);
        self.serial += 1;
        Letter {
            from: self.instance,
            more: journal.since(until).next().is_some(),
            serial: self.serial,
            stance: Stance { salt, ..self.stance },
            have: to.zip(peer.map(|peer| peer.received)),
            span: (since, until),
            episodes: page.into_iter().map(|episode| episode.entries.clone()).collect(),
        }
    }

    /// Returns whether the letter was taken.
    pub(crate) fn read(&mut self, now: Timestamp, letter: Letter, journal: &mut Journal) -> bool {
        // Two names may lead to one process.
        if letter.from == self.instance {
            return false;
        }
        if self.peers.len() >= MOST_PEERS {
            self.peers.retain(|_, peer| now - peer.heard < SILENCE);
        }
        if self.peers.len() >= MOST_PEERS && !self.peers.contains_key(&letter.from) {
            return false;
        }
        let peer = self.peers.entry(letter.from).or_default();
        if letter.serial > peer.serial {
            (peer.heard, peer.serial, peer.stance) = (now, letter.serial, letter.stance);
            peer.acknowledged = letter.have.filter(|(of, _)| *of == self.instance).map_or(0, |(_, version)| version);
            self.supervised = letter.stance.salt.map_or(self.supervised, |salt| (now, salt));
        }
        if letter.span.0 <= peer.received {
            peer.received = peer.received.max(letter.span.1);
        }
        letter.episodes.into_iter().for_each(|entries| journal.merge(now, entries));
        true
    }

    pub(crate) fn note_call(&mut self, address: &str, began: Timestamp, fault: Option<String>) {
        let call = self.calls.entry(address.to_owned()).or_default();
        let since = call.fault.as_ref().map_or(began, |(since, _)| *since);
        *call = Call { began, fault: fault.map(|fault| (since, fault)) };
    }

    pub(crate) fn problems(&self, now: Timestamp, situation: &Situation) -> impl Iterator<Item = String> {
        let up = situation.peers.iter().filter(|peer| peer.state == State::Up);
        up.filter_map(move |peer| {
            let (_, fault) = self.calls.get(&peer.address)?.fault.as_ref().filter(|it| now - it.0 > COMPLAINT)?;
            Some(format!(
                "cannot share events with the replica at {}: {fault}; a failover may repeat alerts",
                peer.address
            ))
        })
    }
}
