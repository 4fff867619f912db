//! The gRPC service between children and parents, as the [`flowpick_link::Event`]s and [`flowpick_link::Action`]s
//! that the cores speak. Everything that a peer sends is checked here, before a core sees it.

mod address;
mod backoff;
mod children;
mod claims;
mod clock;
mod colleague;
mod complaints;
mod connection;
pub mod counters;
mod gate;
mod links;
mod outbox;
mod parents;
mod snapshot;
pub mod trace;
mod transport;
pub mod wire;

pub use address::{host_and_port, is_loopback};
pub use backoff::Backoff;
pub use children::Children;
pub use clock::{now, sleep_until};
pub use colleague::Colleague;
pub use gate::Gate;
pub use parents::Parents;
pub use snapshot::{SnapshotSource, fetch_snapshot, fetch_snapshot_by};
pub use transport::Transport;

/// The types generated from `proto/flowpick/v1`.
#[allow(clippy::all, missing_debug_implementations, unreachable_pub)]
pub mod v1 {
    tonic::include_proto!("flowpick.v1");
}

/// The innermost cause of an error. The outer ones of a gRPC library say only "transport error".
pub fn root_cause(error: &(dyn std::error::Error + 'static)) -> String {
    let innermost = std::iter::successors(Some(error), |error| error.source()).last().unwrap_or(error);
    let message = match innermost.downcast_ref::<tonic::Status>() {
        Some(status) if status.message().is_empty() => status.code().description().to_owned(),
        Some(status) => status.message().to_owned(),
        None => innermost.to_string(),
    };
    wire::text(message)
}
