use flowpick_detect::FlowKey;
use flowpick_packet::{FrameBuilder, Headers, LinkType};

use crate::fixtures::{Order, hex, portless, tshark, v4, v6};

/// tshark takes a pseudowire for Ethernet only if its addresses are registered ones, as these for documentation are.
const MACS: &str = "00005e005302 00005e005301";

/// A link type, and what comes before the IP header. `M` stands for two MAC addresses, `T` for the EtherType of the
/// IP version, `P` for its PPP protocol, `F` for its address family on macOS, and `L` for PPPoE's length.
const ENCAPSULATIONS: &[(u16, &str)] = &[
    (1, "M T"),
    (1, "M 8100 000a T"),
    (1, "M 88a8 000a 8100 000b T"),
    (1, "M 9100 000a 8100 000b 8100 000c T"),
    (1, "M 0100 aaaa03 000000 T"),
    (1, "M 8100 000a 0100 aaaa03 0000f8 T"),
    (1, "M 8847 00010140"),
    (1, "M 8100 000a 8848 00010040 00011140"),
    (1, "M 8847 00010140 00000000 M T"),
    (1, "M 8847 00010140 00000000 M 8100 000a T"),
    (1, "M 8864 1100 0001 L 00P"),
    (1, "M 8100 000a 8864 1100 0001 L 00P"),
    (1, "M 88e7 00000001 M T"),
    (1, "M 8926 00000000 T"),
    (1, "M 893f 000000000000 T"),
    (0, "F 000000"),
    (0, "000000 F"),
    (0, "0000 T"),
    (0, "0f00 T"),
    (0, "ff03 00P"),
    (108, "000000 F"),
    (9, "ff03 00P"),
    (9, "P"),
    (9, "ff03 0281 00010140"),
    (50, "ff03 00P"),
    (50, "0f00 T"),
    (51, "1100 0001 L 00P"),
    (104, "0f00 T"),
    (100, "aaaa03 000000 T"),
    (101, ""),
    (113, "0000 0001 0006 0200000000010000 T"),
    (113, "0000 0001 0006 0200000000010000 8100 000a T"),
    (113, "0000 0001 0006 0200000000010000 0004 aaaa03 000000 T"),
    (276, "T 0000 00000002 0001 00 06 0200000000010000"),
];

fn packet(key: FlowKey) -> Vec<u8> {
    FrameBuilder::new(key).length(114).build().split_off(14)
}

fn wrap(front: &str, key: FlowKey) -> Vec<u8> {
    let [ethertype, ppp, family] = if key.src_addr().is_ipv4() { ["0800", "21", "02"] } else { ["86dd", "57", "1e"] };
    let front = front.replace('M', MACS).replace('T', ethertype).replace('P', ppp).replace('F', family);
    [hex(&front.replace('L', "0066")), packet(key)].concat()
}

pub(crate) fn encapsulated() -> Vec<(u16, FlowKey, Vec<u8>)> {
    let both = |&(link, front): &(u16, &str)| [v4(6), v6(6)].map(|key| (link, key, wrap(front, key)));
    let single = [(228, v4(6), packet(v4(6))), (229, v6(6), packet(v6(6)))];
    ENCAPSULATIONS.iter().flat_map(both).chain(single).collect()
}

#[test]
fn ip_is_found_under_every_encapsulation() {
    for (link, key, frame) in encapsulated() {
        assert_eq!(Headers::parse(LinkType(link), &frame, frame.len() as u32).key, Some(key), "{link} {frame:02x?}");
    }
}

#[test]
fn tshark_finds_the_same_flows_under_those_encapsulations() {
    let (order, cases) = (Order::Little, encapsulated());
    let mut file = order.section();
    for (index, (link, _, frame)) in (0..).zip(&cases) {
        file.extend([order.interface(*link, &[]), order.packet(index, 0, frame, &[])].concat());
    }
    let Some(lines) = tshark(&file, &[], &["ip.src", "ipv6.src", "tcp.dstport"]) else { return };
    assert_eq!(lines.len(), cases.len());
    for (line, (link, key, frame)) in lines.iter().zip(cases) {
        assert_eq!(*line, format!("{} 50000", key.src_addr()), "{link} {frame:02x?}");
    }
}

#[test]
fn a_pseudowire_without_a_control_word_is_found_whatever_its_addresses_start_with() {
    for mac in ["001122334455", "45aabbccddee", "6c1122334455", "f01122334455"] {
        let frame = wrap(&format!("M 8847 00010140 {mac} 020000000001 T"), v4(17));
        assert_eq!(Headers::of_ethernet(&frame).key, Some(v4(17)), "{mac}");
    }
}

#[test]
fn frames_without_ip_have_a_length_and_no_key() {
    let fronts = ["M 0806", "M 88cc", "M 0026 424203", "M 0100 aaaa03 00000c T", "M 8863", "M 8864 1100 0001 L c021"];
    for frame in fronts.map(|front| wrap(front, v4(17))) {
        assert_eq!(Headers::of_ethernet(&frame), Headers { length: frame.len() as u32, ..Headers::default() });
    }
    let netlink = wrap("0000 0338 0000 0000000000000000 T", v4(17));
    assert_eq!([113, 253].map(|link| Headers::parse(LinkType(link), &netlink, 116).key), [None, None]);
}

#[test]
fn only_the_outer_tag_is_reported() {
    let vlan = |front| Headers::of_ethernet(&wrap(front, v4(17))).vlan;
    assert_eq!(vlan("M 88a8 b00a 8100 000b T"), Some(0xb00a));
    assert_eq!(vlan("M 8100 0000 0806"), Some(0));
    assert_eq!(vlan("M 8847 00010140 00000000 M 8100 000a T"), None);
}

#[test]
fn tunnels_are_keyed_by_their_outer_header() {
    let vxlan = FlowKey { dport: 4789, ..v4(17) };
    for (outer, front) in [(v4(47), "0000 T"), (v4(41), ""), (vxlan, "08000000 00000100 M T")] {
        assert_eq!(
            Headers::of_ethernet(&FrameBuilder::new(outer).payload(&wrap(front, v6(6))).build()).key,
            Some(outer)
        );
    }
}

#[test]
fn a_truncated_frame_gives_what_it_has() {
    let mut frame = wrap("M T", v4(6));
    frame[50..52].copy_from_slice(&[0x12, 0x34]);
    let cut = |size: usize| Headers::parse(LinkType::ETHERNET, &frame[..size], 1514);
    assert_eq!(cut(52), Headers { checksum: Some(0x1234), ..Headers::new(v4(6), 1514) });
    assert_eq!(cut(38), Headers::new(v4(6), 1514));
    assert_eq!(cut(37), Headers::new(portless(v4(6)), 1514));
    assert_eq!(cut(33), Headers { length: 1514, ..Headers::default() });
}

#[test]
fn an_ip_length_of_zero_from_offloading_is_ignored() {
    for (key, field) in [(v4(6), 16), (v6(6), 18)] {
        let mut frame = wrap("M T", key);
        frame[field..field + 2].fill(0);
        let headers = Headers::parse(LinkType::ETHERNET, &frame, 70_000);
        assert_eq!((headers.key, headers.length), (Some(key), 70_000));
    }
}

#[test]
fn ipv4_options_are_passed_over() {
    let mut frame = wrap("M T", v4(132));
    frame[14] = 0x47;
    frame.splice(34..34, [1; 8]);
    assert_eq!(Headers::of_ethernet(&frame).key, Some(v4(132)));
}

/// A UDP packet with these extension headers, the first of which is of type `first`.
pub(crate) fn with_extensions(first: u8, extensions: &str) -> Vec<u8> {
    let (mut frame, extensions) = (wrap("M T", v6(17)), hex(extensions));
    (frame[19], frame[20]) = (frame[19] + extensions.len() as u8, first);
    frame.splice(54..54, extensions);
    frame
}

/// Hop-by-hop, routing, an atomic fragment header, authentication, and destination options.
pub(crate) const CHAIN: &str =
    "2b00010400000000 2c01fd00000000000000000000000000 3300000000000001 3c0100000000000100000001 1100010400000000";

#[test]
fn ipv6_extension_headers_are_walked() {
    let headers = Headers::of_ethernet(&with_extensions(0, CHAIN));
    assert_eq!((headers.key, headers.fragment), (Some(v6(17)), false));
}

#[test]
fn a_later_ipv6_fragment_has_its_fragment_headers_protocol() {
    let key = |extensions| Headers::of_ethernet(&with_extensions(44, extensions)).key;
    assert_eq!(key("3c00000100000001 1100010400000000"), Some(portless(v6(17))));
    assert_eq!(key("3c00010000000001 1100010400000000"), Some(v6(60)));
}

#[test]
fn every_fragment_has_ports_zero() {
    for key in [v4(17), v6(17), v4(6), v6(132)] {
        let fragments = FrameBuilder::new(key).payload(&[7; 4000]).fragments(1514);
        assert_eq!(fragments.len(), 3);
        for frame in fragments {
            let expected = Headers { fragment: true, ..Headers::new(portless(key), frame.len() as u32) };
            assert_eq!(Headers::of_ethernet(&frame), expected);
        }
    }
}
