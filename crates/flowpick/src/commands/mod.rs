//! One module for each command.

pub(crate) mod agent;
pub(crate) mod aggregator;
pub(crate) mod certs;
pub(crate) mod check_config;
pub(crate) mod detach;
pub(crate) mod eval;
pub(crate) mod manual;
pub(crate) mod replay;
pub(crate) mod run;
pub(crate) mod sample;
pub(crate) mod top;
