//! A Debian host of the test's own: a container that boots with systemd, and has no network.

use std::fs::File;
use std::path::Path;
use std::process::Command;

use flowpick_lab::{skip, wait_until};
use flowpick_tests::{output_of, repository};

const IMAGE: &str = "flowpick-test-host";
/// For systemd's sandboxes, and for Open vSwitch.
const RIGHTS: &str = "--cap-add SYS_ADMIN --cap-add NET_ADMIN --security-opt apparmor=unconfined --device /dev/net/tun";

pub(crate) struct Machine(String);

fn docker(words: &str) -> Command {
    let mut docker = Command::new("docker");
    docker.args(words.split_whitespace());
    docker
}

#[track_caller]
pub(crate) fn succeed(command: &mut Command) -> String {
    output_of(command).unwrap_or_else(|said| panic!("{command:?}\n{said}"))
}

impl Machine {
    /// `None` if the test is skipped.
    pub(crate) fn boot() -> Option<Self> {
        if output_of(&mut docker("info")).is_err() {
            skip("Docker is not running");
            return None;
        }
        succeed(&mut Command::new(repository().join("scripts/base-image")));
        let recipe = File::open(repository().join("tests/tests/package/Dockerfile")).expect("the Dockerfile");
        succeed(docker(&format!("build --tag {IMAGE} -")).stdin(recipe));
        let options = "--detach --rm --network none --cgroupns private --tmpfs /run --env container=docker";
        let machine = Self(succeed(&mut docker(&format!("run {options} {RIGHTS} {IMAGE}"))).trim().to_owned());
        machine.wait_for("systemctl is-active multi-user.target && systemctl is-active openvswitch-switch");
        // It goes away even if the test is killed.
        machine.run("systemd-run --on-active=30min systemctl exit");
        Some(machine)
    }

    /// Into the folder in which scripts run.
    pub(crate) fn copy(&self, path: &Path) {
        succeed(docker("cp").arg(path).arg(format!("{}:/root", self.0)));
    }

    fn try_run(&self, script: &str) -> Result<String, String> {
        output_of(docker(&format!("exec --workdir /root {} timeout 180 bash -eo pipefail -c", self.0)).arg(script))
    }

    #[track_caller]
    pub(crate) fn run(&self, script: &str) -> String {
        self.try_run(script).unwrap_or_else(|said| panic!("{script}\n{said}")).trim().to_owned()
    }

    #[track_caller]
    pub(crate) fn wait_for(&self, script: &str) {
        if wait_until(script, || self.try_run(script).is_ok()).is_err() {
            self.run(script);
        }
    }
}

impl Drop for Machine {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}", self.try_run("journalctl --lines 60").unwrap_or_else(|said| said));
        }
        let _ = output_of(&mut docker(&format!("rm --force {}", self.0)));
    }
}
