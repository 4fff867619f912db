//! Merges its children's reports and hands the plan down. The root also decides the plan.

mod account;
mod aggregator;
mod children;
pub mod counters;
mod decider;
pub mod driver;
mod entries;
mod ledger;
mod lookout;
mod picture;
mod relay;
mod rest;
mod slice;
mod slide;
mod views;

pub use account::Account;
pub use aggregator::{Aggregator, Options, Output, Role, Snapshot};
pub use ledger::Ledger;
pub use lookout::Lookout;
pub use picture::Picture;
pub use slice::Slice;
