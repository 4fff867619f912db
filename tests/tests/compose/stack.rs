//! docker-compose.yml under a name of its own, brought up as `make up` does it.

use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use flowpick_detect::View;
use flowpick_lab::{skip, wait_within};
use flowpick_tests::binary;
use tempfile::TempDir;

/// Docker itself can take many seconds over one container.
const PATIENCE: Duration = Duration::from_secs(120);

pub(crate) struct Stack {
    project: String,
    folder: TempDir,
}

impl Stack {
    /// `None` if the test is skipped.
    pub(crate) fn new() -> Option<Self> {
        let info = Command::new("docker").arg("info").stdout(Stdio::null()).stderr(Stdio::null()).status();
        if !info.is_ok_and(|status| status.success()) {
            skip("Docker is not running");
            return None;
        }
        Some(Self {
            project: format!("flowpick-test-{}", std::process::id()),
            folder: TempDir::new().expect("a folder"),
        })
    }

    /// What the user is told.
    pub(crate) fn up(&self) -> String {
        let told = output(self.make("up").env("PREBUILT", binary()));
        let token = docker(&["exec", &self.container("root-a"), "cat", "/etc/flowpick/read/token"]);
        fs::write(self.folder.path().join("token"), token).expect("the token is saved");
        told
    }

    pub(crate) fn down(&self) {
        output(&mut self.make("down"));
    }

    fn make(&self, target: &str) -> Command {
        let mut make = Command::new("make");
        make.args(["--no-print-directory", target]).current_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join(".."));
        // Port 0 is any that is free.
        make.envs([("COMPOSE_PROJECT_NAME", self.project.as_str()), ("IMAGE", "flowpick-test")]);
        make.envs([("PORT_A", "0"), ("PORT_B", "0"), ("COMPOSE_HTTP_TIMEOUT", "300")]);
        make
    }

    /// What this stack has of a kind: `container`, `network` or `volume`.
    pub(crate) fn list(&self, kind: &str, more: &[&str]) -> Vec<String> {
        let label = format!("label=com.docker.compose.project={}", self.project);
        docker(&[&[kind, "ls", "--filter", &label], more].concat()).lines().map(str::to_owned).collect()
    }

    pub(crate) fn services(&self) -> Vec<String> {
        self.list("container", &["--all", "--format", r#"{{.Label "com.docker.compose.service"}}"#])
    }

    pub(crate) fn container(&self, service: &str) -> String {
        let label = format!("label=com.docker.compose.service={service}");
        self.list("container", &["--all", "--quiet", "--filter", &label]).pop().expect("the service has a container")
    }

    pub(crate) fn network(&self) -> String {
        format!("{}_default", self.project)
    }

    pub(crate) fn page(&self, replica: &str) -> String {
        format!("http://{}", docker(&["port", &self.container(replica), "8400"]))
    }

    /// The first view of `bulky` for which `holds`, read from outside as a user would.
    #[track_caller]
    pub(crate) fn view_when(&self, replica: &str, what: &str, holds: impl Fn(&View) -> bool) -> View {
        let mut top = Command::new(binary());
        top.args(["top", "--once", "--json", "--monitor", "bulky", "--top", "5", "--api", &self.page(replica)]);
        top.arg("--token-file").arg(self.folder.path().join("token"));
        let mut last = String::new();
        let found = wait_within(PATIENCE, what, || {
            std::thread::sleep(Duration::from_millis(200));
            let answer = top.output().expect("flowpick starts");
            last = String::from_utf8_lossy(&[answer.stdout, answer.stderr].concat()).into_owned();
            serde_json::from_str(&last).ok().filter(&holds)
        });
        found.unwrap_or_else(|error| panic!("{error}; the last answer was {last}"))
    }

    /// Those of `replicas` that lead, once one does.
    pub(crate) fn leaders<'a>(&self, replicas: &[&'a str]) -> Vec<&'a str> {
        let token = fs::read_to_string(self.folder.path().join("token")).expect("the token is saved");
        let agent = ureq::Agent::from(ureq::Agent::config_builder().proxy(None).build());
        let leads = |replica: &&str| {
            let request = agent.get(format!("{}/api/v1/status", self.page(replica)));
            let status = request.header("Authorization", format!("Bearer {token}")).call();
            let status = status.and_then(|mut answer| answer.body_mut().read_to_string()).unwrap_or_default();
            serde_json::from_str::<serde_json::Value>(&status).is_ok_and(|status| status["leader"] == true)
        };
        let found = || Some(replicas.iter().copied().filter(leads).collect::<Vec<_>>()).filter(|some| !some.is_empty());
        wait_within(PATIENCE, "a leader", found).unwrap_or_else(|error| panic!("{error}"))
    }

    pub(crate) fn wait_until_healthy(&self, service: &str) {
        let format = "{{if .State.Health}}{{.State.Health.Status}}{{else}}healthy{{end}}";
        let container = self.container(service);
        let healthy = || (docker(&["inspect", "--format", format, &container]) == "healthy").then_some(());
        wait_within(PATIENCE, &format!("{service} to be healthy"), healthy).unwrap_or_else(|error| panic!("{error}"));
    }
}

impl Drop for Stack {
    fn drop(&mut self) {
        if std::thread::panicking() {
            for service in self.services() {
                let log = Command::new("docker").args(["logs", "--tail", "25", &self.container(&service)]).output();
                let log = log.map(|log| [log.stdout, log.stderr].concat()).unwrap_or_default();
                println!("--- {service}\n{}", String::from_utf8_lossy(&log));
            }
            let _ = self.make("down").output();
        }
    }
}

#[track_caller]
pub(crate) fn docker(arguments: &[&str]) -> String {
    output(Command::new("docker").args(arguments))
}

#[track_caller]
fn output(command: &mut Command) -> String {
    let ended = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    assert!(ended.status.success(), "{command:?}: {}", String::from_utf8_lossy(&ended.stderr));
    String::from_utf8_lossy(&ended.stdout).trim().to_owned()
}
