//! Keeps one switch true to the plan, and reports what it saw.
//!
//! [`Agent`] is the logic, with no I/O and no clock. [`Driver`] runs it against a real switch.

mod agent;
mod clusters;
mod count;
pub mod counters;
mod driver;
mod fault;
mod ledger;
mod meter;
mod rate;
mod sampling;
mod sflow;
mod switch;

pub use agent::{Agent, AgentOptions, Output};
pub use driver::{Address, Driver, Endpoint, Error, OnStop, Sample, SampleOptions, Target, TlsFiles, detach, sample};
pub use fault::Fault;
pub use switch::{OvsBridge, Removed};
