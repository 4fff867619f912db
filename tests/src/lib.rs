//! What the tests in `tests/` share: flowpick's processes, networks to put them on, and ways to score a view.

mod binary;
mod bridge;
mod cluster;
mod daemon;
mod fabric;
mod load;
mod manual;
mod receiver;
mod score;
mod tools;

pub use binary::{Outcome, binary, flowpick, lab, run_to_end};
pub use bridge::{OneBridge, count_rules, database, rules};
pub use cluster::{agent, aggregator, leader, root};
pub use daemon::{Daemon, unix_now};
pub use fabric::{Fabric, Forwarding, TAG, Tagging};
pub use load::{deliver, large_flows, seconds, small_flows, twelve_large_flows};
pub use manual::steps;
pub use receiver::{Answer, Receiver, Request};
pub use score::{Score, find};
pub use tools::{curl, installed, output_of, read, repository};
