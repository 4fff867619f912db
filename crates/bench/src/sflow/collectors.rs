//! Starts flowpick and its peers. None reads its packaged configuration, and the lab has no route out.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result};
use flowpick_lab::{Lab, Process, Signal, find_tool, wait_until};

use crate::peers::unpacked;

/// The socket buffer that flowpick asks for.
const BUFFER: usize = 8 << 20;

fn start(lab: &Lab, name: &str, command: &mut Command, port: u16) -> Result<Process> {
    let mut process = lab.spawn(name, command.current_dir(lab.folder()))?;
    process.wait_until(&format!("{name} to listen"), |_| backlog(port).is_some())?;
    Ok(process)
}

/// The bytes that wait in the socket at `port`, if there is one.
pub(super) fn backlog(port: u16) -> Option<u64> {
    let table = fs::read_to_string("/proc/thread-self/net/udp").ok()?;
    table.lines().find_map(|line| {
        let mut columns = line.split_whitespace();
        columns.nth(1).filter(|address| address.ends_with(&format!(":{port:04X}")))?;
        u64::from_str_radix(columns.nth(2)?.split_once(':')?.1, 16).ok()
    })
}

/// The size of the buffer of the socket at `port`.
pub(super) fn buffer(lab: &Lab, port: u16) -> Result<u64> {
    let output = lab.command(find_tool("ss", "iproute2")?).args(["-uamn", "sport", "=", &port.to_string()]).output()?;
    let text = String::from_utf8_lossy(&output.stdout);
    text.split(',').find_map(|part| part.strip_prefix("rb")?.parse().ok()).context("ss does not show the buffer")
}

/// It writes each sample to a file, uncompressed.
pub(super) fn sfcapd(lab: &Lab, port: u16) -> Result<Process> {
    let words = format!("-4 -b 127.0.0.1 -p {port} -B {BUFFER} -t 3600 -w .");
    let mut command = lab.command(unpacked("bin/sfcapd")?);
    start(lab, "sfcapd", command.args(words.split(' ')), port)
}

/// Stops it, and returns how many samples it took.
pub(super) fn finish_sfcapd(mut process: Process) -> Result<u64> {
    process.stop(Signal::SIGINT)?;
    let log = process.log() + &process.output();
    let counts = log.split("Flows: ").skip(1).filter_map(|rest| rest.split(',').next()?.parse::<u64>().ok());
    Ok(counts.sum())
}

/// It sums five-tuples in memory, with the large buffers that its manual advises for high rates.
pub(super) fn sfacctd(lab: &Lab, port: u16) -> Result<Process> {
    let settings = format!(
        "daemonize: false\nsfacctd_ip: 127.0.0.1\nsfacctd_port: {port}\nsfacctd_pipe_size: {BUFFER}\n\
         plugins: print\naggregate: src_host,dst_host,proto,src_port,dst_port\n\
         plugin_buffer_size: 102400\nplugin_pipe_size: 409600000\nprint_cache_entries: 262147\n\
         print_refresh_time: 3600\nprint_output: csv\nprint_output_file: sfacctd.csv\nprint_output_file_append: true\n"
    );
    fs::write(lab.folder().join("sfacctd.conf"), settings)?;
    let mut process = start(lab, "sfacctd", lab.command(unpacked("sbin/sfacctd")?).args(["-f", "sfacctd.conf"]), port)?;
    process.wait_until("sfacctd's plugin", |process| process.log().contains("cache entries"))?;
    Ok(process)
}

/// Stops it, and returns how many samples it took.
pub(super) fn finish_sfacctd(lab: &Lab, mut process: Process) -> Result<u64> {
    process.stop(Signal::SIGINT)?;
    wait_until("sfacctd to write its table", || process.log().contains("Purging cache - END"))?;
    let file = lab.folder().join("sfacctd.csv");
    let table = fs::read_to_string(&file).with_context(|| format!("sfacctd wrote nothing:\n{}", process.log()))?;
    fs::remove_file(file)?;
    Ok(table.lines().filter_map(|line| line.rsplit(',').nth(1)?.parse::<u64>().ok()).sum())
}

/// It appends a line with the victim and the Unix time to the file `bans`, for each host that gets `threshold` packets
/// a second on an average over `seconds`.
pub(super) fn fastnetmon(lab: &Lab, port: u16, threshold: u32, seconds: u32, bans: &Path) -> Result<Process> {
    let folder = lab.folder().join(format!("fastnetmon-{port}"));
    fs::create_dir(&folder)?;
    let [script, networks, settings] = ["notify", "networks", "settings"].map(|name| folder.join(name));
    let notify = format!("#!/bin/sh\n[ \"$4\" = ban ] && date \"+$1 %s.%N\" >>'{}'\ncat >/dev/null\n", bans.display());
    fs::write(&script, notify)?;
    fs::set_permissions(&script, fs::Permissions::from_mode(0o700))?;
    fs::write(&networks, "198.19.0.0/16\n")?;
    let place = folder.display();
    let text = format!(
        "disable_usage_report = on\nenable_api = off\nprometheus = off\nmonitor_local_ip_addresses = off\n\
         sflow = on\nsflow_host = 127.0.0.1\nsflow_port = {port}\nenable_ban = on\nban_time = 1900\n\
         process_incoming_traffic = on\nprocess_outgoing_traffic = off\nenable_connection_tracking = off\n\
         ban_for_pps = on\nban_for_bandwidth = off\nban_for_flows = off\nthreshold_pps = {threshold}\n\
         average_calculation_time = {seconds}\nspeed_calculation_delay = 1\ncheck_period = 1\n\
         networks_list_path = {place}/networks\nwhite_list_path = {place}/none\nnotify_script_path = {place}/notify\n\
         pid_path = {place}/pid\ncli_stats_file_path = {place}/v4\ncli_stats_ipv6_file_path = {place}/v6\n"
    );
    fs::write(&settings, text)?;
    // It keeps the details of attacks in /var/log whatever it is told, so it gets one of its own.
    let mut command = lab.command(find_tool("unshare", "util-linux")?);
    command.args(["--mount", "sh", "-c", r#"mount -t tmpfs tmpfs /var/log && exec "$@""#, "sh"]);
    command.arg(unpacked("sbin/fastnetmon")?).args(["--log_to_console", "--configuration_file"]).arg(settings);
    start(lab, "fastnetmon", &mut command, port)
}
