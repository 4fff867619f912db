//! Replay and evaluation on model switches.

pub mod backbone;
pub mod plot;
