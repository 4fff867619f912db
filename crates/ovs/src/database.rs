//! The few things that flowpick reads from and writes to `ovsdb-server`.

use std::net::SocketAddr;
use std::path::Path;
use std::time::Duration;

use serde_json::{Map, Value, json};

use crate::bridge::{COLUMNS, OWNER_KEY};
use crate::rpc::{Connection, refusal};
use crate::{Bridge, Error};

const NAME: &str = "Open_vSwitch";
/// Far from the small numbers that people choose by hand.
const FIRST_COLLECTOR_SET: u32 = 0xf10c;
/// The server may not yet have noticed that the last holder of a lock has died.
const LOCK_PATIENCE: Duration = Duration::from_millis(500);

#[derive(Debug)]
pub struct Database(Connection);

impl Database {
    pub async fn open(run_dir: &Path) -> Result<Self, Error> {
        Connection::open(&run_dir.join("db.sock")).await.map(Self)
    }

    /// Takes flowpick's lock on a bridge for as long as this connection lasts. False if another client holds it.
    pub async fn lock(&mut self, bridge: &str) -> Result<bool, Error> {
        // A lock's name must be an identifier, which a bridge's need not be.
        let digits: String = bridge.bytes().map(|byte| format!("{byte:02x}")).collect();
        if self.0.call("lock", json!([format!("flowpick_{digits}")])).await?["locked"] == true {
            return Ok(true);
        }
        tokio::time::timeout(LOCK_PATIENCE, self.0.notice("locked")).await.map_or(Ok(false), |won| won.map(|()| true))
    }

    pub async fn bridges(&mut self) -> Result<Vec<Bridge>, Error> {
        let selections = COLUMNS.map(|(table, columns)| {
            let columns = [columns, &["_uuid"]].concat();
            json!({"op": "select", "table": table, "where": [], "columns": columns})
        });
        let results = self.transact(selections).await?;
        Ok(Bridge::read_all(std::array::from_fn(|index| {
            results[index]["rows"].as_array().map_or(&[][..], Vec::as_slice)
        })))
    }

    /// From now on, [`Self::changed`] returns when [`Self::bridges`] may have another answer. Call it once.
    pub async fn watch(&mut self) -> Result<(), Error> {
        let request =
            |(table, columns): (&str, _)| (table.to_owned(), json!({"columns": columns, "select": {"initial": false}}));
        let requests: Map<_, _> = COLUMNS.into_iter().map(request).collect();
        self.0.call("monitor", json!([NAME, null, requests])).await.map(drop)
    }

    /// Safe to cancel.
    pub async fn changed(&mut self) -> Result<(), Error> {
        self.0.notice("update").await
    }

    /// Puts a collector set that exports IPFIX to `target` in the place of flowpick's earlier ones, and returns its id.
    ///
    /// The id differs from theirs, since the switch sends its templates only to a set that is new to it.
    pub async fn replace_collector_sets(&mut self, bridge: &Bridge, target: SocketAddr) -> Result<u32, Error> {
        let mut id = FIRST_COLLECTOR_SET;
        while bridge.collector_sets.iter().any(|set| set.id == id) {
            id += 1;
        }
        let mark = json!(["map", [[OWNER_KEY, "collector"]]]);
        let insertions = [
            json!({"op": "insert", "table": "IPFIX", "uuid-name": "exporter",
                   "row": {"targets": target.to_string(), "external_ids": mark}}),
            json!({"op": "insert", "table": "Flow_Sample_Collector_Set",
                   "row": {"id": id, "bridge": ["uuid", bridge.uuid], "ipfix": ["named-uuid", "exporter"],
                           "external_ids": mark}}),
        ];
        self.transact(bridge.deletions().chain(insertions)).await.map(|_| id)
    }

    /// Removes flowpick's collector sets, and with them their `IPFIX` rows. Returns how many there were.
    pub async fn remove_collector_sets(&mut self, bridge: &Bridge) -> Result<usize, Error> {
        self.transact(bridge.deletions()).await.map(|_| bridge.deletions().count())
    }

    pub(crate) async fn transact(&mut self, operations: impl IntoIterator<Item = Value>) -> Result<Value, Error> {
        let results = self.0.call("transact", [json!(NAME)].into_iter().chain(operations).collect()).await?;
        match results.as_array().into_iter().flatten().find(|result| result.get("error").is_some()) {
            Some(failure) => Err(refusal(failure)),
            None => Ok(results),
        }
    }
}
