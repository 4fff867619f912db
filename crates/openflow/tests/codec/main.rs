//! The codec, held to other people's bytes and other people's decoders.
#![cfg(test)]

mod capture;
mod examples;
mod ofctl;
mod properties;
mod rules;
mod ryu;

use std::path::{Path, PathBuf};
use std::process::Command;

use flowpick_lab::skip;

fn shared_data(name: &str) -> Option<PathBuf> {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/data/openflow").join(name);
    if !path.exists() {
        skip(format!("../shared/data/openflow/{name} is absent"));
        return None;
    }
    Some(path)
}

/// What a tool printed, or `None` if it is not installed.
fn run(command: &mut Command) -> Option<String> {
    let output = command.output().inspect_err(|error| skip(format!("{:?}: {error}", command.get_program()))).ok()?;
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    Some(String::from_utf8_lossy(&output.stdout).into_owned())
}

fn from_hex(text: &str) -> Vec<u8> {
    let digits: Vec<u8> = text.chars().filter_map(|digit| digit.to_digit(16)).map(|digit| digit as u8).collect();
    digits.chunks(2).map(|pair| pair[0] << 4 | pair[1]).collect()
}
