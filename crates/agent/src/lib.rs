//! Keeps one switch true to the plan, and reports what it saw.
//!
//! [`Agent`] is the logic, with no I/O and no clock.

mod agent;
mod count;
mod fault;
mod ledger;
mod meter;
mod rate;
mod sampling;
mod switch;

pub use agent::{Agent, AgentOptions, OnStop, Output};
pub use fault::Fault;
pub use switch::{OvsBridge, Removed};
