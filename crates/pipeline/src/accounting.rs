//! How a switch is to account its packets, for the moment.

use flowpick_detect::{Dedup, Detection, Lane};
use flowpick_openflow::Action;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Accounting {
    /// Each lane, and for how many of its units one sample is taken. Rules and samples name a lane by its place here,
    /// so one that has gone leaves its place [`Self::VACANT`].
    pub lanes: Vec<(Lane, u64)>,
    pub dedup: Dedup,
    /// Which of a VLAN tag's three priority bits is the mark.
    pub mark_bit: u8,
    /// Has the switch remove marks in a mode that sets none, because other switches may be setting them.
    pub expects_marks: bool,
    /// False where a mark would [harm forwarding](crate::MarkProblem::harms_forwarding). The switch then sets no mark,
    /// and takes off those that arrive before its own rules see them.
    pub carries_marks: bool,
    /// For a [dead end](crate::Layout::is_dead_end). Packets from a trunk lose their mark on arrival, and get none.
    pub ends_marks: bool,
    /// Goes up by one each time that the checksum and round-robin samplers change their pattern. It may start anywhere.
    pub step: u64,
    /// The seconds after which the switch stops sampling, unless it is sent [`crate::Pipeline::renewal`].
    pub lease: Option<u16>,
    pub delivery: Delivery,
}

impl Accounting {
    /// The rate of a place that holds no lane.
    pub const VACANT: u64 = 0;

    /// The place, the lane and the rate of each lane that is in use.
    pub fn occupied(&self) -> impl DoubleEndedIterator<Item = (usize, Lane, u64)> {
        let places = self.lanes.iter().enumerate().map(|(place, &(lane, rate))| (place, lane, rate));
        places.filter(|(.., rate)| *rate != Self::VACANT)
    }

    /// Every lane at one rate, with no lease, and with headers sent to the agent.
    pub fn new(detection: &Detection, rate: u64) -> Self {
        Self {
            lanes: detection.lanes().into_iter().map(|lane| (lane, rate)).collect(),
            dedup: detection.dedup,
            mark_bit: detection.mark_bit,
            expects_marks: false,
            carries_marks: true,
            ends_marks: false,
            step: 0,
            lease: None,
            delivery: Delivery::HEADERS,
        }
    }

    /// Whether the switch is ready for marked packets. If not, flowpick's rules change no packet.
    pub fn removes_marks(&self) -> bool {
        self.dedup == Dedup::Vlan || self.expects_marks
    }

    pub(crate) fn strips_marks(&self) -> bool {
        self.removes_marks() && (self.ends_marks || !self.carries_marks)
    }

    pub(crate) fn marks(&self) -> bool {
        self.dedup == Dedup::Vlan && self.carries_marks
    }
}

/// Where samples go.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Delivery {
    /// As packet-ins with this much of the frame, or from Open vSwitch as IPFIX.
    Agent { max_len: u16 },
    /// Whole, out of a monitor port.
    Port(u32),
}

impl Delivery {
    /// Room for two VLAN tags, IPv6 with 24 bytes of extension headers, and the ports.
    pub const HEADERS: Self = Self::Agent { max_len: 96 };

    pub(crate) fn action(self) -> Action {
        match self {
            Self::Agent { max_len } => Action::controller(max_len),
            Self::Port(port) => Action::output(port),
        }
    }
}
