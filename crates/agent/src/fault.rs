//! Why a switch cannot be programmed.

use flowpick_openflow::{Body, ErrorCode};
use flowpick_pipeline::Refusal;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{reason}")]
pub struct Fault {
    reason: String,
    help: String,
}

impl Fault {
    pub(crate) fn new(reason: impl Into<String>, help: impl Into<String>) -> Self {
        Self { reason: reason.into(), help: help.into() }
    }

    pub(crate) fn refused(switch: &str, code: ErrorCode, change: &Body) -> Self {
        let (what, help) = match change {
            Body::FlowMod(change) if code == ErrorCode::TABLE_FULL => {
                (format!("the rule \"{}\"", change.rule), format!("make room in table {}", change.rule.table))
            }
            Body::FlowMod(change) => (format!("the rule \"{}\"", change.rule), "try another --sampler".to_owned()),
            Body::GroupMod(_) => ("a group".to_owned(), "try another --sampler".to_owned()),
            _ => ("a table's set-up".to_owned(), "try another --sampler".to_owned()),
        };
        Self::new(format!("switch {switch:?} refused {what} with {code}"), help)
    }

    pub fn help(&self) -> Option<String> {
        Some(self.help.clone())
    }

    /// The fault as one of a status's problems.
    pub(crate) fn sentence(&self) -> String {
        format!("{}; {}", self.reason, self.help)
    }
}

impl From<Refusal> for Fault {
    fn from(refusal: Refusal) -> Self {
        Self::new(refusal.reason, refusal.help)
    }
}
