//! Commands that name their files from the lab's folder, as the manual's do.

use std::process::Command;

use flowpick_lab::{Etcd, Lab};
use flowpick_tests::{Daemon, Outcome, binary, flowpick, output_of, run_to_end};

fn command(lab: &Lab, words: &str) -> Command {
    let mut command = flowpick(lab, words);
    command.current_dir(lab.folder());
    command
}

pub(crate) fn run(lab: &Lab, words: &str) -> Outcome {
    run_to_end(lab, &mut command(lab, words))
}

pub(crate) fn certs(lab: &Lab, words: &str) -> String {
    run(lab, &format!("certs {words}")).success()
}

pub(crate) fn start<'lab>(lab: &'lab Lab, words: &str) -> Daemon<'lab> {
    Daemon::start(lab, words.split(' ').next().unwrap_or(words), command(lab, words))
}

/// On the lab's plain etcd.
pub(crate) fn member<'lab>(lab: &'lab Lab, words: &str) -> Daemon<'lab> {
    start(lab, &format!("{words} --etcd {}", Etcd::URL))
}

pub(crate) fn try_shell(lab: &Lab, script: &str) -> Result<String, String> {
    let mut shell = lab.command("bash");
    shell.current_dir(lab.folder()).env("BINARY", binary());
    output_of(shell.args(["-ec", &format!("flowpick() {{ \"$BINARY\" \"$@\"; }}\n{script}")]))
}

#[track_caller]
pub(crate) fn shell(lab: &Lab, script: &str) -> String {
    try_shell(lab, script).unwrap_or_else(|said| panic!("{script}\n{said}"))
}
