//! Runs a program to its end, and says what it took.

use std::ffi::OsStr;
use std::fs;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use flowpick_lab::{Lab, find_tool};
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;

#[derive(Debug)]
pub(crate) struct Usage {
    pub(crate) seconds: f64,
    /// Of all its threads, in the kernel too.
    pub(crate) cpu_seconds: f64,
    pub(crate) peak_megabytes: f64,
    pub(crate) output: String,
    pub(crate) log: String,
}

impl Usage {
    pub(crate) fn of<'a>(lab: &Lab, words: impl IntoIterator<Item = &'a OsStr>) -> Result<Self> {
        // The kernel's peak for a child starts from its parent's size, so the parent has to be a small one.
        let (mut command, peak) = (lab.command(find_tool("time", "time")?), lab.folder().join("peak"));
        command.args(["--format", "%M", "--output"]).arg(&peak).args(words);
        let (start, cpu_before) = (Instant::now(), children_cpu_seconds()?);
        let ended = command.output()?;
        let (seconds, cpu_seconds) = (start.elapsed().as_secs_f64(), children_cpu_seconds()? - cpu_before);
        let [output, log] = [ended.stdout, ended.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        ensure!(ended.status.success(), "{command:?} failed with {}:\n{log}", ended.status);
        let kibibytes: f64 = fs::read_to_string(peak)?.trim().parse().context("time gave no peak")?;
        Ok(Self { seconds, cpu_seconds, peak_megabytes: kibibytes * 1024.0 / 1e6, output, log })
    }

    /// The middle one of `count` runs, by the measure `of`.
    pub(crate) fn median(count: u8, of: fn(&Self) -> f64, mut run: impl FnMut() -> Result<Self>) -> Result<Self> {
        let mut runs = (0..count.max(1)).map(|_| run()).collect::<Result<Vec<_>>>()?;
        runs.sort_by(|a, b| of(a).total_cmp(&of(b)));
        Ok(runs.swap_remove(runs.len() / 2))
    }
}

fn children_cpu_seconds() -> Result<f64> {
    let usage = getrusage(UsageWho::RUSAGE_CHILDREN)?;
    Ok((usage.user_time() + usage.system_time()).num_microseconds() as f64 / 1e6)
}

/// User and system time of all the processes in the group that `process` leads.
pub(crate) fn cpu_seconds(process: u32) -> Result<f64> {
    const TICKS_A_SECOND: f64 = 100.0;
    let ticks = |stat: String| {
        let fields: Vec<u64> = stat.rsplit_once(") ")?.1.split(' ').map(|field| field.parse().unwrap_or(0)).collect();
        (*fields.get(2)? == u64::from(process)).then(|| fields.iter().skip(11).take(4).sum::<u64>())
    };
    let stats = fs::read_dir("/proc")?.flatten().filter_map(|entry| fs::read_to_string(entry.path().join("stat")).ok());
    Ok(stats.filter_map(ticks).reduce(|sum, ticks| sum + ticks).context("the process is gone")? as f64 / TICKS_A_SECOND)
}

pub(crate) fn verdict(met: bool) -> &'static str {
    if met { "met" } else { "MISSED" }
}
