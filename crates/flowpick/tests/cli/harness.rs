//! Runs the binary, and builds captures for it.

use std::io::Write;
use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use flowpick_detect::{FlowKey, Timestamp};
use flowpick_packet::{FrameBuilder, LinkType, PcapWriter};
use serde_json::Value;

pub(crate) const BINARY: &str = env!("CARGO_BIN_EXE_flowpick");
/// A multiple of the default window, in milliseconds.
pub(crate) const START: u64 = 1_700_000_000_000;

#[derive(Debug)]
pub(crate) struct Outcome {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Outcome {
    /// Its views and its summary.
    #[track_caller]
    pub(crate) fn replayed(&self) -> (Vec<Value>, Value) {
        let mut lines: Vec<Value> = self.stdout.lines().map(|line| line.parse().expect("a line of JSON")).collect();
        let summary = lines.pop().filter(|last| last["type"] == "summary");
        (lines, summary.unwrap_or_else(|| panic!("no summary: {self:?}")))
    }

    #[track_caller]
    pub(crate) fn succeeded(self) -> Self {
        assert_eq!(self.code, Some(0), "{}", self.stderr);
        self
    }

    #[track_caller]
    pub(crate) fn assert_failed(&self, code: i32, parts: &[&str]) {
        let says_all = self.stderr.contains("error: ") && parts.iter().all(|part| self.stderr.contains(part));
        assert!(self.code == Some(code) && says_all, "expected status {code} and {parts:?}: {self:?}");
    }
}

/// In the repository's root, and free of the settings in the developer's environment.
pub(crate) fn command(words: &str) -> Command {
    let mut command = Command::new(BINARY);
    command.env_clear().current_dir(repository()).args(words.split_whitespace());
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

pub(crate) fn finish(command: &mut Command, input: &[u8]) -> Outcome {
    let mut child = command.spawn().expect("the binary starts");
    let mut stdin = child.stdin.take().expect("a pipe");
    let output = std::thread::scope(|scope| {
        // A command that refuses its input may close the pipe early.
        scope.spawn(move || stdin.write_all(input));
        child.wait_with_output().expect("the binary ends")
    });
    let text = |bytes| String::from_utf8(bytes).expect("UTF-8");
    Outcome { code: output.status.code(), stdout: text(output.stdout), stderr: text(output.stderr) }
}

pub(crate) fn flowpick(words: &str, input: &[u8]) -> Outcome {
    finish(&mut command(words), input)
}

pub(crate) fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
}

/// A UDP flow from 198.18.0.0 plus `number`.
pub(crate) fn key(number: u16) -> FlowKey {
    let [high, low] = number.to_be_bytes();
    FlowKey::new(Ipv4Addr::new(198, 18, high, low).into(), Ipv4Addr::new(198, 19, 0, 1).into(), FlowKey::UDP, 4000, 53)
}

/// A pcap file of packets, each a time in milliseconds, a flow's number and a length.
pub(crate) fn pcap(packets: impl IntoIterator<Item = (u64, u16, usize)>) -> Vec<u8> {
    let mut writer = PcapWriter::new(Vec::new(), LinkType::ETHERNET).expect("memory to write to");
    for ((millis, flow, length), id) in packets.into_iter().zip((0..=u16::MAX).cycle()) {
        let frame = FrameBuilder::new(key(flow)).length(length).id(id).build();
        writer.write(Timestamp::from_millis(millis), &frame[..60], length as u32).expect("memory to write to");
    }
    writer.into_inner()
}

/// Two thousand packets a second: a fifth in flow 1, of 1000 bytes, and the rest in 500 small flows, of 100 bytes.
pub(crate) fn one_elephant(packets: u64) -> Vec<u8> {
    pcap(
        (0..packets)
            .map(|n| if n % 5 == 0 { (START + n / 2, 1, 1000) } else { (START + n / 2, 2 + (n % 625) as u16, 100) }),
    )
}
