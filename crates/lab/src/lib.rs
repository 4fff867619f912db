//! A private network of real switches and test hosts, for the demo and for tests.
//!
//! ```no_run
//! use std::time::Duration;
//! use flowpick_lab::{Flow, Lab, Traffic};
//!
//! # fn main() -> flowpick_lab::Result<()> {
//! let lab = Lab::new()?;
//! let ovs = lab.open_vswitch()?;
//! ovs.bridge("s1")?;
//! let (a, b) = (ovs.host("s1", "a")?, ovs.host("s1", "b")?);
//!
//! let mut traffic = Traffic::default();
//! traffic.add(&a, &b, Flow::numbered(1), 1000, Duration::ZERO..Duration::from_secs(1));
//! let sent = traffic.play()?.finish()?;
//! assert_eq!(b.wait_for(sent.total.packets), sent);
//! # Ok(())
//! # }
//! ```

mod alertmanager;
mod error;
mod etcd;
mod flow;
mod host;
mod lab;
mod namespace;
mod ovs;
mod process;
mod sender;
mod tally;
mod testing;
mod traffic;
mod wait;
mod wire;

pub use error::{Error, Result};
pub use etcd::Etcd;
pub use flow::Flow;
pub use host::Host;
pub use lab::{Lab, find_tool};
pub use nix::sys::signal::Signal;
pub use ovs::OpenVswitch;
pub use process::Process;
pub use sender::{SendLog, Sender};
pub use tally::{Count, Tally};
pub use testing::{or_skip, skip};
pub use traffic::Traffic;
pub use wait::{PATIENCE, wait_for, wait_until, wait_within};
