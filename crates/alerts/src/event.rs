//! What the API lists, the history keeps and a webhook receives. The JSON form is a fixed interface.

use flowpick_detect::{FlowView, Unit};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

flowpick_detect::words! {
    #[derive(Serialize, Deserialize, ToSchema)]
    #[serde(rename_all = "lowercase")]
    Change { Raised = "raised", Cleared = "cleared" }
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
}
