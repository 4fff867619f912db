//! A packet on its way through the switch. Actions can change only its VLAN tags.

use flowpick_packet::Headers;

use crate::action_set::ActionSet;

const TAG_LENGTH: usize = 4;
const ADDRESSES_LENGTH: usize = 12;
const VID: u16 = 0x0fff;
const PCP: u16 = 0xe000;
const MAX_TAGS: usize = 4;

#[derive(Debug, Clone, Copy, Default)]
struct Tag {
    /// `None` for the tag that the frame came with.
    eth_type: Option<u16>,
    tci: u16,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Packet<'a> {
    pub(crate) arrived: &'a Headers,
    frame: Option<&'a [u8]>,
    pub(crate) in_port: u32,
    pub(crate) metadata: u64,
    pub(crate) table: u8,
    /// Innermost first. Of the tags that the frame came with, only the outer one is known.
    tags: [Tag; MAX_TAGS],
    depth: usize,
}

impl<'a> Packet<'a> {
    #[inline]
    pub(crate) fn new(in_port: u32, arrived: &'a Headers, frame: Option<&'a [u8]>) -> Self {
        let tags = [Tag { eth_type: None, tci: arrived.vlan.unwrap_or(0) }; MAX_TAGS];
        Self { arrived, frame, in_port, metadata: 0, table: 0, tags, depth: arrived.vlan.is_some().into() }
    }

    #[inline]
    pub(crate) fn vlan(&self) -> Option<u16> {
        self.tags[..self.depth].last().map(|tag| tag.tci)
    }

    pub(crate) fn edit_tags(&mut self, set: &ActionSet) {
        if set.pop_vlan {
            self.depth = self.depth.saturating_sub(1);
        }
        if set.push_vlan.is_some() && self.depth < MAX_TAGS {
            self.tags[self.depth] = Tag { eth_type: set.push_vlan, tci: self.vlan().unwrap_or(0) & (VID | PCP) };
            self.depth += 1;
        }
        if let Some(Tag { tci, .. }) = self.tags[..self.depth].last_mut() {
            *tci = set.vid.map_or(*tci, |vid| *tci & !VID | vid & VID);
            *tci = set.pcp.map_or(*tci, |pcp| *tci & !PCP | pcp << 13);
        }
    }

    #[inline]
    pub(crate) fn length(&self) -> u32 {
        let added = (self.depth as i32 - i32::from(self.arrived.vlan.is_some())) * TAG_LENGTH as i32;
        self.arrived.length.saturating_add_signed(added)
    }

    /// The frame as it is now, up to `most` bytes. Where only headers are known, zeros stand for the payload.
    pub(crate) fn bytes(&self, most: usize) -> Vec<u8> {
        let mut bytes = self.frame.map_or_else(|| self.arrived.first_bytes(), <[u8]>::to_vec);
        let old = ADDRESSES_LENGTH..ADDRESSES_LENGTH + if self.arrived.vlan.is_some() { TAG_LENGTH } else { 0 };
        if let Some(tag) = bytes.get(old.clone()) {
            let own_type = tag.first_chunk().copied().map_or(0, u16::from_be_bytes);
            let words =
                self.tags[..self.depth].iter().rev().flat_map(|tag| [tag.eth_type.unwrap_or(own_type), tag.tci]);
            bytes.splice(old, words.flat_map(u16::to_be_bytes));
        }
        // A capture without Ethernet may give a length that is less than the header made up for it.
        bytes.resize(bytes.len().max(self.length() as usize).min(most), 0);
        bytes
    }
}
