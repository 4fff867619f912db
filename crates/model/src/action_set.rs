//! Actions that run at the end of the pipeline, or in a bucket.

use flowpick_openflow::{Action, Field};

/// At most one action of each kind. They run in the order of the fields here, and a group hides an output.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct ActionSet {
    pub(crate) pop_vlan: bool,
    pub(crate) push_vlan: Option<u16>,
    pub(crate) vid: Option<u16>,
    pub(crate) pcp: Option<u16>,
    pub(crate) group: Option<u32>,
    /// A port, and how much of the frame the controller gets.
    pub(crate) output: Option<(u32, u16)>,
}

impl ActionSet {
    pub(crate) fn of(actions: &[Action]) -> Self {
        let mut set = Self::default();
        for action in actions {
            match *action {
                Action::PopVlan => set.pop_vlan = true,
                Action::PushVlan(eth_type) => set.push_vlan = Some(eth_type),
                Action::SetField(Field::VlanVid, vid) => set.vid = Some(vid as u16),
                Action::SetField(Field::VlanPcp, pcp) => set.pcp = Some(pcp as u16),
                Action::Group(group) => set.group = Some(group),
                Action::Output { port, max_len } => set.output = Some((port, max_len)),
                // The checks refuse every other action.
                _ => {}
            }
        }
        set
    }

    /// This set, with those actions of `earlier` that it does not replace.
    pub(crate) fn over(self, earlier: Self) -> Self {
        Self {
            pop_vlan: self.pop_vlan || earlier.pop_vlan,
            push_vlan: self.push_vlan.or(earlier.push_vlan),
            vid: self.vid.or(earlier.vid),
            pcp: self.pcp.or(earlier.pcp),
            group: self.group.or(earlier.group),
            output: self.output.or(earlier.output),
        }
    }

    #[inline]
    pub(crate) fn edits_tags(&self) -> bool {
        self.pop_vlan | self.push_vlan.is_some() | self.vid.is_some() | self.pcp.is_some()
    }
}
