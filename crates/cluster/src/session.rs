//! The task that talks to etcd: it holds a lease, mirrors the store, and writes what the member wants written.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use etcd_client::{
    Client, Compare, CompareOp, EventType, GetOptions, KeyValue, PutOptions, Txn, TxnOp, WatchOptions, WatchResponse,
    WatchStream,
};
use flowpick_proto::{Backoff, now, root_cause};
use tokio::sync::{mpsc, watch};
use tokio::time::{MissedTickBehavior, interval, sleep, timeout};

use crate::access::advise;
use crate::member::{Member, Write};
use crate::record::{Key, Value};
use crate::shelf::Swap;
use crate::store::{Entry, Store};
use crate::{Access, Candidacy, Standing};

/// Half a replica's lease, so that the next endpoint can still renew it when one hangs.
const PATIENCE: Duration = Duration::from_millis(1500);
/// etcd takes its time over a password on purpose, and many members may come at once.
const LOGIN_PATIENCE: Duration = Duration::from_secs(5);

/// Why a connection's work ended.
enum Fault {
    /// The lease or the login's token is gone, or the watch has fallen behind a compaction. etcd is fine, and must be
    /// read again.
    Outdated,
    Away(String),
}

impl From<etcd_client::Error> for Fault {
    fn from(error: etcd_client::Error) -> Self {
        match &error {
            etcd_client::Error::LeaseKeepAliveError(_) => Self::Outdated,
            etcd_client::Error::GRpcStatus(status) if is_about_token(status.message()) => Self::Outdated,
            etcd_client::Error::GRpcStatus(status) => Self::Away(root_cause(status)),
            etcd_client::Error::TransportError(error) => Self::Away(root_cause(error)),
            _ => Self::Away(root_cause(&error)),
        }
    }
}

/// A token runs out, and is void once etcd restarts or its users change.
fn is_about_token(message: &str) -> bool {
    message.contains("invalid auth token") || message.contains("revision of auth store is old")
}

async fn ask<T>(call: impl Future<Output = Result<T, etcd_client::Error>>) -> Result<T, Fault> {
    Ok(timeout(PATIENCE, call).await.map_err(|_| no_answer())??)
}

fn no_answer() -> Fault {
    Fault::Away("no answer".to_owned())
}

fn hung_up() -> Fault {
    Fault::Away("it hung up".to_owned())
}

pub(crate) struct Channels {
    pub(crate) swaps: mpsc::Receiver<Swap>,
    pub(crate) standing: watch::Sender<Standing>,
    pub(crate) parents: watch::Sender<Vec<String>>,
}

pub(crate) struct Session {
    endpoints: Arc<[String]>,
    access: Access,
    member: Member,
    channels: Channels,
    candidacy: watch::Receiver<Option<Candidacy>>,
    /// The lease outlives a connection, so that a change of endpoint costs no leadership.
    lease: Option<(i64, Client, String)>,
    /// Why each endpoint failed, since one last worked.
    failures: Vec<String>,
    backoff: Backoff,
}

impl Session {
    pub(crate) fn new(
        endpoints: Arc<[String]>,
        access: Access,
        member: Member,
        channels: Channels,
        candidacy: watch::Receiver<Option<Candidacy>>,
    ) -> Self {
        Self {
            endpoints,
            access,
            member,
            channels,
            candidacy,
            lease: None,
            failures: Vec::new(),
            backoff: Backoff::default(),
        }
    }

    pub(crate) async fn run(mut self, mut leaving: watch::Receiver<bool>) {
        let told_to_leave = tokio::select! {
            never = self.stay() => match never {},
            told = leaving.wait_for(|leaving| *leaving) => told.is_ok(),
        };
        if told_to_leave && let Some((lease, mut client, endpoint)) = self.lease.take() {
            let revoke = async {
                match ask(client.lease_revoke(lease)).await {
                    Err(Fault::Outdated) => ask(self.connect(&endpoint).await?.lease_revoke(lease)).await,
                    revoked => revoked,
                }
            };
            // If this fails, the lease runs out by itself.
            let _ = timeout(PATIENCE, revoke).await;
        }
        self.channels.standing.send_modify(|standing| standing.term = None);
    }

    async fn stay(&mut self) -> Infallible {
        let endpoints = self.endpoints.clone();
        let mut turn = 0;
        loop {
            let endpoint = &endpoints[turn % endpoints.len()];
            let Err(fault) = self.serve(endpoint).await;
            if let Fault::Away(cause) = fault {
                turn += 1;
                self.failures.push(format!("{endpoint} ({})", advise(endpoint, &cause)));
                if self.failures.len() < endpoints.len() {
                    continue;
                }
                self.report_absence();
            }
            sleep(self.member.pause(self.backoff.next_delay())).await;
        }
    }

    async fn connect(&self, endpoint: &str) -> Result<Client, Fault> {
        let channel = timeout(PATIENCE, self.access.reach(endpoint)).await.map_err(|_| no_answer())?;
        let login = timeout(LOGIN_PATIENCE, self.access.log_in(channel.map_err(Fault::Away)?));
        Ok(login.await.map_err(|_| no_answer())??)
    }

    async fn serve(&mut self, endpoint: &str) -> Result<Infallible, Fault> {
        let mut client = self.connect(endpoint).await?;
        let lease = match self.lease.as_ref() {
            Some((lease, ..)) => *lease,
            None => ask(client.lease_grant(self.member.lease().as_secs() as i64, None)).await?.id(),
        };
        self.lease = Some((lease, client.clone(), endpoint.to_owned()));
        let kept = ask(client.lease_keep_alive(lease)).await;
        if matches!(kept, Err(Fault::Outdated)) {
            tracing::info!("etcd no longer knows this process; registering again");
            self.lease = None;
            self.backoff.reset();
        }
        let (mut keeper, mut renewals) = kept?;
        let mut followed = self.member.prefixes(now());
        let mut changes = self.load(&mut client, &followed).await?;
        let mut renewal = interval(self.member.renewal());
        renewal.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            self.settle(&mut client, lease).await?;
            let wanted = self.member.prefixes(now());
            if wanted != followed {
                (changes, followed) = (self.load(&mut client, &wanted).await?, wanted);
                continue;
            }
            tokio::select! {
                _ = renewal.tick() => {
                    ask(keeper.keep_alive()).await.map_err(|_| hung_up())?;
                    // Renewing a lease that has run out succeeds, with no time left.
                    if ask(renewals.message()).await?.ok_or_else(hung_up)?.ttl() <= 0 {
                        return Err(Fault::Outdated);
                    }
                    self.backoff.reset();
                }
                response = changes.message() => self.follow(&response?.ok_or_else(hung_up)?)?,
                Ok(()) = self.candidacy.changed() => {}
                Some(swap) = self.channels.swaps.recv() => self.swap(&mut client, swap).await?,
            }
        }
    }

    /// Reads as much of `prefixes` as this member may, and watches from there on.
    async fn load(&mut self, client: &mut Client, prefixes: &[String]) -> Result<WatchStream, Fault> {
        match self.load_prefixes(client, prefixes).await {
            Err(Fault::Away(cause)) if cause.contains("permission denied") => {
                self.load_prefixes(client, &self.member.least_prefixes()).await
            }
            loaded => loaded,
        }
    }

    async fn load_prefixes(&mut self, client: &mut Client, prefixes: &[String]) -> Result<WatchStream, Fault> {
        let (mut store, mut changes) = (Store::default(), None::<WatchStream>);
        for prefix in prefixes.iter().map(String::as_str) {
            let listing = ask(client.get(prefix, Some(GetOptions::new().with_prefix()))).await?;
            store.0.extend(listing.kvs().iter().filter_map(entry));
            let revision = listing.header().map_or(0, |header| header.revision());
            let options = Some(WatchOptions::new().with_prefix().with_start_revision(revision + 1));
            match &mut changes {
                Some(changes) => ask(changes.watch(prefix, options)).await?,
                None => changes = Some(ask(client.watch(prefix, options)).await?),
            }
        }
        self.member.reload(now(), store);
        changes.ok_or_else(hung_up)
    }

    fn follow(&mut self, response: &WatchResponse) -> Result<(), Fault> {
        if response.canceled() {
            return Err(Fault::Outdated);
        }
        for event in response.events() {
            let Some((key, entry)) = event.kv().and_then(entry) else { continue };
            match event.event_type() {
                EventType::Put => self.member.store.0.insert(key, entry),
                EventType::Delete => self.member.store.0.remove(&key),
            };
        }
        Ok(())
    }

    async fn swap(&mut self, client: &mut Client, Swap { revision, bytes, outcome }: Swap) -> Result<(), Fault> {
        // Whoever has given up waiting must not be surprised by the change much later.
        if let Some(write) = self.member.shelve(revision, bytes).filter(|_| !outcome.is_closed()) {
            let answer = ask(client.txn(transaction(write, 0))).await?;
            let _ = outcome.send(answer.header().filter(|_| answer.succeeded()).map(|header| header.revision()));
        }
        Ok(())
    }

    /// Writes what is lacking, and tells the process where it stands. The watch brings back what was written.
    async fn settle(&mut self, client: &mut Client, lease: i64) -> Result<(), Fault> {
        let standing = self.member.assess(now(), lease);
        let write = self.member.next_write(lease, self.candidacy.borrow_and_update().as_ref());
        if let Some(write) = write {
            match ask(client.txn(transaction(write, lease))).await {
                Ok(_) => self.member.note_written(lease),
                Err(Fault::Away(cause)) if cause.contains("lease not found") => return Err(Fault::Outdated),
                Err(fault) => return Err(fault),
            }
        }
        self.failures.clear();
        replace(&self.channels.parents, self.member.parents().to_vec());
        self.publish(standing);
        Ok(())
    }

    fn report_absence(&mut self) {
        let mut standing = self.channels.standing.borrow().clone();
        let consequence = if standing.informed { "going on with what it last said" } else { "waiting for it" };
        self.failures.sort();
        let problem = format!("cannot use etcd at {}; {consequence}", std::mem::take(&mut self.failures).join(", "));
        // The first problem of one who is not connected is always the one about etcd.
        standing.problems.splice(..usize::from(!standing.connected), [problem]);
        (standing.connected, standing.interrupted) = (false, true);
        self.publish(standing);
    }

    fn publish(&self, mut standing: Standing) {
        let before = self.channels.standing.borrow().clone();
        standing.interrupted |= before.interrupted;
        if standing.connected && !before.connected {
            tracing::info!("registered with etcd");
        }
        for problem in standing.problems.iter().filter(|problem| !before.problems.contains(problem)) {
            tracing::warn!("{problem}");
        }
        match standing.term {
            term if term == before.term => {}
            Some(term) => tracing::info!("leading the group, in term {term}"),
            None => tracing::info!("no longer leading the group"),
        }
        replace(&self.channels.standing, standing);
    }
}

/// Wakes the receivers only for a change.
fn replace<T: PartialEq>(channel: &watch::Sender<T>, value: T) {
    channel.send_if_modified(|held| std::mem::replace(held, value) != *held);
}

fn entry(pair: &KeyValue) -> Option<(Key, Entry)> {
    let key = Key::parse(pair.key())?;
    let value = Value::decode(&key, pair.value());
    Some((key, Entry { value, revision: pair.mod_revision(), lease: pair.lease() }))
}

fn transaction(write: Write, lease: i64) -> Txn {
    let put = |(key, value): (Key, Value), options| TxnOp::put(key.path(), value.encode(), options);
    let unchanged = |(key, revision): (Key, i64)| Compare::mod_revision(key.path(), CompareOp::Equal, revision);
    let leased = write.leased.map(|pair| put(pair, Some(PutOptions::new().with_lease(lease))));
    let lasting = write.lasting.into_iter().map(|pair| put(pair, None));
    let deleted = write.deleted.map(|key| TxnOp::delete(key.path(), None));
    Txn::new()
        .when(write.unchanged.into_iter().map(unchanged).collect::<Vec<_>>())
        .and_then(lasting.chain(leased).chain(deleted).collect::<Vec<_>>())
}
