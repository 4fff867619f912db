//! No input makes a reader panic or run on. Random bytes seldom get past a magic number, so sound input is damaged.

use flowpick_packet::{Headers, IpfixDecoder, LinkType};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};

use crate::fixtures::{Order, both_formats, frame, gzip, read};
use crate::headers::{CHAIN, encapsulated, with_extensions};

fn damaged(sound: Vec<Vec<u8>>) -> impl Strategy<Value = Vec<u8>> {
    let byte = prop_oneof![any::<u8>(), Just(0), Just(0xff)];
    (select(sound), vec((any::<Index>(), byte), 0..6), any::<Option<Index>>()).prop_map(|(mut bytes, changes, cut)| {
        for (place, byte) in changes {
            *place.get_mut(&mut bytes) = byte;
        }
        bytes.truncate(cut.map_or(usize::MAX, |cut| cut.index(bytes.len())));
        bytes
    })
}

fn frames() -> Vec<Vec<u8>> {
    encapsulated().into_iter().map(|(.., frame)| frame).chain([with_extensions(0, CHAIN)]).collect()
}

fn files() -> Vec<Vec<u8>> {
    let order = Order::Big;
    let options = [order.option(9, &[9]), order.option(13, &[4]), order.option(14, &[0x7f; 8])].concat();
    let simple = order.block(3, &[&order.words(&[42]), &frame(42)]);
    let packet = order.packet(0, u64::MAX, &frame(43), &order.option(2, &[0; 4]));
    let [(pcap, ..), (pcapng, ..)] = both_formats(2);
    vec![gzip(&pcap), pcap, pcapng, [order.section(), order.interface(1, &options), simple, packet].concat()]
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 5000, failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_frame_on_any_link_gives_headers_that_can_be_sent_on(frame in damaged(frames()), length: u32) {
        for link in 0..300 {
            let headers = Headers::parse(LinkType(link), &frame, length);
            if headers.key.is_some() {
                let again = Headers::parse(LinkType::ETHERNET, &headers.first_bytes(), length);
                prop_assert_eq!((again.key, again.vlan, again.length), (headers.key, headers.vlan, length));
            }
        }
    }

    #[test]
    fn any_file_ends_in_a_bounded_number_of_bounded_packets(file in damaged(files())) {
        let (packets, _) = read(&*file);
        prop_assert!(packets.len() <= file.len());
        prop_assert!(packets.iter().all(|(_, headers)| headers.length <= 1 << 20));
    }

    #[test]
    fn any_datagrams_are_accounted_for(datagrams in vec(damaged(vec![crate::ipfix::template_and_data()]), 1..5)) {
        let (mut decoder, mut samples) = (IpfixDecoder::new(), 0);
        for datagram in &datagrams {
            decoder.decode(datagram, |_| samples += 1);
        }
        prop_assert_eq!((decoder.counters().datagrams, decoder.counters().samples), (datagrams.len() as u64, samples));
    }
}
