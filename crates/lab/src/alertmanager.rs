//! Prometheus's Alertmanager, alone and with nobody to notify.

use std::fs;

use crate::error::Context;
use crate::lab::find_tool;
use crate::{Lab, Process, Result};

impl Lab {
    /// Starts one on loopback, and waits until it answers.
    pub fn alertmanager(&self, port: u16) -> Result<Process> {
        let mut command = self.command(find_tool("prometheus-alertmanager", "prometheus-alertmanager")?);
        let config = self.folder().join("alertmanager.yml");
        fs::write(&config, "route: {receiver: nobody}\nreceivers: [{name: nobody}]\n").to("configure Alertmanager")?;
        command.arg("--config.file").arg(config).arg("--storage.path").arg(self.folder().join("alertmanager"));
        command.args([&format!("--web.listen-address=127.0.0.1:{port}"), "--cluster.listen-address="]);
        let mut process = self.spawn("alertmanager", &mut command)?;
        process.wait_until("Alertmanager to answer", |_| matches!(self.get(port, "/-/ready"), Ok((200, _))))?;
        Ok(process)
    }
}
