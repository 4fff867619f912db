//! Who may use the HTTP API, and how much.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::path::Path;

use flowpick_lab::{PATIENCE, wait_until};
use tempfile::TempDir;

use crate::api::{Run, model_switch};
use crate::harness::flowpick;

const WRITER: &str = "Authorization: Bearer the-token-that-writes";
const READER: &str = "Authorization: Bearer the-token-that-reads";
const JSON: &str = "Content-Type: application/json";
const MONITOR: &str = r#"{"name": "victims", "key": "dst/24", "threshold": "1Gbps"}"#;

#[derive(Debug)]
struct Answer(String);

impl Answer {
    fn status(&self) -> u16 {
        self.0.split(' ').nth(1).and_then(|code| code.parse().ok()).unwrap_or_default()
    }

    #[track_caller]
    fn assert(&self, status: u16, part: &str) {
        assert!(self.status() == status && self.0.contains(part), "expected {status} and {part:?}: {}", self.0);
    }

    /// The header that sends back the cookie which this answer sets.
    fn cookie(&self) -> String {
        let set = self.0.lines().find_map(|line| line.strip_prefix("set-cookie: ")).expect("a cookie");
        format!("Cookie: theme=dark; {}", set.split(';').next().unwrap_or_default())
    }
}

fn address(run: &Run) -> &str {
    run.url.split_once("://").expect("a URL").1
}

fn ask(run: &Run, request: &str, headers: &[&str], body: &str) -> Answer {
    let mut text = format!("{request} HTTP/1.1\r\nConnection: close\r\nContent-Length: {}\r\n", body.len());
    if !headers.iter().any(|header| header.starts_with("Host:")) {
        text += &format!("Host: {}\r\n", address(run));
    }
    text.extend(headers.iter().map(|header| format!("{header}\r\n")));
    let mut stream = TcpStream::connect(address(run)).expect("the API listens");
    stream.set_read_timeout(Some(PATIENCE)).expect("a timeout");
    stream.write_all(format!("{text}\r\n{body}").as_bytes()).expect("the request is taken");
    let mut answer = String::new();
    // A server that refuses a request before it has read all of it resets the connection after its answer.
    let ended = stream.read_to_string(&mut answer);
    assert!(!answer.is_empty(), "no answer: {ended:?}");
    Answer(answer)
}

fn create_monitor(run: &Run, headers: &[&str]) -> Answer {
    ask(run, "POST /api/v1/monitors", headers, MONITOR)
}

/// A folder with the files `write` and `read`, and the flags that name them.
fn tokens() -> (TempDir, String) {
    let folder = tempfile::tempdir().expect("a folder");
    for name in ["write", "read"] {
        std::fs::write(folder.path().join(name), format!("the-token-that-{name}s\n")).expect("a file");
    }
    let flags = format!("--token-file {0}/write --read-token-file {0}/read --data-dir {0}", folder.path().display());
    (folder, flags)
}

#[test]
fn a_wrong_token_is_refused_and_the_read_only_one_cannot_write() {
    let (switch, (folder, flags)) = (model_switch(), tokens());
    let run = Run::start(&switch, &flags);

    ask(&run, "GET /metrics", &[], "").assert(401, "needs a bearer token");
    ask(&run, "GET /metrics", &["Authorization: Bearer guess"], "").assert(401, "token is wrong");
    ask(&run, "GET /metrics", &[READER], "").assert(200, "flowpick_");
    create_monitor(&run, &[READER, JSON]).assert(403, "read-only");
    ask(&run, "GET /api/v1/monitors/victims", &[READER], "").assert(404, "victims");
    create_monitor(&run, &[WRITER, JSON]).assert(201, "victims");
    ask(&run, "DELETE /api/v1/monitors/victims", &[READER], "").assert(403, "read-only");

    std::fs::write(folder.path().join("write"), "a-token-that-is-newer").unwrap();
    wait_until("the old token to end", || ask(&run, "GET /api/v1/status", &[WRITER], "").status() != 200).unwrap();
    assert_eq!(run.get("/api/v1/status", Some("Bearer a-token-that-is-newer")).0, 200);
}

#[test]
fn a_sign_in_has_the_rights_of_its_token_and_does_not_hold_it() {
    let (switch, (_folder, flags)) = (model_switch(), tokens());
    let run = Run::start(&switch, &flags);
    let sign_in = |token: &str| ask(&run, "POST /api/v1/session", &[JSON], &format!("{{\"token\": \"{token}\"}}"));

    ask(&run, "GET /", &[], "").assert(401, "<html");
    sign_in("guess").assert(401, "token is wrong");
    let (reader, writer) = (sign_in("the-token-that-reads"), sign_in("the-token-that-writes"));
    writer.assert(204, "HttpOnly; SameSite=Strict");
    assert!(!writer.0.contains("the-token"), "{writer:?}");

    ask(&run, "GET /api/v1/session", &[&reader.cookie()], "").assert(200, "\"read\"");
    ask(&run, "GET /api/v1/status", &[&format!("{}x", writer.cookie())], "").assert(401, "sign-in");
    create_monitor(&run, &[&reader.cookie(), JSON]).assert(403, "read-only");
    create_monitor(&run, &[&writer.cookie(), JSON, "Origin: http://127.0.0.1:3000"]).assert(403, "another origin");
    create_monitor(&run, &[&writer.cookie(), JSON, &format!("Origin: {}", run.url)]).assert(201, "victims");
}

#[test]
fn a_page_from_elsewhere_cannot_use_an_open_api_on_loopback() {
    let (switch, folder) = (model_switch(), tempfile::tempdir().unwrap());
    let run = Run::start(&switch, &format!("--allowed-hosts noc.example --data-dir {}", folder.path().display()));

    create_monitor(&run, &[JSON, "Origin: https://other.example"]).assert(403, "another origin");
    create_monitor(&run, &["Content-Type: text/plain"]).assert(415, "application/json");
    let rebound = [JSON, "Host: other.example:8400", "Origin: http://other.example:8400"];
    create_monitor(&run, &rebound).assert(403, "--allowed-hosts");
    ask(&run, "GET /api/v1/monitors", &rebound[1..2], "").assert(403, "other.example");
    let preflight = ask(&run, "OPTIONS /api/v1/monitors", &["Origin: https://other.example"], "");
    assert!(preflight.status() == 405 && !preflight.0.contains("access-control"), "{preflight:?}");

    assert_eq!(run.get("/api/v1/monitors/victims", None).0, 404);
    create_monitor(&run, &[JSON, "Host: noc.example", "Origin: https://noc.example"]).assert(201, "victims");
}

#[test]
fn beyond_loopback_the_api_needs_a_token_or_the_word_insecure() {
    let (_folder, tokens) = tokens();
    // No host has this address, so that getting past the check ends at the port.
    let run = |flags: &str| flowpick(&format!("run --switch tcp:127.0.0.1:1 --listen 198.18.0.1:8400 {flags}"), b"");
    run("").assert_failed(2, &["--listen", "--token-file", "--insecure"]);
    run("--insecure").assert_failed(1, &["cannot listen"]);
    run(&tokens).assert_failed(1, &["cannot listen"]);
}

#[test]
fn requests_beyond_the_limits_are_refused_and_keep_nobody_else_out() {
    let (switch, (_folder, flags)) = (model_switch(), tokens());
    let run = Run::start(&switch, &flags);

    ask(&run, "POST /api/v1/monitors", &[WRITER, JSON], &" ".repeat(3_000_000)).assert(413, "too large");
    ask(&run, &format!("GET /api/v1/events?monitor={}", "a".repeat(9000)), &[READER], "").assert(414, "at most");
    let padded = |bytes| ask(&run, "GET /api/v1/status", &[READER, &format!("Padding: {}", "a".repeat(bytes))], "");
    assert_eq!([65_000, 66_000].map(|bytes| padded(bytes).status()), [200, 431]);
    let mut guesses = (0..2000).map(|_| ask(&run, "GET /api/v1/status", &["Authorization: Bearer guess"], ""));
    guesses.find(|answer| answer.status() != 401).expect("a limit").assert(429, "retry-after");

    let silent: Vec<_> = (0..300).map(|_| TcpStream::connect(address(&run)).unwrap()).collect();
    ask(&run, "GET /metrics", &[READER], "").assert(200, "what=\"http_connection\"");
    assert_eq!((&silent[0]).read(&mut [0]).unwrap(), 0);
}

#[test]
fn asking_for_the_session_with_a_wrong_token_counts_as_a_wrong_token() {
    let (switch, (_folder, flags)) = (model_switch(), tokens());
    let run = Run::start(&switch, &flags);
    let session = |headers: &[&str]| ask(&run, "GET /api/v1/session", headers, "");

    session(&["Authorization: Bearer guess"]).assert(200, "\"access\":null");
    let mut guesses = (0..2000).map(|_| session(&["Authorization: Bearer guess"]));
    guesses.find(|answer| answer.status() != 200).expect("a limit").assert(429, "a wrong token");
    session(&[]).assert(200, "\"required\":true");
    session(&[READER]).assert(200, "\"read\"");
}

#[test]
fn only_a_caller_with_a_token_learns_why_the_process_is_not_ready() {
    let (switch, (folder, flags)) = (model_switch(), tokens());
    let run = Run::start(&switch, &format!("{flags} --name edge1"));
    let ready = |flags: &str| flowpick(&format!("ready --api {} {flags}", run.url), b"");
    ready("").succeeded();
    drop(switch);
    wait_until("a 503", || run.get("/readyz", None).0 == 503).unwrap();

    for headers in [&[][..], &["Authorization: Bearer guess"]] {
        let answer = ask(&run, "GET /readyz", headers, "");
        assert!(answer.status() == 503 && !answer.0.contains("edge1"), "{answer:?}");
    }
    ready("").assert_failed(1, &["not ready", "--token-file"]);
    ready(&format!("--token-file {}/read", folder.path().display())).assert_failed(1, &["edge1"]);
}

#[test]
fn a_name_that_is_not_utf_8_is_refused_in_json() {
    let (switch, (_folder, flags)) = (model_switch(), tokens());
    let run = Run::start(&switch, &flags);
    for (method, rest) in
        [("GET", ""), ("PUT", ""), ("PATCH", ""), ("DELETE", ""), ("GET", "/flows"), ("GET", "/history")]
    {
        let answer = ask(&run, &format!("{method} /api/v1/monitors/%ff{rest}"), &[WRITER, JSON], "{}");
        answer.assert(400, r#"{"error":"the monitor's name is not UTF-8"}"#);
    }
}

#[test]
fn the_openapi_document_describes_routes_that_exist_with_schemas_that_it_holds() {
    let (switch, folder) = (model_switch(), tempfile::tempdir().unwrap());
    let run = Run::start(&switch, &format!("--data-dir {}", folder.path().display()));
    let document = run.get("/api/v1/openapi.json", None).1;
    let paths = document["paths"].as_object().unwrap();
    for wanted in ["/api/v1/monitors/{name}/flows", "/api/v1/events", "/api/v1/switches", "/metrics", "/readyz"] {
        assert!(paths.contains_key(wanted), "{wanted}");
    }
    for path in paths.iter().filter(|(_, item)| item["get"].is_object()).map(|(path, _)| path) {
        let (status, body) = run.get(&path.replace("{name}", "heavy"), None);
        assert_eq!(status, 200, "{path}: {body}");
    }
    for reference in document.to_string().split("\"#/components/schemas/").skip(1) {
        let name = reference.split('"').next().unwrap();
        assert!(document["components"]["schemas"][name].is_object(), "{name}");
    }
}

#[test]
fn the_openapi_document_describes_the_fields_that_a_monitor_takes() {
    let (switch, folder) = (model_switch(), tempfile::tempdir().unwrap());
    let run = Run::start(&switch, &format!("--data-dir {}", folder.path().display()));
    let document = run.get("/api/v1/openapi.json", None).1;
    for (path, method) in [("", "post"), ("/{name}", "put"), ("/{name}", "patch")] {
        let body = &document["paths"][format!("/api/v1/monitors{path}")][method]["requestBody"];
        assert_eq!(body["content"]["application/json"]["schema"]["$ref"], "#/components/schemas/MonitorSettings");
    }

    let fields = document["components"]["schemas"]["MonitorSettings"]["properties"].as_object().unwrap();
    assert!(["name", "key", "threshold", "clear-after", "dport"].iter().all(|name| fields.contains_key(*name)));
    create_monitor(&run, &[JSON]).assert(201, "victims");
    for (name, field) in fields.iter().filter(|(name, _)| *name != "name") {
        assert!(field["description"].as_str().is_some_and(|text| !text.is_empty()), "{name}");
        ask(&run, "PATCH /api/v1/monitors/victims", &[JSON], &format!("{{{name:?}: null}}")).assert(200, "victims");
    }
}

#[test]
fn https_is_served_and_top_trusts_only_the_right_authority() {
    let (switch, (folder, tokens)) = (model_switch(), tokens());
    let [own, other] = ["own", "other"].map(|name| {
        let path = folder.path().join(name);
        flowpick(&format!("certs {} --server http=127.0.0.1", path.display()), b"").succeeded();
        path.join("server-http")
    });
    let run = Run::launch(&switch, &format!("{tokens} --http-cert {0}/tls.crt --http-key {0}/tls.key", own.display()));
    let top = |trusted: &Path| {
        let token = folder.path().join("read");
        let flags = format!("--token-file {} --api-ca {}/ca.crt", token.display(), trusted.display());
        flowpick(&format!("top --once --json --api {} {flags}", run.url), b"")
    };

    assert!(top(&own).succeeded().stdout.contains("elephants"));
    top(&other).assert_failed(1, &["authority", "--api-ca"]);
    ask(&run, "GET /healthz", &[], "").assert(400, "HTTPS");
}
