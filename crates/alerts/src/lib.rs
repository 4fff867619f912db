//! Turns views into events, and delivers them.

mod event;

pub use event::{Change, Event, Reason};
