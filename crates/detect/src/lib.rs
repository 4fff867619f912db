//! Flow keys, summaries, windows, bounds, and the choice of flows to count. No I/O, and no clock.

mod key;
mod monitor;
mod tally;
mod time;
mod view;

pub use key::{Family, FlowKey, KeyError, KeySpec, Prefix};
pub use monitor::{Algorithm, Dedup, Detection, Lane, Monitor, SampleRate, Threshold, Unit, Window};
pub use tally::{FlowMap, LaneReport, Tally, Totals};
pub use time::{Slot, Timestamp};
pub use view::{FlowView, GroupStatus, KeyFields, ReplicaStatus, State, SwitchStatus, Tree, View};
