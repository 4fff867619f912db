use std::io::{self, Write};

use flowpick_detect::Timestamp;
use flowpick_packet::{FrameBuilder, Headers, LinkType, PcapWriter};

use crate::fixtures::{frame, portless, tshark, v4, v6};

const VERIFY: [&str; 4] =
    ["ip.check_checksum:TRUE", "tcp.check_checksum:TRUE", "udp.check_checksum:TRUE", "sctp.checksum:CRC-32C"];

fn pcap(frames: impl IntoIterator<Item = Vec<u8>>) -> Vec<u8> {
    let mut writer = PcapWriter::new(Vec::new(), LinkType::ETHERNET).unwrap();
    for frame in frames {
        writer.write(Timestamp(0), &frame, frame.len() as u32).unwrap();
    }
    writer.into_inner()
}

#[test]
fn tshark_finds_every_length_and_checksum_right() {
    let keys = [v4(6), v4(17), v4(132), v4(1), v6(6), v6(17), v6(132), v6(58)];
    let cases: Vec<_> = keys.into_iter().flat_map(|key| [(key, 101), (key, 1518)]).collect();
    let frames =
        cases.iter().map(|(key, length)| FrameBuilder::new(*key).vlan(7).payload(b"abc").length(*length).build());
    let statuses = ["ip", "tcp", "udp", "sctp", "icmp", "icmpv6"].map(|layer| format!("{layer}.checksum.status"));
    let mut fields = vec!["frame.len", "vlan.id", "ip.len", "ipv6.plen"];
    fields.extend(statuses.iter().map(String::as_str));
    let Some(lines) = tshark(&pcap(frames), &VERIFY, &fields) else { return };
    let expected = cases.iter().map(|(key, length)| match key.src_addr().is_ipv4() {
        true => format!("{length} 7 {} 1 1", length - 18),
        false => format!("{length} 7 {} 1", length - 58),
    });
    assert_eq!(lines, expected.collect::<Vec<_>>());
}

#[test]
fn tshark_reassembles_the_fragments() {
    let frames = [v4(17), v6(17)].map(|key| FrameBuilder::new(key).payload(&[9; 2001]).id(5).fragments(1514));
    let fields = ["frame.len", "udp.length", "udp.checksum.status"];
    let Some(lines) = tshark(&pcap(frames.concat()), &VERIFY, &fields) else { return };
    assert_eq!(lines, ["1514", "563 2009 1", "1510", "623 2009 1"]);
}

#[test]
fn a_frame_is_no_shorter_than_its_headers_and_no_longer_than_ip_allows() {
    assert_eq!([0, usize::MAX].map(|length| frame(length).len()), [14 + 20 + 8, 14 + 65_535]);
}

#[test]
fn the_first_bytes_of_a_frame_read_back_as_its_headers() {
    for length in [0, 60, 1514, 200_000] {
        let mut cases = vec![Headers { length, ..Headers::default() }];
        for key in [v4(6), v6(6), v4(17), v6(17)] {
            cases.push(Headers { checksum: Some(0xbeef), ..Headers::new(key, length) });
            cases.push(Headers { fragment: true, ..Headers::new(portless(key), length) });
        }
        cases.extend([v4(1), v6(58), v4(132), v6(47), v6(60)].map(|key| Headers::new(key, length)));
        for headers in cases.iter().flat_map(|case| [None, Some(0x2005)].map(|vlan| Headers { vlan, ..*case })) {
            let bytes = headers.first_bytes();
            assert!(bytes.len() <= 78);
            assert_eq!(Headers::parse(LinkType::ETHERNET, &bytes, length), headers);
        }
    }
}

#[test]
fn tshark_reads_the_time_and_lengths_that_were_written() {
    let mut writer = PcapWriter::new(Vec::new(), LinkType::RAW).unwrap();
    writer.write(Timestamp(1_700_000_000_123_456_789), &frame(1514)[14..54], 1500).unwrap();
    let fields = ["frame.time_epoch", "frame.cap_len", "frame.len", "ip.dst"];
    let Some(lines) = tshark(&writer.into_inner(), &[], &fields) else { return };
    assert_eq!(lines, ["1700000000.123456000 40 1500 198.19.0.2"]);
}

#[test]
fn a_closed_pipe_is_reported_as_one() {
    let (reader, pipe) = io::pipe().unwrap();
    let mut writer = PcapWriter::new(&pipe, LinkType::ETHERNET).unwrap();
    drop(reader);
    // A child that another test is starting may hold the reading end for a moment.
    while (&pipe).write(&[0]).is_ok() {}
    assert_eq!(writer.write(Timestamp(0), &frame(60), 60).unwrap_err().kind(), io::ErrorKind::BrokenPipe);
}
