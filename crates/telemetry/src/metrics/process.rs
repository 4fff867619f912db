//! What this process costs its host, and the certificates that it uses.

use std::fs;
use std::time::UNIX_EPOCH;

use super::Scrape;

/// The unit of the times in `/proc`, which Linux keeps the same whatever its own tick is.
const TICKS_A_SECOND: f64 = 100.0;

impl Scrape {
    pub fn certificates(&mut self) {
        for flowpick_tls::Expiry { file, not_after } in flowpick_tls::expiries() {
            let time = not_after.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64();
            let help = "When a certificate in use expires, in Unix time";
            self.gauge("certificate_expiry_time_seconds", help, &[("file", &file.to_string_lossy())], time);
        }
    }

    /// What `/proc` does not give is left out.
    pub fn process(&mut self) {
        let read = |path| fs::read_to_string(path).unwrap_or_default();
        let (stat, status) = (read("/proc/self/stat"), read("/proc/self/status"));
        // Numbered as in proc(5). The second field is the command's name, which may hold anything.
        let field = |number: usize| stat.rsplit_once(") ")?.1.split(' ').nth(number - 3)?.parse::<f64>().ok();
        if let Some((user, system)) = field(14).zip(field(15)) {
            self.counter("process_cpu_seconds", "Processor time used", &[], (user + system) / TICKS_A_SECOND);
        }
        let started = number_after("btime", &read("/proc/stat")).zip(field(22));
        let started = started.map(|(boot, ticks)| boot + ticks / TICKS_A_SECOND);
        let resident = number_after("VmRSS:", &status).map(|kibibytes| kibibytes * 1024.0);
        let files = fs::read_dir("/proc/self/fd").ok().map(|files| files.count() as f64);
        for (name, help, value) in [
            ("process_start_time_seconds", "When the process started, in Unix time", started),
            ("process_resident_memory_bytes", "Memory in use", resident),
            ("process_open_fds", "Open files and sockets", files),
        ] {
            value.into_iter().for_each(|value| self.gauge(name, help, &[], value));
        }
    }
}

fn number_after(label: &str, text: &str) -> Option<f64> {
    text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
}
