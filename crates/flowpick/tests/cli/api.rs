//! The HTTP API, `top` and `sample`, with a model switch behind a loopback socket.

use std::io::{BufRead, BufReader};
use std::net::TcpListener;
use std::process::{Child, Stdio};

use flowpick_lab::{wait_for, wait_until};
use flowpick_model::{Exit, Profile, Server, Switch};
use flowpick_packet::{Capture, Headers};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::{Value, json};

use crate::harness::{command, flowpick, key};

pub(crate) fn model_switch() -> Server {
    let mut switch = Switch::new(Profile::default());
    switch.forward(None, Exit::Port(2)).expect("room for the owner's rules");
    Server::listen(switch, ([127, 0, 0, 1], 0).into()).expect("a loopback port")
}

fn rule_count(switch: &Server) -> usize {
    switch.with(|switch, _| switch.rule_count())
}

/// Kills its process when a test fails.
struct Running(Child);

impl Running {
    fn stop(&mut self, signal: Signal) -> Option<i32> {
        kill(Pid::from_raw(self.0.id() as i32), signal).expect("the process is alive");
        self.exit_code()
    }

    fn exit_code(&mut self) -> Option<i32> {
        wait_for("the exit", || self.0.try_wait().ok()?).expect("the process ends").code()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub(crate) struct Run {
    process: Running,
    pub url: String,
}

impl Run {
    /// Standard error is closed after the address is read from it, as when a logger dies. `run` has to bear that.
    pub(crate) fn launch(switch: &Server, flags: &str) -> Self {
        let words = format!("run --switch tcp:{} --listen 127.0.0.1:0 --rate 1 {flags}", switch.address());
        let mut process = Running(command(&words).spawn().expect("the binary starts"));
        let mut log = BufReader::new(process.0.stderr.take().expect("a pipe")).lines().map_while(Result::ok);
        let url = log.find_map(|line| Some(line.split_once("the API is at ")?.1.to_owned())).expect("an address");
        Self { process, url }
    }

    pub(crate) fn start(switch: &Server, flags: &str) -> Self {
        let run = Self::launch(switch, flags);
        wait_until("readiness", || run.get("/readyz", None).0 == 200).expect("run gets ready");
        run
    }

    pub(crate) fn get(&self, path: &str, authorization: Option<&str>) -> (u16, Value) {
        let agent = ureq::Agent::config_builder().proxy(None).http_status_as_error(false).build().new_agent();
        let mut request = agent.get(format!("{}{path}", self.url));
        if let Some(value) = authorization {
            request = request.header("Authorization", value);
        }
        let mut response = request.call().expect("an answer");
        let body = response.body_mut().read_to_string().expect("text");
        (response.status().as_u16(), body.parse().unwrap_or(Value::String(body)))
    }
}

#[test]
fn the_api_and_top_show_a_flow_and_a_signal_takes_the_rules_out() {
    let switch = model_switch();
    let owners_rules = rule_count(&switch);
    let folder = tempfile::tempdir().unwrap();
    let config = folder.path().join("a.toml");
    std::fs::write(&config, "[[monitor]]\nname = 'é/50%?'\nkey = 'dst/24'\nwindow = 'all'\nthreshold = '1kB'").unwrap();
    let mut run = Run::start(&switch, &format!("--algorithm samples --name edge1 --config {}", config.display()));
    assert!(rule_count(&switch) > owners_rules);
    for _ in 0..50 {
        switch.inject(1, &Headers::new(key(1), 1000));
    }

    let heavy = || run.get("/api/v1/monitors/heavy/flows?top=1", None).1;
    wait_until("all of the traffic", || heavy()["total"] == 50_000).unwrap();
    assert_eq!(heavy()["flows"][0]["key"]["src"], "198.18.0.1");
    let listed =
        json!({"name": "é/50%?", "key": "dst/24", "unit": "bytes", "window": null, "threshold": {"volume": 1000}});
    let monitor = &run.get("/api/v1/monitors", None).1["monitors"][3];
    listed.as_object().unwrap().iter().for_each(|(field, value)| assert_eq!(monitor.get(field), Some(value)));
    assert_eq!(run.get("/api/v1/status", None).1["leader"], true);

    let top = |flags: &str| flowpick(&format!("top --api {} {flags}", run.url), b"");
    let view: Value = top("--monitor é/50%? --once --json").succeeded().stdout.parse().unwrap();
    assert_eq!(view["flows"][0]["key"], json!({"dst": "198.19.0.0/24"}));
    let table = top("--monitor heavy").succeeded().stdout;
    assert!(["198.18.0.1:4000", "50.0 kB", "└─ edge1"].iter().all(|part| table.contains(part)), "{table}");
    top("--monitor heavi").assert_failed(2, &["did you mean \"heavy\""]);

    assert_eq!(run.process.stop(Signal::SIGTERM), Some(0));
    assert_eq!(rule_count(&switch), owners_rules);
}

#[test]
fn wrong_requests_get_errors_in_json() {
    let switch = model_switch();
    let run = Run::start(&switch, "");
    for (path, status, word) in [
        ("/api/v1/monitors/mice/flows", 404, "mice"),
        ("/api/v1/monitors/%ff/flows", 400, "UTF-8"),
        ("/api/v1/monitors/heavy/flows?top=-1", 400, "top"),
        ("/api/v2", 404, "/api/v2"),
    ] {
        let (got, body) = run.get(path, None);
        assert!(got == status && body["error"].as_str().unwrap().contains(word), "{path}: {got} {body}");
    }
}

#[test]
fn a_token_guards_all_but_the_probes() {
    let switch = model_switch();
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "\u{feff}sesame\r\n").unwrap();
    let flag = format!("--token-file {}", file.path().display());
    let run = Run::start(&switch, &flag);

    for path in ["/", "/api/v1/monitors", "/api/v1/monitors/heavy/flows", "/api/v1/switches", "/api/v1/status"] {
        let offers = [None, Some("Bearer sesam"), Some("Basic sesame"), Some("Bearer sesame"), Some("bearer sesame")];
        assert_eq!(offers.map(|offer| run.get(path, offer).0), [401, 401, 401, 200, 200], "{path}");
    }
    assert_eq!(run.get("/healthz", None).0, 200);
    flowpick(&format!("top --once --api {}", run.url), b"").assert_failed(1, &["token", "--token-file"]);
    flowpick(&format!("top --once --api {} {flag}", run.url), b"").succeeded();
}

#[test]
fn readiness_goes_with_the_switch() {
    let switch = model_switch();
    let run = Run::start(&switch, "--name edge1");
    drop(switch);
    let body = wait_for("a 503", || Some(run.get("/readyz", None)).filter(|(status, _)| *status == 503)).unwrap().1;
    assert!(body["error"].as_str().unwrap().contains("edge1"), "{body}");
    assert_eq!(run.get("/healthz", None).0, 200);
}

#[test]
fn a_port_in_use_is_found_before_the_switch_is_contacted() {
    let [taken, switch] = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
    let words = format!("run --switch tcp:{} --listen {}", switch.local_addr().unwrap(), taken.local_addr().unwrap());
    flowpick(&words, b"").assert_failed(1, &["in use", "--listen"]);
    switch.set_nonblocking(true).unwrap();
    assert!(switch.accept().is_err());
}

#[test]
fn top_says_when_no_api_answers() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    let hang_up = std::thread::spawn(move || drop(listener.accept()));
    flowpick(&format!("top --once --api {address}"), b"").assert_failed(1, &["cannot reach", &address, "--api"]);
    hang_up.join().unwrap();
}

#[test]
fn sample_writes_a_pcap_and_leaves_nothing_behind() {
    let switch = model_switch();
    let owners_rules = rule_count(&switch);
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("samples.pcap");
    let words =
        format!("sample --switch tcp:{} --by packets --rate 2 --count 5 --pcap {}", switch.address(), path.display());
    let mut sample = Running(command(&words).stderr(Stdio::inherit()).spawn().unwrap());
    wait_for("five samples", || {
        switch.inject(1, &Headers::new(key(7), 300));
        sample.0.try_wait().unwrap()
    })
    .unwrap();

    assert_eq!((sample.exit_code(), rule_count(&switch)), (Some(0), owners_rules));
    let packets: Vec<_> = Capture::open(&path).unwrap().map(|packet| packet.unwrap().1).collect();
    assert_eq!(
        packets.iter().map(|headers| (headers.key, headers.length)).collect::<Vec<_>>(),
        [(Some(key(7)), 300); 5]
    );
    flowpick(&words, b"").assert_failed(1, &["exists already"]);
}

#[test]
fn ready_follows_the_switch_and_the_process() {
    let switch = model_switch();
    let mut run = Run::start(&switch, "");
    let words = format!("ready --api {}", run.url);
    assert_eq!(flowpick(&words, b"").succeeded().stdout, "");

    drop(switch);
    wait_until("the switch to be missed", || run.get("/readyz", None).0 == 503).unwrap();
    flowpick(&words, b"").assert_failed(1, &["not ready"]);

    run.process.stop(Signal::SIGKILL);
    flowpick(&words, b"").assert_failed(1, &["cannot reach flowpick"]);
}
