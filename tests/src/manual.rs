//! The manual's own commands, so that a test runs what a reader would.

use crate::read;

/// The `sh` blocks between a heading of a page and the next.
pub fn steps(page: &str, heading: &str) -> Vec<String> {
    let text = read(page);
    let start = format!("## {heading}\n");
    let (_, rest) = text.split_once(&start).unwrap_or_else(|| panic!("{page} has no heading {heading:?}"));
    let section = rest.split("\n##").next().unwrap_or(rest);
    let blocks = section.split("```").filter_map(|block| block.strip_prefix("sh\n"));
    let steps: Vec<String> = blocks.map(str::to_owned).collect();
    assert!(!steps.is_empty(), "{page} has no commands under {heading:?}");
    steps
}
