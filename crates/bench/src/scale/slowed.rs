//! Runs a benchmark again with its clocks slowed, so that a few processors can stand in for many.

use std::env;
use std::process::Command;
use std::time::Duration;

use anyhow::{Result, ensure};
use flowpick_lab::{Etcd, Lab, find_tool};

/// libfaketime cannot slow a Go program. etcd makes every lease last one and a half election timeouts, so this gives
/// 7.5 s on the slow clock, within which an agent renews.
const ELECTION_TIMEOUT: Duration = Duration::from_secs(5);

/// Runs the benchmark `name` in a process of its own, with the flags of this one. Its children share its clock.
pub(crate) fn run(name: &str, slowdown: u8) -> Result<()> {
    println!("{name}: every clock runs {slowdown} times slower, and all times and rates are by that clock");
    let mut command = Command::new(find_tool("faketime", "faketime")?);
    command.args(["-m", "-f", &format!("+0 x{}", 1.0 / f64::from(slowdown))]).arg(env::current_exe()?);
    let status = command.args(env::args_os().skip(1)).args(["--slowed", name]).status()?;
    ensure!(status.success(), "{name} has failed: {status}");
    Ok(())
}

pub(super) fn etcd(lab: &Lab, slowdown: u8) -> Result<Etcd<'_>> {
    let timeout = format!("--election-timeout={}", (ELECTION_TIMEOUT * slowdown.into()).as_millis());
    Ok(lab.etcd_with(if slowdown > 1 { vec![timeout] } else { Vec::new() })?)
}
