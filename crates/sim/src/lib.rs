//! Replay and evaluation on model switches.

pub mod backbone;
mod evaluation;
mod network;
mod player;
pub mod plot;
mod reorder;
mod replay;
mod score;
mod timeline;
mod topology;

pub use evaluation::{Comparison, Evaluation};
pub use replay::{Replay, ReplayError, ReplayOptions, Summary};
pub use score::Row;
pub use topology::Topology;
