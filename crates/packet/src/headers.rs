//! All that flowpick needs to know of one packet.

use flowpick_detect::FlowKey;

use crate::{FrameBuilder, LinkType, ip, link};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Headers {
    /// The five-tuple of the outermost IP header, or `None` for a frame without IP.
    pub key: Option<FlowKey>,
    /// True for every fragment, the first included. Its ports are 0.
    pub fragment: bool,
    /// The frame's length on the wire, without FCS.
    pub length: u32,
    /// The outer VLAN tag's TCI: priority, DEI and VID.
    pub vlan: Option<u16>,
    /// The TCP or UDP checksum, if it was captured and the packet is no fragment.
    pub checksum: Option<u16>,
}

impl Headers {
    /// An untagged, unfragmented packet.
    pub fn new(key: FlowKey, length: u32) -> Self {
        Self { key: Some(key), length, ..Self::default() }
    }

    /// Reads what there is of a frame that was `length` bytes long on the wire.
    ///
    /// This cannot fail. A frame that ends inside its IP header has no key, and one that ends before its ports has
    /// ports 0.
    #[inline(always)]
    pub fn parse(link: LinkType, captured: &[u8], length: u32) -> Self {
        let mut headers = Self { length, ..Self::default() };
        headers.read(link, captured);
        headers
    }

    /// The same in place, for headers that have only their length so far.
    #[inline(always)]
    pub(crate) fn read(&mut self, link: LinkType, captured: &[u8]) {
        // Most frames are of this kind. Inlined into the caller's loop, their key is put together in registers.
        if let (LinkType::ETHERNET, Some([.., 0x08, 0x00, 0x45])) = (link, captured.first_chunk::<15>()) {
            ip::read(&captured[14..], self);
        } else {
            self.read_layers(link, captured);
        }
    }

    fn read_layers(&mut self, link: LinkType, captured: &[u8]) {
        link::read(link, captured, self);
    }

    /// Reads a whole Ethernet frame.
    pub fn of_ethernet(frame: &[u8]) -> Self {
        Self::parse(LinkType::ETHERNET, frame, u32::try_from(frame.len()).unwrap_or(u32::MAX))
    }

    /// The start of an Ethernet frame that has these headers: at most 78 bytes, with no payload.
    pub fn first_bytes(&self) -> Vec<u8> {
        FrameBuilder::first_bytes(self)
    }
}
