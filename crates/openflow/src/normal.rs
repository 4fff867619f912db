//! One spelling for rules that a switch may report in another than the one it was sent.

use crate::{Action, Field, Instruction, Match, Rule, port};

/// The OXM `packet_type=(0,0)`, which Open vSwitch adds when nothing else that it reports implies Ethernet.
const IS_ETHERNET: [u8; 8] = [0x80, 0, 44 << 1, 4, 0, 0, 0, 0];

impl Rule {
    /// A form for comparing a rule that was sent with one that was read back. Send the original, not this.
    #[must_use]
    pub fn normalized(mut self) -> Self {
        self.matches = self.matches.normalized();
        self.flags &= !(Self::CHECK_OVERLAP | Self::RESET_COUNTS);
        self.instructions.retain_mut(|instruction| match instruction {
            Instruction::Apply(actions) | Instruction::Write(actions) => {
                actions.iter_mut().for_each(normalize);
                !actions.is_empty()
            }
            _ => true,
        });
        self.instructions.sort();
        self
    }
}

impl Match {
    /// The match as Open vSwitch reports it over OpenFlow 1.3: with 32-bit registers, and without `vlan_tci`.
    ///
    /// This loses information where the switch does: a match on some of the priority bits becomes one on all three.
    #[must_use]
    pub fn normalized(self) -> Self {
        let (tci, mask) = self.vlan_tci();
        let wide = |field| matches!(field, Field::Xreg(_) | Field::Xxreg(_));
        let wide: Vec<_> = self.fields().iter().filter(|entry| wide(entry.field)).copied().collect();

        let mut normal = self.without(Field::VlanTci).with_masked(Field::VlanVid, tci, mask);
        normal.remove_unknown(&IS_ETHERNET);
        if tci & 0x1fff != 0 && mask >> 13 != 0 {
            normal = normal.with(Field::VlanPcp, tci >> 13);
        }
        for entry in wide {
            normal = normal.without(entry.field);
            for (index, shift) in entry.field.registers().rev().zip([0, 32, 64, 96]) {
                normal = normal.with_masked(Field::Reg(index), entry.value >> shift, entry.mask >> shift);
            }
        }
        normal
    }
}

fn normalize(action: &mut Action) {
    match action {
        Action::Output { port, max_len } if *port != port::CONTROLLER => *max_len = 0,
        Action::Load { value, to } if *to == to.field.whole() => *action = Action::SetField(to.field, (*value).into()),
        Action::Note(note) => note.resize((note.len() + 2).next_multiple_of(8) - 2, 0),
        Action::Clone(actions) => actions.iter_mut().for_each(normalize),
        _ => {}
    }
}
