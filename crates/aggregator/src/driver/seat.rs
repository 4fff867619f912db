//! A replica's place in its group: who leads, whose settings hold, and who else is there.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use flowpick_cluster::{Candidacy, Etcd, Membership, RETURN, Standing};
use flowpick_detect::{Detection, ReplicaStatus, State};
use flowpick_proto::now;
use tokio::sync::watch;
use tokio::time::timeout;

use super::checkpoint::CheckpointFile;
use super::format::{Unreadable, decode_settings, encode_settings};
use super::handle::Shared;
use super::monitors::Store;
use super::recovery::{Recovered, Saver, recover};

/// A replica that has gone is shown as down for this long.
const MOURNING: Duration = Duration::from_secs(600);
const MOST_SHOWN: usize = 64;

pub(super) struct Seat {
    shared: Arc<Shared>,
    membership: Membership,
    standing: watch::Receiver<Standing>,
    settings_problem: Option<String>,
    /// This replica's settings and the leader's, each in both forms. Long lists are too dear to convert at each review.
    written: Option<(Detection, Vec<u8>)>,
    read: Option<(Vec<u8>, Result<Detection, Unreadable>)>,
    /// Held until the saver takes it.
    file: Option<CheckpointFile>,
    saver: Option<Saver>,
    last_seen: BTreeMap<String, Instant>,
}

impl Seat {
    pub(super) fn new(shared: Arc<Shared>, etcd: &Etcd, own: Option<Detection>, file: Option<CheckpointFile>) -> Self {
        let membership = etcd.join_as_replica(&shared.group, shared.parent.as_deref(), &shared.address);
        let standing = membership.standing();
        let mut state = shared.lock();
        (state.monitors.own, state.monitors.store) = (own, Store::Etcd(membership.shelf()));
        drop(state);
        let last_seen = BTreeMap::new();
        let mut seat = Self {
            shared,
            membership,
            standing,
            settings_problem: None,
            written: None,
            read: None,
            file,
            saver: None,
            last_seen,
        };
        seat.review(Vec::new());
        seat
    }

    pub(super) fn parents(&self) -> watch::Receiver<Vec<String>> {
        self.membership.parents()
    }

    pub(super) async fn changed(&mut self) -> Option<()> {
        self.standing.changed().await.ok()
    }

    /// Waits until etcd has answered and the group accepts this replica. A root then gets its totals back.
    pub(super) async fn take(&mut self) {
        let mut standing = self.wait_until(|standing| standing.informed && !standing.refused).await;
        if self.shared.parent.is_none() {
            // After an outage, or in an emptied store, running replicas may not have registered again yet. Leading
            // before they have would replace their settings with the defaults, and their totals with nothing.
            if standing.settings.is_none() || standing.interrupted {
                let has_leader = |standing: &Standing| standing.replicas.iter().any(|replica| replica.leader);
                let _ = timeout(RETURN, self.wait_until(has_leader)).await;
                standing = self.wait_until(|standing| !standing.refused).await;
            }
            self.restore(&standing).await;
        }
        self.shared.lock().started = true;
        self.review(Vec::new());
        self.saver = self.file.take().map(|file| Saver::start(self.shared.clone(), file));
    }

    async fn wait_until(&mut self, holds: impl Fn(&Standing) -> bool) -> Standing {
        loop {
            let standing = self.review(Vec::new());
            if holds(&standing) {
                return standing;
            }
            self.changed().await.expect("a membership lasts until it is left");
        }
    }

    async fn restore(&mut self, standing: &Standing) {
        let peers = standing.replicas.iter().filter(|peer| !peer.refused && peer.address != self.shared.address);
        let peers = peers.map(|peer| peer.address.clone()).collect();
        let Recovered { snapshot, detection, file } = recover(&self.shared, peers, self.file.take()).await;
        self.file = file;
        let mut state = self.shared.lock();
        state.set_shelved(&standing.monitors);
        let stored = standing.settings.as_deref().and_then(|bytes| decode_settings(bytes).ok());
        // Going to its own settings for a moment would drop the totals of the leader's monitors.
        let own = state.monitors.own.clone().filter(|_| !self.is_led_by_another(standing));
        if let Some(detection) = own.or(stored).or(detection) {
            state.set_base(detection);
        }
        if let Some(snapshot) = snapshot {
            state.core.restore(now(), snapshot);
        }
    }

    /// Brings the core and etcd up to date with each other.
    pub(super) fn review(&mut self, link_problems: Vec<String>) -> Standing {
        let shared = self.shared.clone();
        let mut state = shared.lock();
        let standing = self.standing.borrow_and_update().clone();
        if state.started && shared.parent.is_none() {
            state.set_shelved(&standing.monitors);
            self.follow_settings(&standing, &mut state);
            let settings = Some(self.encoded(state.monitors.own.as_ref().unwrap_or(&state.monitors.base)));
            self.membership.campaign(Candidacy { highest_term: state.core.highest_term(), settings });
        } else if state.started {
            self.membership.campaign(Candidacy::default());
        }
        if state.term != standing.term {
            state.term = standing.term;
            // A lower group's terms order nothing: plans carry the root's.
            if shared.parent.is_none() {
                state.core.set_leadership(now(), standing.term);
            }
        }
        let problems = standing.problems.iter().chain(&self.settings_problem).chain(&state.storage_problems);
        let problems = problems.cloned().chain(link_problems).chain(flowpick_tls::problems()).collect();
        state.core.set_membership(self.replicas(&standing), problems);
        state.standing = Some(standing.clone());
        standing
    }

    fn encoded(&mut self, settings: &Detection) -> Vec<u8> {
        self.written.take_if(|(known, _)| *known != *settings);
        self.written.get_or_insert_with(|| (settings.clone(), encode_settings(settings))).1.clone()
    }

    fn decoded(&mut self, bytes: &[u8]) -> &Result<Detection, Unreadable> {
        self.read.take_if(|(known, _)| known.as_slice() != bytes);
        &self.read.get_or_insert_with(|| (bytes.to_vec(), decode_settings(bytes))).1
    }

    /// A leader uses its own settings. A standby uses the leader's, since those are what the switches report on.
    fn follow_settings(&mut self, standing: &Standing, state: &mut super::handle::State) {
        let mut problem = None;
        if standing.term.is_some() {
            state.monitors.own.clone().into_iter().for_each(|own| state.set_base(own));
        } else if self.is_led_by_another(standing) {
            match standing.settings.as_deref().map(|bytes| self.decoded(bytes)) {
                Some(Ok(stored)) => {
                    let differences =
                        state.monitors.own.as_ref().map(|own| differences(own, stored)).unwrap_or_default();
                    problem = (!differences.is_empty()).then(|| {
                        format!(
                            "this replica's settings differ from the leader's in {differences}; it uses the leader's \
                             for now, and its own once it leads"
                        )
                    });
                    state.set_base(stored.clone());
                }
                Some(Err(cause)) => problem = Some(format!("cannot use the leader's settings in etcd: {cause}")),
                None => {}
            }
        }
        if let Some(news) = problem.as_ref().filter(|_| problem != self.settings_problem) {
            tracing::warn!("{news}");
        }
        self.settings_problem = problem;
    }

    /// A leader at this replica's own address is the process that it replaces.
    fn is_led_by_another(&self, standing: &Standing) -> bool {
        standing.replicas.iter().any(|replica| replica.leader && replica.address != self.shared.address)
    }

    fn replicas(&mut self, standing: &Standing) -> Vec<ReplicaStatus> {
        self.last_seen.retain(|_, seen| seen.elapsed() < MOURNING);
        if self.last_seen.len() > MOST_SHOWN {
            self.last_seen.clear();
        }
        let present = standing.replicas.iter().map(|replica| &replica.address).chain([&self.shared.address]);
        self.last_seen.extend(present.map(|address| (address.clone(), Instant::now())));
        let status = |address: &String| {
            let replica = standing.replicas.iter().find(|replica| replica.address == *address);
            let state = match replica {
                Some(replica) if replica.refused => State::Refused,
                Some(_) => State::Up,
                None if standing.informed => State::Down,
                None => State::Starting,
            };
            ReplicaStatus { address: address.clone(), state, leader: replica.is_some_and(|replica| replica.leader) }
        };
        self.last_seen.keys().map(status).collect()
    }

    pub(super) async fn leave(self) {
        let save = async {
            if let Some(saver) = self.saver {
                saver.finish().await;
            }
        };
        tokio::join!(self.membership.leave(), save);
    }
}

/// The names of the settings that differ.
fn differences(own: &Detection, other: &Detection) -> String {
    let Detection {
        monitors,
        rate,
        sample_budget,
        rules,
        rule_changes,
        algorithm,
        suspect_share,
        dedup,
        mark_bit,
        alerting,
        elastic_samples: _,
        elastic_changes: _,
    } = own;
    let settings = [
        ("the monitors", *monitors == other.monitors),
        ("the alerts", *alerting == other.alerting),
        ("--rate", *rate == other.rate),
        ("--sample-budget", *sample_budget == other.sample_budget),
        ("--rules", *rules == other.rules),
        ("--rule-changes", *rule_changes == other.rule_changes),
        ("--algorithm", *algorithm == other.algorithm),
        ("--suspect-share", *suspect_share == other.suspect_share),
        ("--dedup", *dedup == other.dedup),
        ("--mark-bit", *mark_bit == other.mark_bit),
    ];
    settings.into_iter().filter(|(_, same)| !same).map(|(name, _)| name).collect::<Vec<_>>().join(", ")
}
