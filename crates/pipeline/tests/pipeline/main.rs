//! The compiler's rules are run on the model switch and on real Open vSwitch.

#![allow(clippy::unwrap_used)]

mod bridge;
mod changes;
mod counting;
mod listings;
mod marks;
mod model;
mod ovs;
mod refusals;
mod samplers;
mod session;
