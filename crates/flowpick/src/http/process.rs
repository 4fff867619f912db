//! What the routes answer from.

use std::sync::Arc;

use axum::http::StatusCode;
use flowpick_aggregator::driver::Handle;
use flowpick_alerts::Alerts;
use flowpick_cluster::Membership;
use flowpick_detect::{Detection, State as Health, SwitchStatus, Tree};
use flowpick_history::History;
use tokio::sync::watch;

use super::refusal::Refusal;

/// What this process holds.
#[derive(Clone)]
pub(crate) struct Process {
    pub role: Role,
    /// The switches whose agents run here.
    pub switches: Vec<watch::Receiver<SwitchStatus>>,
    /// Only a root has them.
    pub alerts: Option<Alerts>,
    /// Only `run` and the root's replicas keep one.
    pub history: Option<History>,
}

#[derive(Clone)]
pub(crate) enum Role {
    Aggregator(Handle),
    Agent { parent: String, membership: Arc<Membership> },
}

impl Process {
    pub(super) fn own_switches(&self) -> Vec<SwitchStatus> {
        self.switches.iter().map(|status| status.borrow().clone()).collect()
    }

    /// The switches and groups below this process.
    pub(super) fn tree(&self) -> Tree {
        let own = self.own_switches();
        let (mut tree, group) = match &self.role {
            Role::Aggregator(handle) => (handle.tree(), handle.status().group),
            Role::Agent { parent, .. } => (Tree::default(), parent.clone()),
        };
        // A switch that has not answered yet has told the aggregator nothing, and its agent knows why.
        for switch in own {
            if !tree.switches.iter().any(|known| known.name == switch.name) {
                tree.switches.push(SwitchStatus { group: group.clone(), ..switch });
            }
        }
        tree
    }

    pub(super) fn aggregator(&self) -> Result<(&Handle, Arc<Detection>), Refusal> {
        let Role::Aggregator(handle) = &self.role else {
            return Err(Refusal::new(StatusCode::NOT_FOUND, "this is an agent, which has no monitors")
                .with_help("ask an aggregator"));
        };
        let detection = handle.detection().ok_or_else(|| {
            Refusal::new(StatusCode::SERVICE_UNAVAILABLE, "this aggregator does not know the monitors yet")
                .with_help("it waits for etcd or for its parent; /api/v1/status says which")
        })?;
        Ok((handle, detection))
    }

    /// What an operator should know or mend, apart from the switches' own problems.
    pub(super) fn problems(&self) -> Vec<String> {
        let mut problems = match &self.role {
            Role::Aggregator(handle) => handle.status().problems,
            Role::Agent { membership, .. } => membership.problems(),
        };
        problems.extend(self.alerts.iter().flat_map(Alerts::problems));
        problems.extend(self.history.iter().flat_map(History::problems));
        problems
    }

    /// Why the process is not working yet, if it is not.
    pub(super) fn hindrances(&self) -> Vec<String> {
        let mut hindrances = Vec::new();
        for switch in self.own_switches().into_iter().filter(|switch| switch.state != Health::Up) {
            hindrances.push(format!("switch {:?} is {}", switch.name, switch.state));
            hindrances.extend(switch.problems);
        }
        match &self.role {
            Role::Aggregator(handle) if !handle.is_ready() => {
                hindrances.push("the aggregator has no plan yet".to_owned());
                hindrances.extend(handle.status().problems);
            }
            // An agent whose switch is programmed works without etcd.
            Role::Agent { membership, .. } if !hindrances.is_empty() => hindrances.extend(membership.problems()),
            _ => {}
        }
        hindrances
    }
}
