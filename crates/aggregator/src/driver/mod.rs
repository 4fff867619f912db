//! Runs an [`Aggregator`](crate::Aggregator) on tokio: with gRPC links, and in a cluster with etcd and checkpoints.

mod acks;
mod address;
mod alert_desk;
mod checkpoint;
mod config;
mod format;
mod handle;
mod monitors;
mod outlooks;
mod packing;
mod recovery;
mod replica;
mod seat;
mod tracer;

pub use config::{Config, Error};
pub use format::check_storable;
pub use handle::{Handle, Status};
pub use monitors::StoreError;
