//! The binary as a user meets it, without a real switch.

mod access;
mod api;
mod check_config;
mod eval;
mod harness;
mod limits;
mod replay;
mod usage;
