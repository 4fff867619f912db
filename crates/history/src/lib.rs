//! Events and large flows over time, in SQLite.
//!
//! One thread writes, from a bounded backlog in memory, so nothing waits for a disk that fails. Each query has a
//! read-only connection of its own.

mod backlog;
mod chart;
pub mod counters;
pub mod csv;
mod filter;
mod history;
mod listing;
mod step;
mod store;
mod writer;

pub use chart::{Chart, ChartQuery, Definition, FlowHistory};
pub use filter::FlowFilter;
pub use history::{History, Options, QueryError, Recovered};
pub use listing::{Cursor, EventPage, EventQuery};
pub use step::{Series, Step};
pub use store::Retention;
