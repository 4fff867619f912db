//! The I/O around the cores: sockets, reconnection and the real clock.

mod attachment;
mod bridge;
mod channel;
mod collector;
mod detach;
mod dialer;
mod error;
mod export;
mod feed;
mod inlet;
mod overflow;
mod receipts;
mod run;
mod sample;
mod senders;
mod sflow;
mod target;

pub use detach::detach;
pub use error::Error;
pub use run::{Driver, OnStop};
pub use sample::{Sample, SampleOptions, sample};
pub use target::{Address, Endpoint, Target, TlsFiles};
