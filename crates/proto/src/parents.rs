//! A child's end: one link to every replica of its parent.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use flowpick_link::{Action, Down, Event, PROTOCOL_VERSION, SILENCE, Up};
use tokio::sync::{oneshot, watch};
use tokio::task::{JoinHandle, JoinSet};
use tokio::time::{sleep, timeout};
use tokio_stream::StreamExt;
use tonic::{Code, Streaming};

use crate::links::{Door, End, GROUP_KEY, Links};
use crate::outbox::Outbox;
use crate::wire::{DownDecoder, UpEncoder, encode_up, text};
use crate::{Backoff, Transport, root_cause, v1};

/// How long a link that is closed here has to deliver what was queued.
const LINGER: Duration = Duration::from_secs(1);
/// A link that lasted this long worked, and was not merely waiting to be refused or to fall silent.
const SETTLED: Duration = Duration::from_secs(5);

/// For each address, what went wrong last, or `None` while its link works.
type Faults = BTreeMap<String, Option<String>>;

/// Keeps a link to each of a changing set of addresses, and reconnects with backoff whatever ended the last one.
#[derive(Debug)]
pub struct Parents {
    links: Links<Down, Up>,
    faults: watch::Receiver<Faults>,
    supervisor: JoinHandle<()>,
    /// Dropping this ends every task.
    _running: oneshot::Sender<()>,
}

impl Parents {
    /// Each address is `host:port`. This must be called within a tokio runtime.
    pub fn connect(addresses: watch::Receiver<Vec<String>>) -> Self {
        Self::connect_by(addresses, Transport::default())
    }

    /// As [`Self::connect`], which is in the clear.
    pub fn connect_by(addresses: watch::Receiver<Vec<String>>, transport: Transport) -> Self {
        let (links, door) = Links::new();
        let (record, faults) = watch::channel(Faults::new());
        let (running, stopped) = oneshot::channel();
        let supervisor = tokio::spawn(supervise(addresses, transport, door, record, stopped));
        Self { links, faults, supervisor, _running: running }
    }

    /// Safe to cancel.
    pub async fn next(&mut self) -> Event<Down> {
        self.links.next().await
    }

    pub fn apply(&mut self, action: Action<Up>) {
        self.links.apply(action);
    }

    /// Why no replica is linked, once one has been tried.
    pub fn problem(&self) -> Option<String> {
        let faults: Vec<String> = self.faults.borrow().values().cloned().collect::<Option<_>>()?;
        (!faults.is_empty()).then(|| faults.join("; "))
    }

    /// Delivers what is queued, for at most a second, and hangs up.
    pub async fn close(self) {
        let Self { links, supervisor, _running: running, .. } = self;
        drop((links, running));
        let _ = timeout(LINGER, supervisor).await;
    }
}

async fn supervise(
    mut addresses: watch::Receiver<Vec<String>>,
    transport: Transport,
    door: Door<Down, Up>,
    faults: watch::Sender<Faults>,
    mut stopped: oneshot::Receiver<()>,
) {
    let mut wanted: HashMap<String, oneshot::Sender<()>> = HashMap::new();
    let mut tasks = JoinSet::new();
    loop {
        let current = addresses.borrow_and_update().clone();
        wanted.retain(|address, _| current.contains(address));
        for address in current {
            wanted.entry(address.clone()).or_insert_with(|| {
                let (keep, unwanted) = oneshot::channel();
                let dialer =
                    Dialer { address, transport: transport.clone(), door: door.clone(), faults: faults.clone() };
                tasks.spawn(dialer.run(unwanted));
                keep
            });
        }
        tokio::select! {
            Ok(()) = addresses.changed() => {}
            Some(_) = tasks.join_next() => {}
            _ = &mut stopped => break,
        }
    }
    drop(wanted);
    tasks.join_all().await;
}

struct Dialer {
    address: String,
    transport: Transport,
    door: Door<Down, Up>,
    faults: watch::Sender<Faults>,
}

impl Dialer {
    async fn run(self, mut unwanted: oneshot::Receiver<()>) {
        if self.transport.is_plain() && !crate::is_loopback(&self.address) {
            tracing::warn!(
                "nothing proves that {} is the parent, since there is no certificate; give --tls-dir",
                self.address
            );
        }
        let mut backoff = Backoff::default();
        loop {
            let started = Instant::now();
            let Some(fault) = self.link(&mut unwanted).await else { break };
            self.record(Some(format!("the aggregator at {} {fault}", self.address)));
            if started.elapsed() > SETTLED {
                backoff.reset();
            }
            tokio::select! {
                () = sleep(backoff.next_delay()) => {}
                _ = &mut unwanted => break,
            }
        }
        self.faults.send_modify(|faults| drop(faults.remove(&self.address)));
    }

    /// Holds one link, and says what ended it, unless the address is no longer wanted.
    async fn link(&self, unwanted: &mut oneshot::Receiver<()>) -> Option<String> {
        let (outbox, mut stream) = tokio::select! {
            opened = timeout(SILENCE, self.open()) => match opened {
                Ok(Ok(opened)) => opened,
                Ok(Err(fault)) => return Some(fault),
                Err(_) => return Some("does not answer".to_owned()),
            },
            _ = &mut *unwanted => return None,
        };
        let mut reader = self.door.open(self.address.clone(), outbox).await;
        let mut decoder = DownDecoder::default();
        let mut refusal = None;
        let decode = |message| {
            let message = decoder.decode(message)?;
            match &message {
                Some(Down::Welcome { .. }) => self.record(None),
                Some(Down::Refused(reason)) => refusal = Some(format!("refuses the link: {reason}")),
                _ => {}
            }
            Ok(message)
        };
        let end = tokio::select! {
            end = reader.read(&mut stream, decode) => Some(end),
            _ = unwanted => None,
        };
        reader.end(None).await;
        // Dropping the stream would reset it, with messages still queued. The parent ends it after reading them all.
        let _ = timeout(LINGER, async { while let Ok(Some(_)) = stream.message().await {} }).await;
        let fault = match end? {
            End::ClosedHere if self.door.is_closed() => return None,
            End::ClosedHere => "has fallen silent or does not keep up".to_owned(),
            End::ClosedThere => "closed the link".to_owned(),
            End::Broken(cause) => format!("is gone: {cause}"),
            End::Invalid(invalid) => format!("sent a message that is invalid: {invalid}"),
        };
        Some(refusal.unwrap_or(fault))
    }

    async fn open(&self) -> Result<(Outbox<Up>, Streaming<v1::Down>), String> {
        let mut client =
            self.transport.dial(&self.address).await.map_err(|cause| format!("cannot be reached: {cause}"))?;
        let (outbox, messages) = Outbox::new();
        let (named, mut encoder) = (Arc::new(OnceLock::new()), UpEncoder::default());
        let takes_runs = named.clone();
        let encode =
            move |message| if takes_runs.get().is_some() { encoder.encode(&message) } else { encode_up(&message) };
        match client.link(messages.map(encode)).await {
            Ok(response) => {
                if let Some(group) = response.metadata().get_bin(GROUP_KEY).and_then(|group| group.to_bytes().ok()) {
                    // The address of a replica that has gone may have been given to another group's.
                    if self.transport.group().is_some_and(|wanted| wanted.as_bytes() != &group[..]) {
                        return Err(format!(
                            "belongs to group {:?}",
                            text(String::from_utf8_lossy(&group).into_owned())
                        ));
                    }
                    let _ = named.set(());
                }
                Ok((outbox, response.into_inner()))
            }
            Err(status) if status.code() == Code::Unimplemented => {
                Err(format!("does not speak version {PROTOCOL_VERSION} of flowpick's protocol"))
            }
            Err(status) => Err(format!("takes no link: {}", root_cause(&status))),
        }
    }

    /// Logs only changes, since a fault is met again every two seconds.
    fn record(&self, fault: Option<String>) {
        self.faults.send_modify(|faults| {
            match (faults.insert(self.address.clone(), fault.clone()), &fault) {
                (Some(before), _) if before == fault => {}
                (_, Some(fault)) => tracing::warn!("{fault}"),
                (Some(_), None) => tracing::info!("linked to the aggregator at {}", self.address),
                (None, None) => tracing::debug!("linked to the aggregator at {}", self.address),
            };
        });
    }
}
