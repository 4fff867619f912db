//! Actions and instructions.

use super::bytes::{Decoded, Reader, Sink, Wire};
use super::oxm::{Header, read_entry, write_entry, write_header};
use super::{DecodeError, EncodeError};
use crate::{Action, Field, FieldMatch, Instruction, Sample};

const OUTPUT: u16 = 0;
const PUSH_VLAN: u16 = 17;
const POP_VLAN: u16 = 18;
const GROUP: u16 = 22;
const SET_FIELD: u16 = 25;
const EXPERIMENTER: u16 = 0xffff;

const NICIRA: u32 = 0x2320;
const MOVE: u16 = 6;
const LOAD: u16 = 7;
const NOTE: u16 = 8;
const RESUBMIT: u16 = 14;
const LEARN: u16 = 16;
const SAMPLE: u16 = 29;
const CONNTRACK: u16 = 35;
const CLONE: u16 = 42;
const RESUBMIT_CONNTRACK: u16 = 44;
const CHECK_PKT_LARGER: u16 = 49;

/// Resubmit names ports in the 16 bits of OpenFlow 1.0.
const SAME_PORT: u16 = 0xfff8;
const SAME_TABLE: u8 = 0xff;
/// Clones nested deeper stay bytes, so that no message can exhaust the stack.
const MAX_NESTING: u8 = 100;

const GOTO: u16 = 1;
const WRITE_METADATA: u16 = 2;
const WRITE: u16 = 3;
const APPLY: u16 = 4;
const CLEAR: u16 = 5;
const METER: u16 = 6;

/// Unlike a match's, an action's length takes in its padding.
fn action<S: Sink>(out: &mut S, kind: u16, write: impl FnOnce(&mut S) -> &mut S) -> &mut S {
    out.record(2, |out| out.padded(|out| write(out.put(&kind).zeros(2))))
}

fn nicira<S: Sink>(out: &mut S, subtype: u16, write: impl FnOnce(&mut S) -> &mut S) -> &mut S {
    action(out, EXPERIMENTER, |out| write(out.put(&NICIRA).put(&subtype)))
}

impl Wire for Action {
    fn write(&self, out: &mut impl Sink) {
        match self {
            Self::Output { port, max_len } => action(out, OUTPUT, |out| out.put(port).put(max_len)),
            Self::Group(group) => action(out, GROUP, |out| out.put(group)),
            Self::PushVlan(eth_type) => action(out, PUSH_VLAN, |out| out.put(eth_type)),
            Self::PopVlan => action(out, POP_VLAN, |out| out),
            &Self::SetField(field, value) => {
                action(out, SET_FIELD, |out| write_entry(out, FieldMatch { field, value, mask: field.full_mask() }))
            }
            Self::Resubmit(table) => nicira(out, RESUBMIT, |out| out.put(&SAME_PORT).put(table)),
            Self::Clone(actions) => nicira(out, CLONE, |out| out.zeros(6).put(actions)),
            Self::Load { value, to } => nicira(out, LOAD, |out| {
                if !(1..=64).contains(&to.bits) || to.offset >= 1 << 10 {
                    out.reject(EncodeError::OutOfRange(to.field));
                }
                let run = to.offset << 6 | to.bits.wrapping_sub(1);
                write_header(out.put(&run), to.field, false).put(value)
            }),
            Self::Move { from, to } => nicira(out, MOVE, |out| {
                write_header(out.put(&[from.bits, from.offset, to.offset]), from.field, false);
                write_header(out, to.field, false)
            }),
            Self::Note(note) => nicira(out, NOTE, |out| out.bytes(note)),
            Self::Sample(sample) => nicira(out, SAMPLE, |out| {
                out.put(&sample.probability).put(&[sample.collector_set, sample.obs_domain, sample.obs_point])
            }),
            Self::CheckPktLarger { length, to } => {
                nicira(out, CHECK_PKT_LARGER, |out| write_header(out.put(length).put(&to.offset), to.field, false))
            }
            Self::Unknown(bytes) => out.bytes(bytes),
        };
    }

    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        read_action(input, 0)
    }
}

/// Takes an action or an instruction: its bytes, its type and its body.
fn aligned<'a>(input: &mut Reader<'a>) -> Decoded<(&'a [u8], u16, Reader<'a>)> {
    let mut record = input.record(2)?;
    if !record.0.len().is_multiple_of(8) {
        return Err(DecodeError::Invalid("length of an action or instruction"));
    }
    Ok((record.0, record.get()?, *record.skip(2)?))
}

fn read_action(input: &mut Reader<'_>, depth: u8) -> Decoded<Action> {
    let (bytes, kind, mut body) = aligned(input)?;
    let known = match kind {
        OUTPUT => Some(Action::Output { port: body.get()?, max_len: body.get()? }),
        GROUP => Some(Action::Group(body.get()?)),
        PUSH_VLAN => Some(Action::PushVlan(body.get()?)),
        POP_VLAN => Some(Action::PopVlan),
        SET_FIELD => {
            read_entry(&mut body)?.filter(FieldMatch::is_exact).map(|entry| Action::SetField(entry.field, entry.value))
        }
        EXPERIMENTER if body.get::<u32>()? == NICIRA => read_nicira(&mut body, depth)?,
        _ => None,
    };
    Ok(known.unwrap_or_else(|| Action::Unknown(bytes.to_vec())))
}

fn read_nicira(body: &mut Reader<'_>, depth: u8) -> Decoded<Option<Action>> {
    let field = |body: &mut Reader<'_>| -> Decoded<Option<Field>> {
        Header::read(body).map(|header| header.field().filter(|_| !header.masked))
    };
    Ok(match body.get()? {
        RESUBMIT => match (body.get()?, body.get()?) {
            (SAME_PORT, table) if table != SAME_TABLE => Some(Action::Resubmit(table)),
            _ => None,
        },
        CLONE if depth < MAX_NESTING => {
            body.skip(6)?;
            let actions = std::iter::from_fn(|| (!body.0.is_empty()).then(|| read_action(body, depth + 1)));
            Some(Action::Clone(actions.collect::<Decoded<_>>()?))
        }
        LOAD => {
            let (run, to, value) = (body.get::<u16>()?, field(body)?, body.get()?);
            to.map(|to| Action::Load { value, to: to.slice(run >> 6, (run & 63) + 1) })
        }
        MOVE => {
            let [bits, from_offset, to_offset] = body.get()?;
            let fields = field(body)?.zip(field(body)?);
            fields.map(|(from, to)| Action::Move { from: from.slice(from_offset, bits), to: to.slice(to_offset, bits) })
        }
        NOTE => Some(Action::Note(body.rest())),
        SAMPLE => {
            let (probability, [collector_set, obs_domain, obs_point]) = (body.get()?, body.get()?);
            Some(Action::Sample(Sample { probability, collector_set, obs_domain, obs_point }))
        }
        CHECK_PKT_LARGER => {
            let [length, offset] = body.get()?;
            field(body)?.map(|to| Action::CheckPktLarger { length, to: to.slice(offset, 1) })
        }
        _ => None,
    })
}

/// The table that a Nicira action, kept as bytes, sends packets to or puts rules in.
pub(crate) fn unknown_action_table(bytes: &[u8]) -> Option<u8> {
    let (_, kind, mut body) = aligned(&mut Reader(bytes)).ok()?;
    let offset = match (kind, body.get().ok()?, body.get().ok()?) {
        (EXPERIMENTER, NICIRA, RESUBMIT | RESUBMIT_CONNTRACK) => 12,
        (EXPERIMENTER, NICIRA, CONNTRACK) => 18,
        (EXPERIMENTER, NICIRA, LEARN) => 26,
        _ => return None,
    };
    bytes.get(offset).copied().filter(|table| *table != SAME_TABLE)
}

impl Wire for Instruction {
    fn write(&self, out: &mut impl Sink) {
        match self {
            Self::Meter(meter) => action(out, METER, |out| out.put(meter)),
            Self::Apply(actions) => action(out, APPLY, |out| out.zeros(4).put(actions)),
            Self::Clear => action(out, CLEAR, |out| out),
            Self::Write(actions) => action(out, WRITE, |out| out.zeros(4).put(actions)),
            Self::WriteMetadata { value, mask } => action(out, WRITE_METADATA, |out| out.zeros(4).put(value).put(mask)),
            Self::Goto(table) => action(out, GOTO, |out| out.put(table)),
            Self::Unknown(bytes) => out.bytes(bytes),
        };
    }

    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        let (bytes, kind, mut body) = aligned(input)?;
        Ok(match kind {
            METER => Self::Meter(body.get()?),
            APPLY => Self::Apply(body.skip(4)?.get()?),
            CLEAR => Self::Clear,
            WRITE => Self::Write(body.skip(4)?.get()?),
            WRITE_METADATA => Self::WriteMetadata { value: body.skip(4)?.get()?, mask: body.get()? },
            GOTO => Self::Goto(body.get()?),
            _ => Self::Unknown(bytes.to_vec()),
        })
    }
}
