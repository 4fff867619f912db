//! What the switch refuses, and with which error.

use std::mem::discriminant;

use flowpick_openflow::{Action, ErrorCode, Field, Instruction, Match, Rule, port};

use crate::key::{IPV4, IPV6};
use crate::{Profile, Switch};

const VLAN_TYPES: [u16; 2] = [0x8100, 0x88a8];
const KNOWN_FLAGS: u16 = 0x1f;

pub(crate) fn require(condition: bool, error: ErrorCode) -> Result<(), ErrorCode> {
    if condition { Ok(()) } else { Err(error) }
}

impl Profile {
    /// Each field that rules can match, and whether with a mask.
    pub(crate) fn matchable(&self) -> impl Iterator<Item = (Field, bool)> {
        use Field::{
            EthType, InPort, IpProto, Ipv4Dst, Ipv4Src, Ipv6Dst, Ipv6Src, Metadata, SctpDst, SctpSrc, TcpDst, TcpSrc,
            UdpDst, UdpSrc, VlanPcp, VlanVid,
        };
        let exact = [InPort, EthType, VlanPcp, IpProto, TcpSrc, TcpDst, UdpSrc, UdpDst, SctpSrc, SctpDst];
        let masked = [Metadata, VlanVid, Ipv4Src, Ipv4Dst, Ipv6Src, Ipv6Dst]
            .into_iter()
            .chain(self.payload_match.then_some(Field::IpPayload(2)))
            .chain(self.length_match.then_some(Field::FrameLength));
        exact.into_iter().map(|field| (field, false)).chain(masked.map(|field| (field, true)))
    }

    pub(crate) fn check_match(&self, matches: &Match) -> Result<(), ErrorCode> {
        require(matches.unknown().is_empty(), ErrorCode::BAD_FIELD)?;
        let is = |field, value: u16| matches.exact(field) == Some(value.into());
        for entry in matches.fields() {
            let (_, maskable) =
                self.matchable().find(|(field, _)| *field == entry.field).ok_or(ErrorCode::BAD_FIELD)?;
            require(maskable || entry.is_exact(), ErrorCode::BAD_MASK)?;
            let prerequisite = match entry.field {
                Field::VlanPcp => is_tagged(matches),
                Field::IpProto => is(Field::EthType, IPV4) || is(Field::EthType, IPV6),
                Field::Ipv4Src | Field::Ipv4Dst => is(Field::EthType, IPV4),
                Field::Ipv6Src | Field::Ipv6Dst => is(Field::EthType, IPV6),
                Field::TcpSrc | Field::TcpDst => is(Field::IpProto, 6),
                Field::UdpSrc | Field::UdpDst => is(Field::IpProto, 17),
                Field::SctpSrc | Field::SctpDst => is(Field::IpProto, 132),
                _ => true,
            };
            require(prerequisite, ErrorCode::BAD_PREREQUISITE)?;
        }
        Ok(())
    }
}

fn is_tagged(matches: &Match) -> bool {
    matches.get(Field::VlanVid).is_some_and(|vid| vid.value & u128::from(Field::VLAN_PRESENT) != 0)
}

impl Switch {
    /// Checks a rule whose match is sound and whose instructions are sorted.
    pub(crate) fn check_rule(&self, rule: &Rule) -> Result<(), ErrorCode> {
        let table = self.tables.tables.get(usize::from(rule.table)).ok_or(ErrorCode::BAD_TABLE)?;
        require(rule.flags & !KNOWN_FLAGS == 0, ErrorCode::BAD_FLAGS)?;
        require(table.checksum_of.is_some() || rule.matches.get(Field::IpPayload(2)).is_none(), ErrorCode::BAD_FIELD)?;
        let repeated = rule.instructions.windows(2).any(|pair| discriminant(&pair[0]) == discriminant(&pair[1]));
        require(!repeated, ErrorCode::UNSUPPORTED_INSTRUCTION)?;
        for instruction in &rule.instructions {
            match instruction {
                Instruction::Goto(next) => {
                    require(rule.table < *next && *next < Profile::TABLES, ErrorCode::BAD_GOTO_TABLE)?;
                }
                Instruction::Meter(_) => return Err(ErrorCode::UNSUPPORTED_INSTRUCTION),
                Instruction::Unknown(_) => return Err(ErrorCode::UNKNOWN_INSTRUCTION),
                _ => {}
            }
        }
        // Only a tag that every matching packet is sure to have may be changed or popped.
        let mut tags = u32::from(is_tagged(&rule.matches));
        for action in rule.actions() {
            self.check_action(action)?;
            match action {
                Action::PushVlan(_) => tags += 1,
                Action::PopVlan => tags = tags.checked_sub(1).ok_or(ErrorCode::MATCH_INCONSISTENT)?,
                Action::SetField(..) => require(tags > 0, ErrorCode::MATCH_INCONSISTENT)?,
                _ => {}
            }
        }
        Ok(())
    }

    pub(crate) fn check_action(&self, action: &Action) -> Result<(), ErrorCode> {
        match *action {
            Action::Output { port: port::IN_PORT | port::FLOOD | port::ALL | port::CONTROLLER, .. } => Ok(()),
            Action::Output { port, .. } => require(self.profile.has_port(port), ErrorCode::BAD_OUT_PORT),
            Action::Group(_) if self.profile.select.is_none() => Err(ErrorCode::BAD_ACTION_TYPE),
            Action::Group(group) => require(self.datapath.groups.contains(group), ErrorCode::BAD_OUT_GROUP),
            Action::PushVlan(eth_type) => require(VLAN_TYPES.contains(&eth_type), ErrorCode::BAD_ARGUMENT),
            Action::PopVlan => Ok(()),
            Action::SetField(Field::VlanVid, vid) => require(vid >> 12 == 1, ErrorCode::BAD_SET_ARGUMENT),
            Action::SetField(Field::VlanPcp, pcp) => require(pcp < 8, ErrorCode::BAD_SET_ARGUMENT),
            Action::SetField(..) => Err(ErrorCode::BAD_SET_TYPE),
            Action::Unknown(_) => Err(ErrorCode::BAD_ACTION_TYPE),
            _ => Err(ErrorCode::BAD_ACTION_EXPERIMENTER),
        }
    }
}
