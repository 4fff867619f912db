//! The rules and groups that a switch should hold for a plan.

mod options;

pub use options::{Sampler, SwitchOptions};
