//! What the kernel and etcd say that a network has used.

use std::fs::read_to_string;

use anyhow::{Context, Result, ensure};
use flowpick_lab::{Lab, find_tool};

/// The unit of times in `/proc`, on every architecture that Linux still has.
const TICKS_A_SECOND: f64 = 100.0;

pub(super) fn processor_seconds(process: u32) -> Result<f64> {
    let stat = read_to_string(format!("/proc/{process}/stat"))?;
    let (_, fields) = stat.rsplit_once(") ").context("/proc has changed its form")?;
    let ticks = fields.split(' ').skip(11).take(2).map(str::parse::<f64>).sum::<Result<f64, _>>()?;
    Ok(ticks / TICKS_A_SECOND)
}

/// Resident memory in MB: at present, and at its highest.
pub(super) fn memory(process: u32) -> Result<[f64; 2]> {
    let status = read_to_string(format!("/proc/{process}/status"))?;
    let megabytes = |name| {
        let kibibytes =
            status.lines().find_map(|line| line.strip_prefix(name)?.split_whitespace().next()?.parse().ok());
        kibibytes.map(|it: f64| it * 1024.0 / 1e6).with_context(|| format!("process {process} has no {name}"))
    };
    Ok([megabytes("VmRSS:")?, megabytes("VmHWM:")?])
}

/// The bytes that have come in on the connections to a port, of which there must be `connections`.
pub(super) fn bytes_received(lab: &Lab, port: u16, connections: usize) -> Result<f64> {
    let mut ss = lab.command(find_tool("ss", "iproute2")?);
    let listing = ss.args(["-tinH", "state", "established", &format!("sport = :{port}")]).output()?.stdout;
    let listing = String::from_utf8_lossy(&listing);
    let counts = listing.split_whitespace().filter_map(|word| word.strip_prefix("bytes_received:")?.parse().ok());
    let counts: Vec<f64> = counts.collect();
    ensure!(counts.len() == connections, "ss shows {} connections to port {port}, not {connections}", counts.len());
    Ok(counts.iter().sum())
}

/// The TCP connections that anyone in the lab has tried to open.
pub(super) fn connection_attempts() -> Result<f64> {
    let table = read_to_string("/proc/thread-self/net/snmp")?;
    let mut rows = table.lines().filter(|line| line.starts_with("Tcp:")).map(str::split_whitespace);
    let mut columns = rows.next().into_iter().flatten().zip(rows.next().into_iter().flatten());
    Ok(columns.find(|(name, _)| *name == "ActiveOpens").context("the kernel counts no connections")?.1.parse()?)
}

/// Totals since etcd started.
#[derive(Debug, Clone, Copy)]
pub(super) struct EtcdUse {
    /// Messages from clients, renewals of leases included.
    pub(super) requests: f64,
    /// Changes that it told a watcher of.
    pub(super) events: f64,
    pub(super) processor_seconds: f64,
    pub(super) megabytes: f64,
}

impl EtcdUse {
    pub(super) fn read(lab: &Lab) -> Result<Self> {
        let (_, metrics) = lab.get(2379, "/metrics")?;
        let sum = |name: &str| {
            let series = metrics.lines().filter(|line| line.split(['{', ' ']).next() == Some(name));
            let values = series.filter_map(|line| line.rsplit(' ').next()?.parse::<f64>().ok());
            values.reduce(|a, b| a + b).with_context(|| format!("etcd has no metric {name}"))
        };
        Ok(Self {
            requests: sum("grpc_server_msg_received_total")?,
            events: sum("etcd_debugging_mvcc_events_total")?,
            processor_seconds: sum("process_cpu_seconds_total")?,
            megabytes: sum("process_resident_memory_bytes")? / 1e6,
        })
    }
}
