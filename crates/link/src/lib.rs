//! What children and parents say to each other, and the child's side of that talk. No I/O, and no clock.

mod clock;
pub mod counters;
mod message;
mod plan;
mod uplink;

pub use clock::Offset;
pub use message::{Bookmark, Down, Entry, Hello, PROTOCOL_VERSION, Reading, Report, Sighting, Source, Status, Up};
pub use plan::{Plan, PlanId, Refusal, Suspect, Watch};
pub use uplink::Uplink;

use std::time::Duration;

/// Either side closes a link on which it has heard nothing for this long.
pub const SILENCE: Duration = Duration::from_secs(3);

/// One connection between a child and a replica of its parent. A driver never uses a number twice.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkId(pub u64);

/// What a driver tells a core.
#[derive(Debug, Clone, PartialEq)]
pub enum Event<M> {
    Opened(LinkId),
    Received(LinkId, M),
    Closed(LinkId),
}

/// What a core asks of its driver. A driver whose queue for a link is full closes that link.
#[derive(Debug, Clone, PartialEq)]
pub enum Action<M> {
    Send(LinkId, M),
    /// Deliver what was sent, and hang up. The core has already forgotten the link.
    Close(LinkId),
}
