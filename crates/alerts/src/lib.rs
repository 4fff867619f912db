//! Turns views into events, and delivers them.
//!
//! [`Alerter`] is the core, without I/O or a clock. [`Alerts`] runs it and sends its webhooks.

mod alerter;
mod council;
pub mod counters;
mod dispatch;
mod driver;
mod event;
mod evidence;
mod ids;
mod journal;
mod watch;

pub use alerter::{Alerter, OpenAlert, Output, Situation, Unstored};
pub use council::Letter;
pub use dispatch::{Cargo, Delivery, Fault, Receiver};
pub use driver::Alerts;
pub use event::{Change, Event, Reason};
pub use journal::KEPT_EPISODES;
