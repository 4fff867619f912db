//! The control socket of `ovs-vswitchd`, which `ovs-appctl` also uses.

use std::io;
use std::path::Path;

use serde_json::json;

use crate::Error;
use crate::rpc::Connection;

#[derive(Debug)]
pub struct Control(Connection);

impl Control {
    /// Connects to the `ovs-vswitchd` that runs in this folder. Daemons that died leave sockets that refuse.
    pub async fn open(run_dir: &Path) -> Result<Self, Error> {
        let absent = |cause| Error::Connect { path: run_dir.join("ovs-vswitchd.*.ctl"), cause };
        let mut failure = absent(io::ErrorKind::NotFound.into());
        for entry in run_dir.read_dir().map_err(absent)?.flatten() {
            if entry.file_name().to_str().is_some_and(|name| name.starts_with("ovs-vswitchd") && name.ends_with(".ctl"))
            {
                match Connection::open(&entry.path()).await {
                    Ok(mut connection) => return connection.call("version", json!([])).await.map(|_| Self(connection)),
                    Err(error) => failure = error,
                }
            }
        }
        Err(failure)
    }

    /// Asks to be told when the revalidators next finish a round, in which they bring the datapath's cache and the
    /// rules' counters up to date. The request is on its way when this returns.
    pub fn expect_revalidation(&mut self) -> Result<(), Error> {
        self.0.request("revalidator/wait", json!([]))
    }

    /// Waits for the answer to the latest [`Self::expect_revalidation`]. Safe to cancel.
    ///
    /// A daemon that has datapaths of two types refuses.
    pub async fn revalidated(&mut self) -> Result<(), Error> {
        self.0.reply().await.map(drop)
    }
}
