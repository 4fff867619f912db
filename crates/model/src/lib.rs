//! A strict model of an OpenFlow 1.3 switch.
//!
//! [`Switch`] has no I/O and no clock. [`Server`] puts one behind a socket.

mod action_set;
mod check;
mod classifier;
mod control;
mod datapath;
mod flow_table;
mod groups;
mod key;
mod leg;
mod packet;
mod profile;
mod program;
mod routes;
mod server;
mod statistics;
mod switch;
mod tables;

pub use datapath::Departure;
pub use profile::{Profile, Select};
pub use server::Server;
pub use switch::{Exit, Switch};
