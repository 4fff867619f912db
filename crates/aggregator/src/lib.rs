//! Merges its children's reports and hands the plan down. The root also decides the plan.

mod account;
mod aggregator;
mod children;
mod decider;
pub mod driver;
mod entries;
mod ledger;
mod relay;
mod views;

pub use account::Account;
pub use aggregator::{Aggregator, Options, Output, Role, Snapshot};
pub use ledger::Ledger;
