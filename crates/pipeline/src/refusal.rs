//! Why flowpick will not program a switch.

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{reason}\n  help: {help}")]
pub struct Refusal {
    pub reason: String,
    pub help: String,
}

impl Refusal {
    pub(crate) fn new(reason: impl Into<String>, help: impl Into<String>) -> Self {
        Self { reason: reason.into(), help: help.into() }
    }
}
