//! Actions and instructions as text.

use std::fmt::{self, Display, Formatter};

use super::matching::{names, value};
use super::{hex, hex_bytes, list, port_name};
use crate::{Action, Instruction, Sample, Subfield, port};

impl Display for Subfield {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (name, first) = (names(self.field).1, u32::from(self.offset));
        match u32::from(self.bits) {
            _ if *self == self.field.whole() => write!(f, "{name}[]"),
            0 | 1 => write!(f, "{name}[{first}]"),
            bits => write!(f, "{name}[{first}..{}]", first + bits - 1),
        }
    }
}

impl Display for Action {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Output { port: port::CONTROLLER, max_len } => write!(f, "CONTROLLER:{max_len}"),
            Self::Output { port: reserved @ port::IN_PORT.., .. } => f.write_str(&port_name(*reserved)),
            Self::Output { port, .. } => write!(f, "output:{port}"),
            Self::Group(group) => write!(f, "group:{group}"),
            Self::PushVlan(eth_type) => write!(f, "push_vlan:{eth_type:#06x}"),
            Self::PopVlan => f.write_str("pop_vlan"),
            Self::SetField(field, number) => write!(f, "set_field:{}->{field}", value(*field, *number)),
            Self::Resubmit(table) => write!(f, "resubmit(,{table})"),
            Self::Clone(actions) => write!(f, "clone({})", list(actions)),
            Self::Load { value, to } => write!(f, "load:{}->{to}", hex(*value)),
            Self::Move { from, to } => write!(f, "move:{from}->{to}"),
            Self::Note(note) => write!(f, "note:{}", hex_bytes(note, ".")),
            Self::Sample(Sample { probability, collector_set, obs_domain, obs_point }) => write!(
                f,
                "sample(probability={probability},collector_set_id={collector_set},\
                 obs_domain_id={obs_domain},obs_point_id={obs_point})"
            ),
            Self::CheckPktLarger { length, to } => write!(f, "check_pkt_larger({length})->{to}"),
            Self::Unknown(bytes) => write!(f, "action({})", hex_bytes(bytes, "")),
        }
    }
}

impl Display for Instruction {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Meter(meter) => write!(f, "meter:{meter}"),
            Self::Apply(actions) => f.write_str(&list(actions)),
            Self::Clear => f.write_str("clear_actions"),
            Self::Write(actions) => write!(f, "write_actions({})", list(actions)),
            Self::WriteMetadata { value, mask: u64::MAX } => write!(f, "write_metadata:{}", hex(*value)),
            Self::WriteMetadata { value, mask } => write!(f, "write_metadata:{}/{}", hex(*value), hex(*mask)),
            Self::Goto(table) => write!(f, "goto_table:{table}"),
            Self::Unknown(bytes) => write!(f, "instruction({})", hex_bytes(bytes, "")),
        }
    }
}
