//! sFlow beside other collectors, over the lab's loopback.

mod collectors;
pub(crate) mod flood;
pub(crate) mod intake;
mod switch;

/// How a ratio stands to what it must reach, and to the goal.
fn verdict(reaches_target: bool, reaches_goal: bool) -> &'static str {
    match (reaches_target, reaches_goal) {
        (_, true) => "goal met",
        (true, false) => "target met",
        (false, false) => "MISSED",
    }
}
