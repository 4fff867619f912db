//! A process's handle on its place in the cluster.

use std::sync::Arc;

use tokio::sync::{mpsc, watch};

use crate::Access;
use crate::member::Member;
use crate::session::{Channels, Session};
use crate::shelf::{Shelf, Shelved, Swap};

/// Where a member stands, as etcd last told it.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Standing {
    /// etcd has answered at least once.
    pub informed: bool,
    /// etcd answers now.
    pub connected: bool,
    /// etcd has failed to answer at least once.
    pub interrupted: bool,
    /// The term, while this replica leads its group. It goes on leading while etcd is away.
    pub term: Option<u64>,
    /// This replica names another parent than the earlier ones of its group, and must take no part.
    pub refused: bool,
    /// The replicas of its own group, itself included.
    pub replicas: Vec<Replica>,
    /// The names of the agents that have its group as their parent.
    pub agents: Vec<String>,
    /// What the latest leader of its group stored.
    pub settings: Option<Vec<u8>>,
    /// What any replica of its group last put on the [`Shelf`].
    pub monitors: Shelved,
    /// What an operator should know or mend, one sentence each. They are logged as they arise.
    pub problems: Vec<String>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Replica {
    pub address: String,
    pub leader: bool,
    pub refused: bool,
}

/// A replica's offer to lead its group.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Candidacy {
    /// Its term will be above this. A leader that learns of a term above its own takes a new one.
    pub highest_term: u64,
    /// Stored in the step in which it becomes the leader.
    pub settings: Option<Vec<u8>>,
}

/// Keeps a process registered. If this is dropped without [`Self::leave`], the lease runs out as after a crash.
#[derive(Debug)]
pub struct Membership {
    standing: watch::Receiver<Standing>,
    parents: watch::Receiver<Vec<String>>,
    candidacy: watch::Sender<Option<Candidacy>>,
    leaving: watch::Sender<bool>,
    swaps: mpsc::Sender<Swap>,
}

impl Membership {
    pub(crate) fn start(endpoints: Arc<[String]>, access: Access, member: Member) -> Self {
        let waiting = format!("waiting for etcd at {}", endpoints.join(", "));
        let (swaps, asked) = mpsc::channel(8);
        let channels = Channels {
            swaps: asked,
            standing: watch::Sender::new(Standing { problems: vec![waiting], ..Standing::default() }),
            parents: watch::Sender::default(),
        };
        let (standing, parents) = (channels.standing.subscribe(), channels.parents.subscribe());
        let (candidacy, offered) = watch::channel(None);
        let (leaving, told_to_leave) = watch::channel(false);
        tokio::spawn(Session::new(endpoints, access, member, channels, offered).run(told_to_leave));
        Self { standing, parents, candidacy, leaving, swaps }
    }

    pub fn standing(&self) -> watch::Receiver<Standing> {
        self.standing.clone()
    }

    /// The addresses of the parent's replicas. The last known ones stay while etcd is away or knows of none.
    pub fn parents(&self) -> watch::Receiver<Vec<String>> {
        self.parents.clone()
    }

    pub fn shelf(&self) -> Shelf {
        Shelf { swaps: self.swaps.clone(), standing: self.standing() }
    }

    pub fn problems(&self) -> Vec<String> {
        self.standing.borrow().problems.clone()
    }

    /// Stands for election from now on. A replica never leads before this.
    pub fn campaign(&self, candidacy: Candidacy) {
        self.candidacy.send_if_modified(|held| held.replace(candidacy) != *held);
    }

    /// Gives up the lease, and with it the registration and any leadership. Without etcd it takes at most 1.5 s.
    pub async fn leave(&self) {
        self.leaving.send_replace(true);
        self.leaving.closed().await;
    }
}
