//! Finding and running the flowpick binary.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;

use flowpick_lab::Lab;

/// A lab, or `None` if the test is skipped.
pub fn lab() -> Option<Lab> {
    // Before the lab cuts this thread off from the registry.
    binary();
    Lab::for_test()
}

/// `flowpick` with these words.
pub fn flowpick(lab: &Lab, words: &str) -> Command {
    let mut command = lab.command(binary());
    command.args(words.split_whitespace());
    command
}

/// Cargo builds a binary only for the tests of its own package, so without `TESTED_BINARY` it is built here.
pub fn binary() -> &'static Path {
    static PATH: OnceLock<PathBuf> = OnceLock::new();
    PATH.get_or_init(|| env::var_os("TESTED_BINARY").map_or_else(build, PathBuf::from))
}

fn build() -> PathBuf {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["build", "--package", "flowpick", "--message-format", "json-render-diagnostics"]);
    // These describe the test's package, and build scripts that watch them would all run again.
    for (name, _) in env::vars_os() {
        if ["CARGO_PKG_", "CARGO_MANIFEST_"].iter().any(|prefix| name.to_string_lossy().starts_with(prefix)) {
            cargo.env_remove(name);
        }
    }
    let output = cargo.current_dir(env!("CARGO_MANIFEST_DIR")).output().expect("cargo runs");
    assert!(output.status.success(), "flowpick does not build:\n{}", String::from_utf8_lossy(&output.stderr));
    let messages = serde_json::Deserializer::from_slice(&output.stdout).into_iter::<serde_json::Value>().flatten();
    let executable = messages.filter_map(|message| message["executable"].as_str().map(PathBuf::from)).last();
    executable.expect("cargo names the binary")
}

/// How a command ended.
#[derive(Debug)]
pub struct Outcome {
    pub code: Option<i32>,
    pub output: String,
    pub log: String,
}

pub fn run_to_end(lab: &Lab, command: &mut Command) -> Outcome {
    let mut process = lab.spawn("flowpick", command).expect("flowpick starts");
    let code = process.wait_for_exit().expect("flowpick ends").code();
    Outcome { code, output: process.output(), log: process.log() }
}

impl Outcome {
    /// Its standard output.
    #[track_caller]
    pub fn success(self) -> String {
        assert_eq!(self.code, Some(0), "{}", self.log);
        self.output
    }

    /// Asserts the exit status, and that the error has all of `words`, in any case.
    #[track_caller]
    pub fn fails(&self, code: i32, words: &[&str]) {
        assert_eq!((self.code, self.output.as_str()), (Some(code), ""), "{}", self.log);
        let error = self.log.find("error:").map_or("", |start| &self.log[start..]).to_lowercase();
        for word in words {
            assert!(error.contains(&word.to_lowercase()), "the error lacks {word:?}:\n{}", self.log);
        }
        println!("{error}");
    }
}
