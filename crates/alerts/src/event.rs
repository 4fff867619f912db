//! What the API lists, the history keeps and a webhook receives. The JSON form is a fixed interface.

use flowpick_detect::{FlowView, Unit};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

flowpick_detect::words! {
    #[derive(Serialize, Deserialize, ToSchema)]
    #[serde(rename_all = "lowercase")]
    Change { Raised = "raised", Cleared = "cleared" }
}

flowpick_detect::words! {
    /// Why an episode ended.
    #[derive(Serialize, Deserialize, ToSchema)]
    #[serde(rename_all = "kebab-case")]
    Reason {
        /// The flow stayed below the monitor's level for clearing.
        Subsided = "subsided",
        MonitorDeleted = "monitor-deleted",
        /// The monitor now has another key, unit, window or filter.
        MonitorChanged = "monitor-changed",
        AlertsOff = "alerts-off",
        NeverAlert = "never-alert",
    }
}

/// The start or the end of an episode in which a flow is large.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Event {
    /// The same on every replica and in every delivery.
    pub id: String,
    pub event: Change,
    pub monitor: String,
    /// Unix seconds.
    pub time: f64,
    pub flow: FlowView,
    /// Shared by a `raised` event and its `cleared`.
    pub episode: String,
    pub unit: Unit,
    /// The volume that made a flow large at that time.
    pub threshold: u64,
    /// The seconds that the flow's volume covers.
    pub window: f64,
    /// Only a `cleared` event has one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
    /// Changes when the monitor's key, unit, window or filter does.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub definition: String,
}

impl Event {
    /// Makes this the end of the episode that `raised` began.
    pub(crate) fn ending(self, raised: &Self, reason: Reason) -> Self {
        Self {
            id: format!("{}-{}", raised.episode, Change::Cleared),
            event: Change::Cleared,
            time: later(self.time, raised.time),
            episode: raised.episode.clone(),
            reason: Some(reason),
            ..self
        }
    }

    /// The flow's key, by the names of its fields.
    pub(crate) fn fields(&self) -> impl Iterator<Item = (&'static str, String)> {
        let key = self.flow.key.clone();
        let [proto, sport, dport] = [key.proto.map(u16::from), key.sport, key.dport].map(|n| n.map(|n| n.to_string()));
        let fields = [("src", key.src), ("dst", key.dst), ("proto", proto), ("sport", sport), ("dport", dport)];
        fields.into_iter().filter_map(|(name, value)| Some((name, value?)))
    }

    /// One line for people.
    pub(crate) fn summary(&self) -> String {
        let Self { monitor, flow, unit, window, threshold, .. } = self;
        let key = self.fields().map(|(name, value)| format!("{name} {value}")).collect::<Vec<_>>().join(" ");
        format!("{monitor}: {key} has {} {unit} in {window} s, against a threshold of {threshold}", flow.estimate)
    }
}

/// `time` in whole milliseconds, but after `earlier`. Events are listed and delivered in the order of their times.
pub(crate) fn later(time: f64, earlier: f64) -> f64 {
    (time * 1e3).round().max((earlier * 1e3).round() + 1.0) / 1e3
}
