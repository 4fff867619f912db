//! Generated flows, and their frames. Addresses come from the ranges for benchmarks and documentation.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use etherparse::{IpFragOffset, IpNumber, Ipv4Header, Ipv6FragmentHeader, Ipv6Header, UdpHeader};
use flowpick_detect::FlowKey;

const ETHERNET_HEADER: usize = 14;
const HOP_LIMIT: u8 = 64;

/// A UDP flow whose frames all have one size.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Flow {
    number: u16,
    size: u16,
    tag: Option<u16>,
    ipv6: bool,
    fragmented: bool,
}

impl Flow {
    /// Flows with different numbers have different addresses. Number 1 is 198.18.0.1 to 198.19.0.1.
    pub fn numbered(number: u16) -> Self {
        Self { number, size: 1000, tag: None, ipv6: false, fragmented: false }
    }

    /// The length of a frame without its tag, from 80 to 1514.
    pub fn size(self, size: u16) -> Self {
        Self { size: size.clamp(80, 1514), ..self }
    }

    /// With a VLAN tag of this value: priority, drop bit and VID.
    pub fn tagged(self, tag: u16) -> Self {
        Self { tag: Some(tag), ..self }
    }

    pub fn ipv6(self) -> Self {
        Self { ipv6: true, ..self }
    }

    /// Frames are in turn the first and the last fragment of a datagram.
    pub fn fragmented(self) -> Self {
        Self { fragmented: true, ..self }
    }

    pub fn key(&self) -> FlowKey {
        let (sport, dport) = if self.fragmented { (0, 0) } else { self.ports() };
        let [src, dst]: [IpAddr; 2] = if self.ipv6 { self.v6().map(Into::into) } else { self.v4().map(Into::into) };
        FlowKey::new(src, dst, FlowKey::UDP, sport, dport)
    }

    fn v4(&self) -> [Ipv4Addr; 2] {
        let [high, low] = self.number.to_be_bytes();
        [18, 19].map(|network| Ipv4Addr::new(198, network, high, low))
    }

    fn v6(&self) -> [Ipv6Addr; 2] {
        [1, 2].map(|network| Ipv6Addr::new(0x2001, 0xdb8, network, 0, 0, 0, 0, self.number))
    }

    fn ports(&self) -> (u16, u16) {
        (40_000 + self.number % 20_000, 5001)
    }

    pub(crate) fn frame(&self, from: [u8; 6], to: [u8; 6], sequence: u32) -> Vec<u8> {
        let mut frame = [to, from].concat();
        if let Some(tag) = self.tag {
            frame.extend([0x8100, tag].map(u16::to_be_bytes).as_flattened());
        }
        frame.extend(if self.ipv6 { [0x86, 0xdd] } else { [0x08, 0x00] });

        let headers = match (self.ipv6, self.fragmented) {
            (false, _) => Ipv4Header::MIN_LEN,
            (true, false) => Ipv6Header::LEN,
            (true, true) => Ipv6Header::LEN + Ipv6FragmentHeader::LEN,
        };
        let mut length = self.size - (ETHERNET_HEADER + headers) as u16;
        if self.fragmented {
            // Offsets are in units of eight bytes.
            length -= length % 8;
        }
        let last = self.fragmented && sequence % 2 == 1;
        let offset = IpFragOffset::try_new(if last { length / 8 } else { 0 }).unwrap_or_default();
        let fragment = Ipv6FragmentHeader::new(IpNumber::UDP, offset, self.fragmented && !last, sequence / 2);
        frame.extend(if self.ipv6 {
            self.ipv6_headers(length, &fragment)
        } else {
            self.ipv4_header(length, &fragment)
        });

        let end = frame.len() + usize::from(length);
        if !last {
            let (source_port, destination_port) = self.ports();
            let length = if self.fragmented { 2 * length } else { length };
            frame.extend(UdpHeader { source_port, destination_port, length, checksum: 0 }.to_bytes());
        }
        // No two frames are alike, so a tally tells a repeated frame from a lost one.
        frame.extend(sequence.to_be_bytes());
        frame.resize(end, 0);
        frame
    }

    fn ipv4_header(&self, payload: u16, fragment: &Ipv6FragmentHeader) -> Vec<u8> {
        let [source, destination] = self.v4().map(|address| address.octets());
        let mut header = Ipv4Header {
            total_len: Ipv4Header::MIN_LEN_U16 + payload,
            identification: fragment.identification as u16,
            dont_fragment: false,
            more_fragments: fragment.more_fragments,
            fragment_offset: fragment.fragment_offset,
            time_to_live: HOP_LIMIT,
            protocol: IpNumber::UDP,
            source,
            destination,
            ..Ipv4Header::default()
        };
        header.header_checksum = header.calc_header_checksum();
        header.to_bytes().to_vec()
    }

    fn ipv6_headers(&self, payload: u16, fragment: &Ipv6FragmentHeader) -> Vec<u8> {
        let [source, destination] = self.v6().map(|address| address.octets());
        let extension: &[u8] = if self.fragmented { &fragment.to_bytes() } else { &[] };
        let header = Ipv6Header {
            payload_length: payload + extension.len() as u16,
            next_header: if self.fragmented { IpNumber::IPV6_FRAGMENTATION_HEADER } else { IpNumber::UDP },
            hop_limit: HOP_LIMIT,
            source,
            destination,
            ..Ipv6Header::default()
        };
        [&header.to_bytes(), extension].concat()
    }
}
