//! Other people's captures, against counts made with tshark.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use flowpick_detect::FlowKey;
use flowpick_packet::Capture;

use crate::fixtures::{read, tshark};

pub(crate) fn data() -> Option<PathBuf> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/data");
    if !folder.is_dir() {
        flowpick_lab::skip("../shared/data is absent");
        return None;
    }
    Some(folder)
}

/// Packets, IP packets, their bytes, address pairs, and the largest pair with its bytes.
fn figures(path: &Path) -> String {
    let (mut packets, mut ip_packets, mut pairs) = (0, 0, HashMap::<_, u64>::new());
    let mut capture = Capture::open(path).unwrap();
    for packet in &mut capture {
        let (_, headers) = packet.unwrap();
        packets += 1;
        if let Some(key) = headers.key {
            ip_packets += 1;
            *pairs.entry((key.src_addr(), key.dst_addr())).or_default() += u64::from(headers.length);
        }
    }
    assert_eq!(Some(capture.bytes_read()), capture.size());
    assert_eq!(capture.unknown_links(), []);
    let top = pairs.iter().max_by_key(|(_, bytes)| **bytes);
    let top = top.map_or("- - 0".to_owned(), |((src, dst), bytes)| format!("{src} {dst} {bytes}"));
    format!("{packets} {ip_packets} {} {} {top}", pairs.values().sum::<u64>(), pairs.len())
}

#[test]
fn every_small_capture_gives_tsharks_counts() {
    let Some(folder) = data().map(|data| data.join("captures")) else { return };
    let table = std::fs::read_to_string(folder.join("expected.tsv")).unwrap();
    let rows: Vec<_> = table.lines().skip(1).map(|row| row.split_once('\t').unwrap()).collect();
    assert!(!rows.is_empty());
    for (file, expected) in rows {
        assert_eq!(figures(&folder.join(file)), expected.replace('\t', " "), "{file}");
    }
}

#[test]
fn the_data_centre_capture_gives_its_known_figures() {
    let Some(data) = data() else { return };
    let expected = "490000 445031 224169596 2358 198.18.0.108 198.18.0.38 10326829";
    assert_eq!(figures(&data.join("datacentre.pcap.gz")), expected);
}

#[test]
fn each_packets_time_ports_and_checksum_are_tsharks() {
    let Some(folder) = data().map(|data| data.join("captures")) else { return };
    let fields = "frame.time_epoch udp.port udp.dstport udp.checksum tcp.port tcp.dstport tcp.checksum";
    let files = "pcap_le_nsec_sll.pcap pcapng_many_interfaces.pcapng raw_ip.pcap tso_kerberos.pcapng vlan.pcap";
    for name in files.split(' ') {
        let file = std::fs::read(folder.join(name)).unwrap();
        let Some(lines) = tshark(&file, &[], &fields.split(' ').collect::<Vec<_>>()) else { return };
        let (packets, _) = read(&*file);
        assert_eq!(packets.len(), lines.len());
        for ((time, headers), line) in packets.into_iter().zip(lines) {
            let time = format!("{}.{:09}", time.0 / 1_000_000_000, time.0 % 1_000_000_000);
            match headers.key {
                Some(key @ FlowKey { proto: FlowKey::TCP | FlowKey::UDP, .. }) if !headers.fragment => {
                    assert_eq!(line, format!("{time} {} {} {:#06x}", key.sport, key.dport, headers.checksum.unwrap()));
                }
                _ => assert!(line.starts_with(&time), "{name}: {line} at {time}"),
            }
        }
    }
}
