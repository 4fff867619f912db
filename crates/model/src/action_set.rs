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
    #[inline]
    pub(crate) fn of(actions: &[Action]) -> Self {
        let mut set = Self::default();
        set.write(actions);
        set
    }

    #[inline]
    pub(crate) fn write(&mut self, actions: &[Action]) {
        for action in actions {
            match *action {
                Action::PopVlan => self.pop_vlan = true,
                Action::PushVlan(eth_type) => self.push_vlan = Some(eth_type),
                Action::SetField(Field::VlanVid, vid) => self.vid = Some(vid as u16),
                Action::SetField(Field::VlanPcp, pcp) => self.pcp = Some(pcp as u16),
                Action::Group(group) => self.group = Some(group),
                Action::Output { port, max_len } => self.output = Some((port, max_len)),
                // The checks refuse every other action.
                _ => {}
            }
        }
    }
}
