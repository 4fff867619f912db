//! Replay and evaluation on model switches.
