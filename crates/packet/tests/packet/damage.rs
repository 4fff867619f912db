use flowpick_packet::{Capture, CaptureError, Fault};

use crate::fixtures::{MICROS, Order, both_formats, frame, gzip, hex, read};

fn message(file: &[u8]) -> String {
    let error = read(file).1.unwrap();
    format!("{error}; {}", error.help().unwrap_or_default())
}

#[test]
fn what_is_no_capture_is_named() {
    let order = Order::Little;
    let only_wireless = [order.section(), order.interface(127, &[]), order.packet(0, 0, &frame(60), &[])].concat();
    for (file, words) in [
        (vec![], "is empty"),
        (gzip(&[]), "is empty"),
        (b"12:00:00.1 IP a > b: UDP\r\n".to_vec(), "text file"),
        (b"x\n".to_vec(), "text file"),
        (b"\n\r\r\nsome text that starts as pcapng does".to_vec(), "no byte-order mark"),
        (gzip("Größe €".repeat(20).as_bytes()), "text file"),
        (hex("28b52ffd 0400"), "zstd -dc FILE | flowpick replay -"),
        (hex("fd377a585a00"), "xz -dc"),
        (b"BZh91AY&SY".to_vec(), "bzip2 -dc"),
        (gzip(&gzip(b"twice")), "gzip -dc"),
        (hex("7f454c46 0201"), "starts with the bytes [7f, 45, 4c, 46]"),
        (order.pcap(MICROS, 1)[..10].to_vec(), "header cannot be read: the file is cut short"),
        (order.pcap(MICROS, 9999), "unknown link type 9999"),
        (only_wireless, "unknown link type 127 (802.11)"),
    ] {
        assert!(message(&file).contains(words), "{:?} lacks {words:?}", message(&file));
    }
}

#[test]
fn a_path_that_is_no_file_is_named() {
    for (path, words) in [("no/such.pcap", "\"no/such.pcap\": No such file"), ("src", "\"src\": is a directory")] {
        let error = Capture::open(path).unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
}

#[test]
fn a_capture_cut_anywhere_gives_the_whole_packets_and_the_place() {
    for (file, header, record) in both_formats(3) {
        for cut in header..=file.len() {
            let whole = (cut - header) / record;
            let start = header + whole * record;
            let (packets, error) = read(&file[..cut]);
            assert_eq!(packets.len(), whole);
            let expected =
                format!("the capture breaks off at packet {}, byte offset {start}: the file is cut short", whole + 1);
            assert_eq!(error.map(|error| error.to_string()), (cut > start).then_some(expected));
        }
    }
}

#[test]
fn a_cut_inside_gzip_gives_all_that_was_written_before_it() {
    use std::io::Write;
    for (file, header, record) in both_formats(5000) {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
        encoder.write_all(&file[..header + 4321 * record + 50]).unwrap();
        encoder.flush().unwrap();
        let without_trailer = gzip(&file).split_last_chunk::<8>().unwrap().0.to_vec();
        for (bytes, whole) in [(encoder.get_ref(), 4321), (&without_trailer, 5000)] {
            let (packets, error) = read(&bytes[..]);
            assert_eq!(packets.len(), whole);
            let Some(CaptureError::Broken { packet, offset, fault: Fault::CutShort }) = error else {
                panic!("{error:?}")
            };
            assert_eq!((packet as usize, offset as usize), (whole + 1, header + whole * record));
        }
    }
}

#[test]
fn a_damaged_record_ends_the_capture_after_all_before_it() {
    let [pcap, pcapng] = both_formats(4);
    for ((file, header, record), field, value, words) in [
        (&pcap, 8, 0xffff_fff0, "absurd length of 4294967280 bytes"),
        (&pcap, 8, 201, "absurd length of 201 bytes"),
        (&pcap, 12, 0x7fff_ffff, "absurd length of 2147483647 bytes"),
        (&pcapng, 4, 0, "absurd length of 0 bytes"),
        (&pcapng, 4, 0x4000_0000, "absurd length of 1073741824 bytes"),
        (&pcapng, 20, 101, "absurd length of 101 bytes"),
        (&pcapng, 8, 3, "names interface 3"),
        (&pcapng, 128, 64, "lengths of a block differ (132 and 64 bytes)"),
    ] {
        let (mut file, start) = (file.clone(), header + 2 * record);
        file[start + field..][..4].copy_from_slice(&u32::to_le_bytes(value));
        let items: Vec<_> = Capture::new(&*file).unwrap().collect();
        let [Ok(_), Ok(_), Err(error)] = &items[..] else { panic!("{items:?}") };
        let text = error.to_string();
        assert!(text.contains(&format!("packet 3, byte offset {start}:")) && text.contains(words), "{text}");
    }
}
