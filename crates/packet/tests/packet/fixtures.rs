//! Packets and files for the other tests, laid out from the formats' specifications.

use std::io::{ErrorKind, Read, Write};
use std::process::{Command, Stdio};

use flate2::Compression;
use flate2::write::GzEncoder;
use flowpick_detect::{FlowKey, Timestamp};
use flowpick_packet::{Capture, CaptureError, FrameBuilder, Headers};

pub(crate) fn v4(proto: u8) -> FlowKey {
    FlowKey::new([198, 18, 0, 1].into(), [198, 19, 0, 2].into(), proto, 40_000, 50_000)
}

pub(crate) fn v6(proto: u8) -> FlowKey {
    FlowKey::new("2001:db8::1".parse().unwrap(), "2001:db8::2".parse().unwrap(), proto, 40_000, 50_000)
}

pub(crate) fn portless(key: FlowKey) -> FlowKey {
    FlowKey { sport: 0, dport: 0, ..key }
}

/// A UDP frame of this length.
pub(crate) fn frame(length: usize) -> Vec<u8> {
    FrameBuilder::new(v4(17)).length(length).build()
}

pub(crate) fn hex(text: &str) -> Vec<u8> {
    let digits = text.replace(' ', "");
    (0..digits.len()).step_by(2).map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap()).collect()
}

pub(crate) fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// All the packets of a capture, and the error that ended it.
pub(crate) fn read(file: impl Read) -> (Vec<(Timestamp, Headers)>, Option<CaptureError>) {
    let mut packets = Vec::new();
    let result =
        Capture::new(file).and_then(|mut capture| capture.try_for_each(|packet| packet.map(|p| packets.push(p))));
    (packets, result.err())
}

/// Each packet's time and length, from a capture that must be sound and hold only IP.
pub(crate) fn times_and_lengths(file: impl Read) -> Vec<(u64, u32)> {
    let (packets, error) = read(file);
    assert!(error.is_none(), "{error:?}");
    assert!(packets.iter().all(|(_, headers)| headers.key.is_some()));
    packets.iter().map(|(time, headers)| (time.0, headers.length)).collect()
}

/// A line of these fields for each packet, or `None` if tshark is not installed.
pub(crate) fn tshark(file: &[u8], settings: &[&str], fields: &[&str]) -> Option<Vec<String>> {
    let mut command = Command::new("tshark");
    command.args(["-n", "-r", "-", "-T", "fields", "-E", "occurrence=f"]);
    command.args(settings.iter().flat_map(|setting| ["-o", setting]));
    command.args(fields.iter().flat_map(|field| ["-e", field]));
    let text = run_tshark(command, file)?;
    Some(text.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect())
}

/// Every field of every packet, as XML.
pub(crate) fn tshark_pdml(path: &std::path::Path) -> Option<String> {
    let mut command = Command::new("tshark");
    command.args(["-n", "-r", "-", "-T", "pdml"]);
    run_tshark(command, &std::fs::read(path).unwrap())
}

fn run_tshark(mut command: Command, file: &[u8]) -> Option<String> {
    let mut child = match command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn() {
        Err(error) if error.kind() == ErrorKind::NotFound => {
            flowpick_lab::skip("tshark is not installed");
            return None;
        }
        child => child.unwrap(),
    };
    let mut stdin = child.stdin.take().unwrap();
    let output = std::thread::scope(|scope| {
        scope.spawn(move || stdin.write_all(file));
        child.wait_with_output().unwrap()
    });
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    Some(String::from_utf8(output.stdout).unwrap())
}

/// Writes the parts of capture files in one byte order.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Order {
    Little,
    Big,
}

pub(crate) const ORDERS: [Order; 2] = [Order::Little, Order::Big];
pub(crate) const MICROS: u32 = 0xa1b2_c3d4;

impl Order {
    pub(crate) fn number(self, value: u64, size: usize) -> Vec<u8> {
        if self == Self::Big { value.to_be_bytes()[8 - size..].to_vec() } else { value.to_le_bytes()[..size].to_vec() }
    }

    pub(crate) fn words(self, words: &[u32]) -> Vec<u8> {
        words.iter().flat_map(|word| self.number((*word).into(), 4)).collect()
    }

    pub(crate) fn pair(self, first: u16, second: u16) -> Vec<u8> {
        [self.number(first.into(), 2), self.number(second.into(), 2)].concat()
    }

    pub(crate) fn pcap(self, magic: u32, link: u32) -> Vec<u8> {
        [self.words(&[magic]), self.pair(2, 4), self.words(&[0, 0, 200, link])].concat()
    }

    pub(crate) fn record(self, seconds: u32, ticks: u32, data: &[u8], length: u32) -> Vec<u8> {
        [&self.words(&[seconds, ticks, data.len() as u32, length]), data].concat()
    }

    pub(crate) fn block(self, kind: u32, parts: &[&[u8]]) -> Vec<u8> {
        let body: Vec<u8> = parts.iter().flat_map(|part| padded(part)).collect();
        let length = body.len() as u32 + 12;
        [self.words(&[kind, length]), body, self.words(&[length])].concat()
    }

    pub(crate) fn option(self, code: u16, value: &[u8]) -> Vec<u8> {
        [self.pair(code, value.len() as u16), padded(value)].concat()
    }

    pub(crate) fn section(self) -> Vec<u8> {
        self.block(0x0a0d_0d0a, &[&self.words(&[0x1a2b_3c4d]), &self.pair(1, 0), &[0xff; 8]])
    }

    pub(crate) fn interface(self, link: u16, options: &[u8]) -> Vec<u8> {
        self.block(1, &[&self.pair(link, 0), &self.words(&[62]), options])
    }

    pub(crate) fn packet(self, interface: u32, ticks: u64, data: &[u8], options: &[u8]) -> Vec<u8> {
        let length = data.len() as u32;
        self.block(6, &[&self.words(&[interface, (ticks >> 32) as u32, ticks as u32, length, length]), data, options])
    }
}

fn padded(bytes: &[u8]) -> Vec<u8> {
    [bytes, &[0; 3][..bytes.len().next_multiple_of(4) - bytes.len()]].concat()
}

/// A pcap and a pcapng file of 100-byte frames, each with the size of its header and of its records.
pub(crate) fn both_formats(packets: u32) -> [(Vec<u8>, usize, usize); 2] {
    let (order, frame) = (Order::Little, frame(100));
    let (mut pcap, mut pcapng) = (order.pcap(MICROS, 1), [order.section(), order.interface(1, &[])].concat());
    for index in 0..packets {
        pcap.extend(order.record(0, index, &frame, 100));
        pcapng.extend(order.packet(0, index.into(), &frame, &[]));
    }
    [(pcap, 24, 116), (pcapng, 48, 132)]
}
