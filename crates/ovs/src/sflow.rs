//! A bridge's sFlow configuration. It has at most one, which may be its operator's.

use std::net::SocketAddr;
use std::time::Duration;

use serde_json::{Value, json};

use crate::bridge::{OWNER_KEY, entry, members, number, uuid};
use crate::{Bridge, Database, Error};

/// What Open vSwitch does where the columns are empty.
const USUAL_RATE: u32 = 400;
const USUAL_POLLING: u64 = 30;

/// A row of `sFlow`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Sflow {
    pub uuid: String,
    pub targets: Vec<String>,
    /// One packet in this many is sampled.
    pub rate: u32,
    /// The time between counter samples. Zero is never.
    pub polling: Duration,
    /// Made by flowpick, and nobody has given it another target since.
    pub ours: bool,
}

impl Sflow {
    /// Counter samples show that an idle bridge is still being heard.
    pub const OWN_POLLING: Duration = Duration::from_secs(2);

    pub(crate) fn read(row: &Value) -> Option<Self> {
        let targets: Vec<_> = members(&row["targets"]).iter().filter_map(Value::as_str).map(str::to_owned).collect();
        Some(Self {
            uuid: uuid(row)?,
            rate: number(&row["sampling"]).unwrap_or(USUAL_RATE),
            polling: Duration::from_secs(number(&row["polling"]).unwrap_or(USUAL_POLLING)),
            ours: entry(&row["external_ids"], OWNER_KEY).is_some_and(|target| targets == [target]),
            targets,
        })
    }
}

impl Database {
    /// Has the bridge send one packet in `rate` to `target`. Does nothing if it has an sFlow of someone else's.
    pub async fn set_sflow(&mut self, bridge: &Bridge, target: SocketAddr, rate: u32) -> Result<(), Error> {
        let (agent, target) = (target.ip().to_string(), target.to_string());
        let insertion = json!({"op": "insert", "table": "sFlow", "uuid-name": "made", "row": {
            "targets": target, "agent": agent, "sampling": rate, "polling": Sflow::OWN_POLLING.as_secs(),
            "external_ids": ["map", [[OWNER_KEY, target]]],
        }});
        let Some(update) = replacement(bridge, json!(["named-uuid", "made"])) else { return Ok(()) };
        self.transact([insertion, update]).await.map(drop)
    }

    /// Removes flowpick's sFlow, and says whether there was one.
    pub async fn remove_sflow(&mut self, bridge: &Bridge) -> Result<bool, Error> {
        match replacement(bridge, json!(["set", []])).filter(|_| bridge.sflow.is_some()) {
            Some(update) => self.transact([update]).await.map(|_| true),
            None => Ok(false),
        }
    }
}

/// It takes effect only if the column still holds what was read, so a row that an operator has just put there stays.
/// The server deletes a row to which nothing refers.
fn replacement(bridge: &Bridge, new: Value) -> Option<Value> {
    let old = match &bridge.sflow {
        None => json!(["set", []]),
        Some(sflow) => sflow.ours.then(|| json!(["uuid", sflow.uuid]))?,
    };
    let unchanged = json!([["_uuid", "==", ["uuid", bridge.uuid]], ["sflow", "==", old]]);
    Some(json!({"op": "update", "table": "Bridge", "where": unchanged, "row": {"sflow": new}}))
}
