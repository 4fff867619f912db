//! How flowpick knows its own rules.
//!
//! From the top, a cookie has a prefix of 16 bits, 4 bits of kind, 4 of lane, and 40 whose meaning depends on the kind.
//! Rules outlive the agent that wrote them, so another layout must take other kinds.

use flowpick_openflow::Rule;

const PREFIX: u64 = 0xf10c << 48;
const KIND_SHIFT: u32 = 44;
const LANE_SHIFT: u32 = 40;

const FIXED: u64 = 0;
const SAMPLE: u64 = 1;
// These two differ in their last bit only, so that one request for statistics reaches both.
const COUNT: u64 = 2;
const UNSEEN: u64 = 3;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Cookie {
    /// A rule that steers or marks packets.
    Fixed,
    /// A rule that takes samples by packet-in. The tag says with what probability.
    Sample { lane: usize, tag: u64 },
    /// A count rule. The agent picks its id, up to [`Cookie::MOST_ID`].
    Count { lane: usize, id: u64 },
    /// The one rule of a lane that counts what its sampler cannot see.
    Unseen { lane: usize },
}

impl Cookie {
    pub const MOST_ID: u64 = (1 << LANE_SHIFT) - 1;
    /// The cookie and mask of all flowpick's rules.
    pub const OURS: (u64, u64) = (PREFIX, 0xffff << 48);
    /// The cookie and mask of the rules whose counters matter: [`Cookie::Count`] and [`Cookie::Unseen`].
    pub const COUNTERS: (u64, u64) = (PREFIX | COUNT << KIND_SHIFT, Self::OURS.1 | 0xe << KIND_SHIFT);

    /// The part of [`Self::COUNTERS`] that is in one lane.
    pub fn counters_of(lane: usize) -> (u64, u64) {
        (Self::Count { lane, id: 0 }.encode(), Self::COUNTERS.1 | 0xf << LANE_SHIFT)
    }

    pub fn encode(self) -> u64 {
        let (kind, lane, rest) = match self {
            Self::Fixed => (FIXED, 0, 0),
            Self::Sample { lane, tag } => (SAMPLE, lane, tag),
            Self::Count { lane, id } => (COUNT, lane, id),
            Self::Unseen { lane } => (UNSEEN, lane, 0),
        };
        PREFIX | kind << KIND_SHIFT | (lane as u64 & 0xf) << LANE_SHIFT | rest & Self::MOST_ID
    }

    /// `None` for someone else's cookie. A kind from another version reads as `Fixed`, so that its rule is cleared away.
    pub fn decode(cookie: u64) -> Option<Self> {
        let lane = (cookie >> LANE_SHIFT & 0xf) as usize;
        let rest = cookie & Self::MOST_ID;
        (cookie & Self::OURS.1 == PREFIX).then_some(match cookie >> KIND_SHIFT & 0xf {
            SAMPLE => Self::Sample { lane, tag: rest },
            COUNT => Self::Count { lane, id: rest },
            UNSEEN => Self::Unseen { lane },
            _ => Self::Fixed,
        })
    }
}

/// The start of a rule that steers or marks packets.
pub(crate) fn fixed(table: u8, priority: u16) -> Rule {
    Rule::new(table, priority).cookie(Cookie::Fixed.encode())
}

pub(crate) fn is_ours(rule: &Rule) -> bool {
    Cookie::decode(rule.cookie).is_some()
}
