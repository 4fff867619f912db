use std::io::{self, Read};

use flowpick_packet::{Capture, LinkType, UnknownLink};

use crate::fixtures::{MICROS, ORDERS, Order, both_formats, frame, gzip, times_and_lengths, tshark};

#[test]
fn pcap_is_read_in_both_byte_orders_and_resolutions() {
    for order in ORDERS {
        for (magic, time) in [(MICROS, 7_000_005_000), (0xa1b2_3c4d, 7_000_000_005)] {
            let file = [order.pcap(magic, 1), order.record(7, 5, &frame(54), 1514)].concat();
            assert_eq!(times_and_lengths(&*file), [(time, 1514)]);
        }
        let modified = [order.pcap(0xa1b2_cd34, 1), order.words(&[7, 5, 54, 1514, 0, 0]), frame(54)].concat();
        assert_eq!(times_and_lengths(&*modified), [(7_000_005_000, 1514)]);
    }
}

#[test]
fn records_that_bend_the_rules_are_read() {
    let order = Order::Little;
    let over_snap_length = order.record(0, 0, &frame(300), 300);
    let (no_length, overflowing_ticks) =
        (order.record(0, 0, &frame(80), 0), order.record(1, 1_500_000, &frame(60), 60));
    let file = [order.pcap(MICROS, 1), over_snap_length, no_length, overflowing_ticks].concat();
    assert_eq!(times_and_lengths(&*file), [(0, 300), (0, 80), (2_500_000_000, 60)]);
}

#[test]
fn an_fcs_that_the_file_declares_is_not_counted() {
    for order in ORDERS {
        let pcap = [order.pcap(MICROS, 0x2400_0001), order.record(0, 0, &frame(64), 64)].concat();
        assert_eq!(times_and_lengths(&*pcap), [(0, 60)]);
        let flags = order.option(2, &order.words(&[4 << 5]));
        for (interface, packet) in
            [(order.option(13, &[32]), vec![]), (order.option(13, &[4]), vec![]), (vec![], flags)]
        {
            let file = [order.section(), order.interface(1, &interface), order.packet(0, 0, &frame(65), &packet)];
            assert_eq!(times_and_lengths(&*file.concat()), [(0, 61)]);
        }
    }
}

#[test]
fn each_pcapng_interface_has_its_own_clock() {
    for order in ORDERS {
        let resolution = |power| order.option(9, &[power]);
        let offset = |seconds: i64| order.option(14, &order.number(seconds as u64, 8));
        let clocks = [
            (vec![], 1_700_000_000_000_001, 1_700_000_000_000_001_000),
            (resolution(9), 1_700_000_000_000_000_001, 1_700_000_000_000_000_001),
            (resolution(12), 5_000, 5),
            (resolution(0x80 | 10), 1536, 1_500_000_000),
            ([order.option(2, b"eth"), resolution(3), offset(100)].concat(), 1, 100_001_000_000),
            (offset(-1), 3_000_000, 2_000_000_000),
            (offset(-9), 0, 0),
            (resolution(0), u64::MAX, u64::MAX),
        ];
        let mut file = order.section();
        file.extend(clocks.iter().flat_map(|(options, ..)| order.interface(1, options)));
        file.extend((0..).zip(&clocks).flat_map(|(id, (_, ticks, _))| order.packet(id, *ticks, &frame(60), &[])));
        assert_eq!(times_and_lengths(&*file), clocks.map(|(.., time)| (time, 60)));
    }
}

#[test]
fn sections_links_and_kinds_of_block_mix_in_one_file() {
    let (little, big) = (Order::Little, Order::Big);
    let file = [
        little.section(),
        little.interface(1, &[]),
        little.interface(101, &[]),
        little.packet(1, 1, &frame(75)[14..], &[]),
        little.block(0x7777, &[&vec![0; 300_000]]),
        little.block(3, &[&little.words(&[1514]), &frame(1514)[..62]]),
        big.section(),
        big.interface(101, &[]),
        big.interface(1, &[]),
        big.block(2, &[&big.pair(1, 9), &big.words(&[0, 2, 60, 900]), &frame(60)]),
        big.packet(0, 3, &frame(64)[14..], &[]),
    ]
    .concat();
    assert_eq!(times_and_lengths(&*file), [(1000, 61), (1000, 1514), (2000, 900), (3000, 50)]);
    let Some(lines) = tshark(&file, &[], &["frame.len"]) else { return };
    assert_eq!(lines, ["61", "1514", "900", "50"]);
}

#[test]
fn an_unknown_link_among_known_ones_is_skipped_and_reported() {
    let order = Order::Little;
    let mut file =
        [order.section(), order.interface(147, &[]), order.interface(1, &[]), order.interface(253, &[])].concat();
    file.extend([0, 1, 0, 2].iter().flat_map(|interface| order.packet(*interface, 0, &frame(60), &[])));
    let mut capture = Capture::new(&*file).unwrap();
    let keyed: Vec<bool> = capture.by_ref().map(|packet| packet.unwrap().1.key.is_some()).collect();
    assert_eq!(keyed, [false, true, false, false]);
    assert_eq!(capture.unknown_links(), [UnknownLink { link: LinkType(147), packets: 2 }]);
}

/// A pipe at its worst: a byte at a time, with a signal before each.
struct Trickle<'a>(&'a [u8], bool);

impl Read for Trickle<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.1 = !self.1;
        if self.1 { Err(io::ErrorKind::Interrupted.into()) } else { (&mut self.0).take(1).read(buffer) }
    }
}

#[test]
fn gzip_of_several_members_and_slow_pipes_change_nothing() {
    let expected: Vec<_> = (0..2000).map(|index| (index * 1000, 100)).collect();
    for (file, ..) in both_formats(2000) {
        let members: Vec<u8> = [&file[..2], &file[2..999], &[], &file[999..]].into_iter().flat_map(gzip).collect();
        for bytes in [&file, &members] {
            assert_eq!(times_and_lengths(&bytes[..]), expected);
            assert_eq!(times_and_lengths(Trickle(bytes, false)), expected);
        }
    }
}

#[test]
fn progress_runs_up_to_the_size_of_the_file() {
    let [(plain, ..), _] = both_formats(50_000);
    for file in [gzip(&plain), plain] {
        let mut capture = Capture::new(&*file).unwrap();
        assert!(capture.bytes_read() < file.len() as u64 / 4);
        assert_eq!(capture.by_ref().count(), 50_000);
        assert_eq!(capture.bytes_read(), file.len() as u64);
    }
}
