//! Flow keys in few bytes: 14 for an IPv4 five-tuple. `detection.proto` gives the layout.

use flowpick_detect::{Detection, Family, FlowKey, Lane};

use super::{Invalid, Wire, ensure, read_all, write_all};
use crate::v1;

const FAMILY_BITS: u8 = 0x03;
const FIELD_BITS: [u8; 5] = [0x04, 0x08, 0x10, 0x20, 0x40];
const UNUSED_BITS: u8 = 0x80;
/// Around a change of settings, a message may hold old lanes beside the new ones.
pub(super) const MOST_LANES: usize = 8 * Detection::MOST_LANES;

/// The family's code, and the length of its addresses.
fn layout(family: Family) -> (u8, usize) {
    match family {
        Family::Any => (0, 0),
        Family::V4 => (1, 4),
        Family::V6 => (2, 16),
    }
}

impl Wire for FlowKey {
    type Message = Vec<u8>;

    fn to_wire(&self) -> Vec<u8> {
        let (code, length) = layout(self.family);
        let (sport, dport) = (self.sport.to_be_bytes(), self.dport.to_be_bytes());
        let fields: [&[u8]; 5] = [&self.src[..length], &self.dst[..length], &[self.proto], &sport, &dport];
        let mut bytes = Vec::with_capacity(6 + 2 * length);
        bytes.push(code);
        for (bit, field) in FIELD_BITS.into_iter().zip(fields) {
            if field.iter().any(|byte| *byte != 0) {
                bytes[0] |= bit;
                bytes.extend_from_slice(field);
            }
        }
        bytes
    }

    fn from_wire(bytes: Vec<u8>) -> Result<Self, Invalid> {
        parse(&bytes).ok_or_else(|| Invalid(format!("a flow key of {} bytes is malformed", bytes.len())))
    }
}

fn parse(bytes: &[u8]) -> Option<FlowKey> {
    let (flags, mut rest) = bytes.split_first()?;
    let family = [Family::Any, Family::V4, Family::V6].into_iter().find(|it| layout(*it).0 == flags & FAMILY_BITS)?;
    let (_, length) = layout(family);
    let (mut src, mut dst, mut proto, mut sport, mut dport) = ([0; 16], [0; 16], [0], [0; 2], [0; 2]);
    let fields: [&mut [u8]; 5] = [&mut src[..length], &mut dst[..length], &mut proto, &mut sport, &mut dport];
    for (bit, field) in FIELD_BITS.into_iter().zip(fields) {
        if flags & bit != 0 {
            field.copy_from_slice(rest.split_off(..field.len())?);
        }
    }
    let (sport, dport) = (u16::from_be_bytes(sport), u16::from_be_bytes(dport));
    (rest.is_empty() && flags & UNUSED_BITS == 0).then_some(FlowKey { family, src, dst, proto: proto[0], sport, dport })
}

pub(super) fn check_key(lane: &Lane, key: &FlowKey) -> Result<(), Invalid> {
    ensure(lane.key.rule_key(key) == *key, || format!("a flow's key has more than the fields {}", lane.key))
}

/// The lanes of one message, to which its items refer by index.
#[derive(Debug, Default)]
pub(super) struct LaneTable(pub(super) Vec<Lane>);

impl LaneTable {
    pub(super) fn index(&mut self, lane: Lane) -> u32 {
        let index = self.0.iter().position(|known| *known == lane).unwrap_or_else(|| {
            self.0.push(lane);
            self.0.len() - 1
        });
        index as u32
    }

    pub(super) fn lane(&self, index: u32) -> Result<&Lane, Invalid> {
        self.0.get(index as usize).ok_or_else(|| Invalid(format!("there is no lane {index} among {}", self.0.len())))
    }

    pub(super) fn read(&self, index: u32, key: Vec<u8>) -> Result<(Lane, FlowKey), Invalid> {
        let (lane, key) = (self.lane(index)?, FlowKey::from_wire(key)?);
        check_key(lane, &key)?;
        Ok((*lane, key))
    }
}

impl Wire for LaneTable {
    type Message = Vec<v1::Lane>;

    fn to_wire(&self) -> Vec<v1::Lane> {
        write_all(&self.0)
    }

    fn from_wire(lanes: Vec<v1::Lane>) -> Result<Self, Invalid> {
        read_all(lanes, MOST_LANES, "lanes").map(Self)
    }
}
