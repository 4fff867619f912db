//! A real Prometheus, and promtool.

use std::fs::{self, File};
use std::process::{Command, Stdio};

use flowpick_lab::{Lab, Process, find_tool, or_skip, wait_for};
use flowpick_tests::{Daemon, curl, flowpick, repository, run_to_end};
use serde_json::{Value, json};

const PORT: u16 = 19090;

/// Makes certificates and tokens, and returns the flags for HTTPS with both tokens.
pub(crate) fn credentials(lab: &Lab) -> String {
    let pki = lab.folder().join("pki").display().to_string();
    let words = format!("certs {pki} --server page=127.0.0.1 --token read,write --days 10");
    run_to_end(lab, &mut flowpick(lab, &words)).success();
    format!(
        "--http-cert {pki}/server-page/tls.crt --http-key {pki}/server-page/tls.key \
         --read-token-file {pki}/token-read/token --token-file {pki}/token-write/token"
    )
}

/// A request over HTTPS with the token `read` or `write`. `words` go on with curl's flags after the path.
pub(crate) fn ask(lab: &Lab, daemon: &Daemon, token: &str, words: &str) -> Result<String, String> {
    let token = fs::read_to_string(lab.folder().join(format!("pki/token-{token}/token"))).expect("a token");
    curl(
        lab,
        &format!("--cacert pki/server-page/ca.crt --oauth2-bearer {token} https://127.0.0.1:{}{words}", daemon.port),
    )
}

pub(crate) struct Prometheus<'lab> {
    lab: &'lab Lab,
    _process: Process,
}

impl<'lab> Prometheus<'lab> {
    /// Scrapes the daemons as the job `flowpick`, with the read-only token of [`credentials`]. `None` if the test is skipped.
    pub(crate) fn start(lab: &'lab Lab, daemons: &[&Daemon]) -> Option<Self> {
        let targets: Vec<_> = daemons.iter().map(|daemon| format!("127.0.0.1:{}", daemon.port)).collect();
        let config = json!({
            "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
            "rule_files": [repository().join("deploy/prometheus/rules.yml")],
            "scrape_configs": [{
                "job_name": "flowpick",
                "static_configs": [{"targets": targets}],
                "scheme": "https",
                "tls_config": {"ca_file": "pki/server-page/ca.crt"},
                "authorization": {"credentials_file": "pki/token-read/token"},
            }],
        });
        fs::write(lab.folder().join("prometheus.yml"), config.to_string()).expect("the folder is writable");
        let mut command = lab.command(or_skip(find_tool("prometheus", "prometheus"))?);
        command.current_dir(lab.folder()).args(["--config.file=prometheus.yml", "--storage.tsdb.path=series"]);
        command.arg(format!("--web.listen-address=127.0.0.1:{PORT}"));
        let mut process = lab.spawn("prometheus", &mut command).expect("Prometheus starts");
        process.wait_until("Prometheus", |_| matches!(lab.get(PORT, "/-/ready"), Ok((200, _)))).expect("it gets ready");
        Some(Self { lab, _process: process })
    }

    /// The labels and the value of each series. The query must be one that Prometheus accepts.
    #[track_caller]
    pub(crate) fn query(&self, query: &str) -> Vec<(Value, f64)> {
        let encoded: String = query.bytes().map(|byte| format!("%{byte:02x}")).collect();
        let (status, body) = self.lab.get(PORT, &format!("/api/v1/query?query={encoded}")).expect("Prometheus answers");
        assert_eq!(status, 200, "{query}: {body}");
        let answer: Value = body.parse().expect("JSON");
        let value = |series: &Value| series["value"][1].as_str().and_then(|text| text.parse().ok()).expect("a value");
        let found = answer["data"]["result"].as_array().expect("a vector");
        found.iter().map(|series| (series["metric"].clone(), value(series))).collect()
    }

    #[track_caller]
    pub(crate) fn wait_for(&self, count: usize, query: &str) -> Vec<(Value, f64)> {
        wait_for(&format!("{count} of {query}"), || Some(self.query(query)).filter(|found| found.len() == count))
            .unwrap_or_else(|error| panic!("{error}; there are {:?}", self.query(query)))
    }
}

/// Runs promtool in `deploy/prometheus`, where it must succeed, and returns all that it said.
#[track_caller]
pub(crate) fn promtool(words: &str, input: Option<File>) -> Option<String> {
    let mut command = Command::new(or_skip(find_tool("promtool", "prometheus"))?);
    command.current_dir(repository().join("deploy/prometheus")).args(words.split(' '));
    let output = command.stdin(input.map_or_else(Stdio::null, Stdio::from)).output().expect("promtool runs");
    let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success(), "promtool {words}: {said}");
    Some(said)
}

/// A daemon's metrics, which must need a token, and in which promtool must find no fault.
#[track_caller]
pub(crate) fn checked_metrics(lab: &Lab, daemon: &Daemon) -> String {
    assert!(
        matches!(curl(lab, &format!("--insecure https://127.0.0.1:{}/metrics", daemon.port)), Err(said) if said.contains("401"))
    );
    let text = ask(lab, daemon, "read", "/metrics").expect("flowpick answers");
    assert!(text.lines().all(|line| line.starts_with("flowpick_") || line.starts_with("# ")), "{text}");
    let path = lab.folder().join("metrics.txt");
    fs::write(&path, &text).expect("the folder is writable");
    assert_eq!(promtool("check metrics", File::open(path).ok()).unwrap_or_default(), "");
    text
}

/// The sum of the counters whose lines start so, at a daemon without a token.
pub(crate) fn metric(lab: &Lab, daemon: &Daemon, start: &str) -> u64 {
    let text = lab.get(daemon.port, "/metrics").map(|(_, text)| text).unwrap_or_default();
    text.lines().filter_map(|line| line.strip_prefix(start)?.rsplit(' ').next()?.parse::<u64>().ok()).sum()
}
