//! The repository's files, and the programs that tests run to the end.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use flowpick_lab::{Lab, skip};

pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("the tests lie in the repository")
}

/// The text of one of the repository's files.
pub fn read(path: impl AsRef<Path>) -> String {
    let path = repository().join(path);
    fs::read_to_string(&path).unwrap_or_else(|error| panic!("{}: {error}", path.display()))
}

/// What `scripts/install` puts at this path under `target`. `None` if the test is skipped.
pub fn installed(path: &str) -> Option<PathBuf> {
    let found = repository().join(env::var_os("CARGO_TARGET_DIR").unwrap_or_else(|| "target".into())).join(path);
    if !found.exists() {
        skip(format!("target/{path} is missing; `scripts/install test` sets it up"));
        return None;
    }
    Some(found)
}

/// Its standard output, or all that it said if it fails.
pub fn output_of(command: &mut Command) -> Result<String, String> {
    let output = command.output().map_err(|error| format!("{command:?}: {error}"))?;
    let [out, log] = [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    if output.status.success() { Ok(out) } else { Err(out + &log) }
}

/// The body of an answer that is no refusal. Files are named from the lab's folder.
pub fn curl(lab: &Lab, words: &str) -> Result<String, String> {
    let mut command = lab.command("curl");
    command.current_dir(lab.folder()).args(["-q", "--silent", "--show-error", "--fail-with-body", "--max-time", "10"]);
    output_of(command.args(words.split_whitespace()))
}
