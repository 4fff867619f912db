//! The agent's core against the model switch and a stand-in parent, on a virtual clock.
#![allow(clippy::unwrap_used)]

mod accounting;
mod bench;
mod budgets;
mod lanes;
mod marks;
mod rate;
mod recovery;
mod sflow;
mod switches;
