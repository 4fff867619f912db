//! How model switches are joined, and which aggregators they report to.

use std::fmt;
use std::str::FromStr;

const MOST_SWITCHES: usize = 256;
/// Entry switches of a tree that report to one middle aggregator.
const RACK: usize = 4;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Topology {
    #[default]
    Single,
    /// Every packet crosses all the switches.
    Chain(usize),
    /// Every packet crosses one of the switches, chosen at random.
    Split(usize),
    /// Every packet enters at one of the switches, and then crosses one more, which all have in common.
    Tree(usize),
}

impl Topology {
    pub(crate) fn switches(self) -> usize {
        match self {
            Self::Single => 1,
            Self::Chain(count) | Self::Split(count) => count,
            Self::Tree(count) => count + 1,
        }
    }

    /// Packets enter at the switches below this number.
    pub(crate) fn entries(self) -> usize {
        match self {
            Self::Single | Self::Chain(_) => 1,
            Self::Split(count) | Self::Tree(count) => count,
        }
    }

    pub(crate) fn next_hop(self, switch: usize) -> Option<usize> {
        match self {
            Self::Chain(count) if switch + 1 < count => Some(switch + 1),
            Self::Tree(count) if switch < count => Some(count),
            _ => None,
        }
    }

    /// The group to which a switch reports. Group 0 is the root, and the parent of all others.
    pub(crate) fn group(self, switch: usize) -> usize {
        match self {
            Self::Tree(count) if switch < count => 1 + switch / RACK,
            _ => 0,
        }
    }
}

impl FromStr for Topology {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let lower = text.trim().to_ascii_lowercase();
        let (shape, count) = lower.split_once(':').unwrap_or((&lower, ""));
        let count = count.trim().parse().ok().filter(|count| (1..=MOST_SWITCHES).contains(count));
        match (shape.trim(), count) {
            _ if lower == "single" => Ok(Self::Single),
            ("chain", Some(count)) => Ok(Self::Chain(count)),
            ("split", Some(count)) => Ok(Self::Split(count)),
            ("tree", Some(count)) => Ok(Self::Tree(count)),
            _ => Err(format!("{text:?} is not single, chain:N, split:N or tree:N, with N from 1 to {MOST_SWITCHES}")),
        }
    }
}

impl fmt::Display for Topology {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Single => f.write_str("single"),
            Self::Chain(count) => write!(f, "chain:{count}"),
            Self::Split(count) => write!(f, "split:{count}"),
            Self::Tree(count) => write!(f, "tree:{count}"),
        }
    }
}
