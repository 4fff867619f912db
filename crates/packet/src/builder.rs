//! Builds Ethernet frames, for generated traffic and for the model switch.

use etherparse::checksum::Sum16BitWords;
use flowpick_detect::{Family, FlowKey};

use crate::{Headers, ip, link};

const ICMP: u8 = 1;
const ICMPV6: u8 = 58;
/// The EtherType set aside for experiments, which no host or switch acts on.
const NOT_IP: u16 = 0x88b5;
const SOURCE: [u8; 6] = [2, 0, 0, 0, 0, 1];
const DESTINATION: [u8; 6] = [2, 0, 0, 0, 0, 2];

/// A frame of one flow, with right lengths and checksums. TCP is an ACK, and ICMP an echo request.
#[derive(Debug, Clone)]
pub struct FrameBuilder {
    key: FlowKey,
    length: usize,
    macs: [[u8; 6]; 2],
    /// Each tag's EtherType and TCI, outermost first.
    tags: Vec<[u16; 2]>,
    id: u16,
    payload: Vec<u8>,
}

/// Where a fragment lies in its packet.
#[derive(Debug, Clone, Copy)]
struct Piece {
    offset: usize,
    more: bool,
}

impl FrameBuilder {
    pub fn new(key: FlowKey) -> Self {
        Self { key, length: 0, macs: [DESTINATION, SOURCE], tags: Vec::new(), id: 0, payload: Vec::new() }
    }

    /// The length of the whole frame, tags included, reached by adding zeros to the payload. A frame is never
    /// shorter than its headers and payload, nor longer than IP allows.
    pub fn length(self, length: usize) -> Self {
        Self { length, ..self }
    }

    /// The default is from 02:00:00:00:00:01 to 02:00:00:00:00:02.
    pub fn macs(self, source: [u8; 6], destination: [u8; 6]) -> Self {
        Self { macs: [destination, source], ..self }
    }

    /// Adds an 802.1Q tag, inside any that were added before.
    pub fn vlan(self, tci: u16) -> Self {
        self.tag(link::VLAN, tci)
    }

    /// Adds a tag of another kind, such as 0x88a8.
    pub fn tag(mut self, ethertype: u16, tci: u16) -> Self {
        self.tags.push([ethertype, tci]);
        self
    }

    /// The identification of an IPv4 packet, or of IPv6 fragments.
    pub fn id(self, id: u16) -> Self {
        Self { id, ..self }
    }

    /// The first bytes after the transport header. Varying them varies the checksum.
    pub fn payload(self, payload: &[u8]) -> Self {
        Self { payload: payload.to_vec(), ..self }
    }

    pub fn build(&self) -> Vec<u8> {
        self.frame(&self.segment(), None)
    }

    /// The same packet as fragments, in frames of at most `most` bytes, or one whole frame if that is enough.
    pub fn fragments(&self, most: usize) -> Vec<Vec<u8>> {
        let segment = self.segment();
        let overhead = self.overhead() + if self.is_v6() { 8 } else { 0 };
        let step = (most.saturating_sub(overhead) / 8).max(1) * 8;
        if self.overhead() + segment.len() <= most || segment.len() <= step {
            return vec![self.frame(&segment, None)];
        }
        let piece = |index: usize| Piece { offset: index * step, more: (index + 1) * step < segment.len() };
        segment.chunks(step).enumerate().map(|(index, bytes)| self.frame(bytes, Some(piece(index)))).collect()
    }

    pub(crate) fn first_bytes(headers: &Headers) -> Vec<u8> {
        let mut builder = Self::new(headers.key.unwrap_or_default()).length(headers.length as usize);
        builder.tags.extend(headers.vlan.map(|tci| [link::VLAN, tci]));
        if headers.key.is_none() {
            return builder.ethernet(NOT_IP);
        }
        if headers.fragment {
            let size = builder.segment_size().saturating_sub(if builder.is_v6() { 8 } else { 0 });
            return builder.up_to_ip(size, Some(Piece { offset: 8, more: true }));
        }
        let size = builder.segment_size();
        let mut transport = builder.transport_header(size);
        if let Some((offset, checksum)) = ip::checksum_offset(builder.key.proto).zip(headers.checksum) {
            transport[offset..offset + 2].copy_from_slice(&checksum.to_be_bytes());
        }
        let mut frame = builder.up_to_ip(size.max(transport.len()), None);
        frame.extend(transport);
        frame
    }

    fn is_v6(&self) -> bool {
        self.key.family == Family::V6
    }

    fn overhead(&self) -> usize {
        14 + 4 * self.tags.len() + if self.is_v6() { 40 } else { 20 }
    }

    fn largest_segment(&self) -> usize {
        usize::from(u16::MAX) - if self.is_v6() { 0 } else { 20 }
    }

    fn segment_size(&self) -> usize {
        self.length.saturating_sub(self.overhead()).min(self.largest_segment())
    }

    fn addresses(&self) -> [&[u8]; 2] {
        let size = if self.is_v6() { 16 } else { 4 };
        [&self.key.src[..size], &self.key.dst[..size]]
    }

    fn frame(&self, content: &[u8], piece: Option<Piece>) -> Vec<u8> {
        let mut frame = self.up_to_ip(content.len(), piece);
        frame.extend_from_slice(content);
        frame
    }

    fn ethernet(&self, ethertype: u16) -> Vec<u8> {
        let mut frame = Vec::with_capacity(128);
        frame.extend_from_slice(self.macs.as_flattened());
        put(&mut frame, self.tags.as_flattened());
        put(&mut frame, &[ethertype]);
        frame
    }

    /// The Ethernet and IP headers in front of `size` bytes.
    fn up_to_ip(&self, size: usize, piece: Option<Piece>) -> Vec<u8> {
        const HOPS: u8 = 64;
        let proto = self.key.proto;
        let mut frame = self.ethernet(if self.is_v6() { link::IPV6 } else { link::IPV4 });
        let start = frame.len();
        if self.is_v6() {
            let (size, next) = if piece.is_some() { (size + 8, ip::FRAGMENT) } else { (size, proto) };
            put(&mut frame, &[0x6000, 0, size as u16, u16::from_be_bytes([next, HOPS])]);
            frame.extend(self.addresses().into_iter().flatten());
            if let Some(Piece { offset, more }) = piece {
                put(&mut frame, &[u16::from(proto) << 8, offset as u16 | u16::from(more), 0, self.id]);
            }
        } else {
            let place = piece.map_or(0, |Piece { offset, more }| u16::from(more) << 13 | (offset / 8) as u16);
            put(&mut frame, &[0x4500, (size + 20) as u16, self.id, place, u16::from_be_bytes([HOPS, proto]), 0]);
            frame.extend(self.addresses().into_iter().flatten());
            let checksum = Sum16BitWords::new().add_slice(&frame[start..]).ones_complement();
            frame[start + 10..start + 12].copy_from_slice(&checksum.to_ne_bytes());
        }
        frame
    }

    /// The header of a segment of `size` bytes, with a checksum of 0.
    fn transport_header(&self, size: usize) -> Vec<u8> {
        let FlowKey { sport, dport, proto, .. } = self.key;
        let mut header = Vec::new();
        match proto {
            FlowKey::TCP => put(&mut header, &[sport, dport, 0, 1, 0, 1, 0x5010, 0xffff, 0, 0]),
            FlowKey::UDP => put(&mut header, &[sport, dport, size.max(8) as u16, 0]),
            FlowKey::SCTP => put(&mut header, &[sport, dport, 0, 1, 0, 0]),
            ICMP => put(&mut header, &[8 << 8, 0, 1, self.id]),
            ICMPV6 => put(&mut header, &[128 << 8, 0, 1, self.id]),
            _ => {}
        }
        header
    }

    /// All that follows the IP header.
    fn segment(&self) -> Vec<u8> {
        let filled = self.transport_header(0).len() + self.payload.len();
        let size = self.segment_size().max(filled).min(self.largest_segment());
        let mut segment = self.transport_header(size);
        segment.extend_from_slice(&self.payload);
        segment.resize(size, 0);

        let [src, dst] = self.addresses();
        let pseudo_header = Sum16BitWords::new()
            .add_slice(src)
            .add_slice(dst)
            .add_2bytes([0, self.key.proto])
            .add_2bytes((size as u16).to_be_bytes());
        let checksum = match self.key.proto {
            FlowKey::TCP => Some((16, pseudo_header.add_slice(&segment).ones_complement())),
            FlowKey::UDP => Some((6, pseudo_header.add_slice(&segment).to_ones_complement_with_no_zero())),
            ICMPV6 => Some((2, pseudo_header.add_slice(&segment).ones_complement())),
            ICMP => Some((2, Sum16BitWords::new().add_slice(&segment).ones_complement())),
            _ => None,
        };
        if let Some((offset, checksum)) = checksum {
            segment[offset..offset + 2].copy_from_slice(&checksum.to_ne_bytes());
        } else if self.key.proto == FlowKey::SCTP {
            let checksum = crc32c(&segment);
            segment[8..12].copy_from_slice(&checksum.to_le_bytes());
        }
        segment
    }
}

fn put(bytes: &mut Vec<u8>, words: &[u16]) {
    bytes.extend(words.iter().flat_map(|word| word.to_be_bytes()));
}

fn crc32c(bytes: &[u8]) -> u32 {
    let shift = |crc: u32, _| (crc >> 1) ^ ((crc & 1) * 0x82f6_3b78);
    !bytes.iter().fold(u32::MAX, |crc, byte| (0..8).fold(crc ^ u32::from(*byte), shift))
}
