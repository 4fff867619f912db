//! Flow keys, summaries, windows, bounds, and the choice of flows to count. No I/O, and no clock.

mod added;
mod alerting;
mod book;
mod bounds;
mod conditions;
mod filter;
mod key;
mod monitor;
mod outlook;
mod picker;
mod prefixes;
mod rank;
mod summary;
mod tally;
mod thin;
mod time;
mod view;

pub use added::{AddedMonitor, Misfit};
pub use alerting::{Alerting, Webhook, WebhookFormat};
pub use book::Book;
pub use bounds::bounds;
pub use conditions::paper_warning;
pub use filter::{Filter, FilterField, parse_prefix, parse_protocol};
pub use key::{Family, FlowKey, KeyError, KeySpec, Prefix};
pub use monitor::{Algorithm, Dedup, Detection, Lane, Monitor, MonitorSource, SampleRate, Threshold, Unit, Window};
pub use outlook::Outlook;
pub use picker::{Pace, Picker};
pub use prefixes::Prefixes;
pub use summary::{Kept, Summary};
pub use tally::{FlowMap, LaneReport, Tally, Totals};
pub use thin::{thin, thin_unsorted};
pub use time::{Slot, Timestamp};
pub use view::{FlowView, GroupStatus, KeyFields, ReplicaStatus, State, SwitchStatus, Tree, View};
