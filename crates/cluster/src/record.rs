//! The keys and values in etcd.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

pub(crate) const EVERYTHING: &str = "/flowpick/v1/";
pub(crate) const GROUPS: &str = "/flowpick/v1/groups/";
const VERSION: u32 = 1;

/// Each key names a group first.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Key {
    Replica(String, u64),
    Leader(String),
    Term(String),
    Settings(String),
    Monitors(String),
    Agent(String, u64),
}

impl Key {
    pub(crate) fn path(&self) -> String {
        match self {
            Self::Replica(group, instance) => format!("{GROUPS}{group}/replicas/{instance:016x}"),
            Self::Leader(group) => format!("{GROUPS}{group}/leader"),
            Self::Term(group) => format!("{GROUPS}{group}/term"),
            Self::Settings(group) => format!("{GROUPS}{group}/settings"),
            Self::Monitors(group) => format!("{GROUPS}{group}/monitors"),
            Self::Agent(group, instance) => format!("{EVERYTHING}agents/{group}/{instance:016x}"),
        }
    }

    /// Keys that a later release may add give `None`.
    pub(crate) fn parse(path: &[u8]) -> Option<Self> {
        let parts: Vec<&str> = str::from_utf8(path).ok()?.strip_prefix(EVERYTHING)?.split('/').collect();
        let instance = |digits| u64::from_str_radix(digits, 16).ok();
        Some(match parts[..] {
            ["groups", group, "replicas", digits] => Self::Replica(group.to_owned(), instance(digits)?),
            ["groups", group, "leader"] => Self::Leader(group.to_owned()),
            ["groups", group, "term"] => Self::Term(group.to_owned()),
            ["groups", group, "settings"] => Self::Settings(group.to_owned()),
            ["groups", group, "monitors"] => Self::Monitors(group.to_owned()),
            ["agents", group, digits] => Self::Agent(group.to_owned(), instance(digits)?),
            _ => return None,
        })
    }

    pub(crate) fn group(&self) -> &str {
        let (Self::Replica(group, _)
        | Self::Leader(group)
        | Self::Term(group)
        | Self::Settings(group)
        | Self::Monitors(group)
        | Self::Agent(group, _)) = self;
        group
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct ReplicaRecord {
    pub(crate) address: String,
    pub(crate) parent: Option<String>,
    /// Orders replicas by when they first joined. Unlike etcd's own revisions, it outlasts an emptied store.
    pub(crate) joined: u64,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct LeaderRecord {
    pub(crate) address: String,
    pub(crate) term: u64,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct TermRecord {
    pub(crate) term: u64,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct AgentRecord {
    pub(crate) name: String,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Value {
    Replica(ReplicaRecord),
    Leader(LeaderRecord),
    Term(TermRecord),
    /// The aggregator's affair, with a version of their own.
    Settings(Vec<u8>),
    Agent(AgentRecord),
}

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    version: u32,
    #[serde(flatten)]
    record: T,
}

impl Value {
    pub(crate) fn encode(&self) -> Vec<u8> {
        match self {
            Self::Replica(record) => write(record),
            Self::Leader(record) => write(record),
            Self::Term(record) => write(record),
            Self::Settings(bytes) => bytes.clone(),
            Self::Agent(record) => write(record),
        }
    }

    pub(crate) fn decode(key: &Key, bytes: &[u8]) -> Result<Self, String> {
        match key {
            Key::Replica(..) => read(bytes).map(Self::Replica),
            Key::Leader(_) => read(bytes).map(Self::Leader),
            Key::Term(_) => read(bytes).map(Self::Term),
            Key::Settings(_) | Key::Monitors(_) => Ok(Self::Settings(bytes.to_vec())),
            Key::Agent(..) => read(bytes).map(Self::Agent),
        }
    }
}

fn write(record: impl Serialize) -> Vec<u8> {
    serde_json::to_vec(&Versioned { version: VERSION, record }).expect("records hold only strings and integers")
}

fn read<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, String> {
    let Versioned::<serde_json::Value> { version, record } =
        serde_json::from_slice(bytes).map_err(|error| error.to_string())?;
    if version != VERSION {
        return Err(format!("it has version {version}, and this release reads version {VERSION}"));
    }
    serde_json::from_value(record).map_err(|error| error.to_string())
}
