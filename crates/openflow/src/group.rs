//! Groups, and the message that changes them.

use crate::{Action, port};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum GroupKind {
    All,
    Select,
    Indirect,
    FastFailover,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Group {
    pub id: u32,
    pub kind: GroupKind,
    pub buckets: Vec<Bucket>,
}

impl Group {
    /// The highest id of a real group.
    pub const MAX: u32 = 0xffff_ff00;
    /// Every group, in a deletion or a request for statistics.
    pub const ALL: u32 = 0xffff_fffc;
    /// No group in particular.
    pub const ANY: u32 = 0xffff_ffff;
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Bucket {
    /// Must be 0 outside select groups.
    pub weight: u16,
    pub watch_port: u32,
    pub watch_group: u32,
    /// An action *set*: at most one of each kind, run in OpenFlow's fixed order, and a group hides an output.
    pub actions: Vec<Action>,
}

impl Bucket {
    pub fn new(weight: u16, actions: Vec<Action>) -> Self {
        Self { weight, watch_port: port::ANY, watch_group: Group::ANY, actions }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum GroupMod {
    Add(Group),
    Modify(Group),
    /// Also deletes the rules that use the group.
    Delete(u32),
}
