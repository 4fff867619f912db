//! Multipart requests and replies.

use super::bytes::{Decoded, Reader, Sink, Wire, measure};
use super::oxm::{Header, write_header};
use super::{HEADER_LEN, MAX_LEN};
use crate::{
    Body, Counters, Desc, Field, GroupFeatures, GroupStats, Message, Port, PortStats, Reply, Request, TableFeatures,
    TableStats,
};

const DESC: u16 = 0;
const FLOWS: u16 = 1;
const AGGREGATE: u16 = 2;
const TABLES: u16 = 3;
const PORT_STATS: u16 = 4;
const GROUP_STATS: u16 = 6;
const GROUP_DESC: u16 = 7;
const GROUP_FEATURES: u16 = 8;
const TABLE_FEATURES: u16 = 12;
const PORT_DESC: u16 = 13;

const MORE: u16 = 1;
/// What one part has left after its two headers.
const ROOM: usize = MAX_LEN - HEADER_LEN - 8;

const INSTRUCTIONS: u16 = 0;
const NEXT_TABLES: u16 = 2;
const WRITE_ACTIONS: u16 = 4;
const APPLY_ACTIONS: u16 = 6;
const MATCH: u16 = 8;
const WILDCARDS: u16 = 10;
const WRITE_SET_FIELD: u16 = 12;
const APPLY_SET_FIELD: u16 = 14;
const EXPERIMENTER: u16 = 0xffff;

fn start<S: Sink>(out: &mut S, kind: u16, more: bool) -> &mut S {
    out.put(&kind).put(&if more { MORE } else { 0 }).zeros(4)
}

pub(super) fn write_request<'a, S: Sink>(out: &'a mut S, request: &Request) -> &'a mut S {
    match request {
        Request::Desc => start(out, DESC, false),
        Request::Flows(filter) => start(out, FLOWS, false).put(filter),
        Request::Aggregate(filter) => start(out, AGGREGATE, false).put(filter),
        Request::Tables => start(out, TABLES, false),
        Request::PortStats(port) => start(out, PORT_STATS, false).put(port).zeros(4),
        Request::GroupStats(group) => start(out, GROUP_STATS, false).put(group).zeros(4),
        Request::GroupDesc => start(out, GROUP_DESC, false),
        Request::GroupFeatures => start(out, GROUP_FEATURES, false),
        Request::TableFeatures => start(out, TABLE_FEATURES, false),
        Request::PortDesc => start(out, PORT_DESC, false),
    }
}

pub(super) fn read_request(input: &mut Reader<'_>) -> Decoded<Option<Body>> {
    let kind = input.get()?;
    input.skip(6)?;
    Ok(Some(Body::MultipartRequest(match kind {
        DESC => Request::Desc,
        FLOWS => Request::Flows(input.get()?),
        AGGREGATE => Request::Aggregate(input.get()?),
        TABLES => Request::Tables,
        PORT_STATS => Request::PortStats(input.get()?),
        GROUP_STATS => Request::GroupStats(input.get()?),
        GROUP_DESC => Request::GroupDesc,
        GROUP_FEATURES => Request::GroupFeatures,
        TABLE_FEATURES if input.0.is_empty() => Request::TableFeatures,
        PORT_DESC => Request::PortDesc,
        _ => return Ok(None),
    })))
}

pub(super) fn write_reply<'a, S: Sink>(out: &'a mut S, more: bool, reply: &Reply) -> &'a mut S {
    match reply {
        Reply::Desc(desc) => start(out, DESC, more).put(&**desc),
        Reply::Flows(flows) => start(out, FLOWS, more).put(flows),
        Reply::Aggregate { counters, rules } => start(out, AGGREGATE, more).put(counters).put(rules).zeros(4),
        Reply::Tables(tables) => start(out, TABLES, more).put(tables),
        Reply::PortStats(ports) => start(out, PORT_STATS, more).put(ports),
        Reply::GroupStats(groups) => start(out, GROUP_STATS, more).put(groups),
        Reply::GroupDesc(groups) => start(out, GROUP_DESC, more).put(groups),
        Reply::GroupFeatures(features) => start(out, GROUP_FEATURES, more).put(features),
        Reply::TableFeatures(tables) => start(out, TABLE_FEATURES, more).put(tables),
        Reply::PortDesc(ports) => start(out, PORT_DESC, more).put(ports),
    }
}

pub(super) fn read_reply(input: &mut Reader<'_>) -> Decoded<Option<Body>> {
    let [kind, flags] = input.get()?;
    input.skip(4)?;
    let reply = match kind {
        DESC => Reply::Desc(Box::new(input.get()?)),
        FLOWS => Reply::Flows(input.get()?),
        AGGREGATE => {
            let (counters, rules) = (input.get()?, input.get()?);
            input.skip(4)?;
            Reply::Aggregate { counters, rules }
        }
        TABLES => Reply::Tables(input.get()?),
        PORT_STATS => Reply::PortStats(input.get()?),
        GROUP_STATS => Reply::GroupStats(input.get()?),
        GROUP_DESC => Reply::GroupDesc(input.get()?),
        GROUP_FEATURES => Reply::GroupFeatures(input.get()?),
        TABLE_FEATURES => Reply::TableFeatures(input.get()?),
        PORT_DESC => Reply::PortDesc(input.get()?),
        _ => return Ok(None),
    };
    Ok(Some(Body::MultipartReply { more: flags & MORE != 0, reply }))
}

impl Reply {
    /// The fewest messages that hold the reply; at least one.
    pub fn into_parts(self, xid: u32) -> Vec<Message> {
        let parts = match self {
            Self::Desc(_) | Self::Aggregate { .. } | Self::GroupFeatures(_) => vec![self],
            Self::Flows(items) => split(items, Self::Flows),
            Self::Tables(items) => split(items, Self::Tables),
            Self::PortStats(items) => split(items, Self::PortStats),
            Self::GroupStats(items) => split(items, Self::GroupStats),
            Self::GroupDesc(items) => split(items, Self::GroupDesc),
            Self::TableFeatures(items) => split(items, Self::TableFeatures),
            Self::PortDesc(items) => split(items, Self::PortDesc),
        };
        let last = parts.len() - 1;
        let message = |(index, reply)| Message::new(xid, Body::MultipartReply { more: index < last, reply });
        parts.into_iter().enumerate().map(message).collect()
    }
}

fn split<T: Wire>(items: Vec<T>, reply: fn(Vec<T>) -> Reply) -> Vec<Reply> {
    let (mut parts, mut part, mut used) = (Vec::new(), Vec::new(), 0);
    for item in items {
        let length = measure(&item);
        if used + length > ROOM && !part.is_empty() {
            parts.push(reply(std::mem::take(&mut part)));
            used = 0;
        }
        used += length;
        part.push(item);
    }
    parts.push(reply(part));
    parts
}

impl Wire for Desc {
    fn write(&self, out: &mut impl Sink) {
        out.text(&self.manufacturer, 256).text(&self.hardware, 256).text(&self.software, 256);
        out.text(&self.serial, 32).text(&self.datapath, 256);
    }

    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        let (manufacturer, hardware, software) = (input.text(256)?, input.text(256)?, input.text(256)?);
        Ok(Self { manufacturer, hardware, software, serial: input.text(32)?, datapath: input.text(256)? })
    }
}

impl Wire for TableStats {
    fn write(&self, out: &mut impl Sink) {
        out.put(&self.table).zeros(3).put(&self.active).put(&[self.lookups, self.matched]);
    }

    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        Ok(Self { table: input.get()?, active: input.skip(3)?.get()?, lookups: input.get()?, matched: input.get()? })
    }
}

impl Wire for PortStats {
    fn write(&self, out: &mut impl Sink) {
        out.put(&self.port).zeros(4);
        out.put(&[self.received.packets, self.sent.packets, self.received.bytes, self.sent.bytes]);
        out.put(&self.faults).put(&self.duration);
    }

    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        let (port, [packets_in, packets_out, bytes_in, bytes_out]) = (input.get()?, input.skip(4)?.get()?);
        let received = Counters { packets: packets_in, bytes: bytes_in };
        let sent = Counters { packets: packets_out, bytes: bytes_out };
        Ok(Self { port, received, sent, faults: input.get()?, duration: input.get()? })
    }
}

impl Wire for GroupStats {
    fn write(&self, out: &mut impl Sink) {
        out.record(0, |out| {
            out.zeros(4).put(&[self.group, self.references]).zeros(4);
            out.put(&self.counters).put(&self.duration).put(&self.buckets)
        });
    }

    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        let mut input = input.record(0)?;
        let ([group, references], counters) = (input.skip(4)?.get()?, input.skip(4)?.get()?);
        Ok(Self { group, references, counters, duration: input.get()?, buckets: input.get()? })
    }
}

impl Wire for GroupFeatures {
    fn write(&self, out: &mut impl Sink) {
        out.put(&[self.kinds, self.capabilities]).put(&self.max_groups).put(&self.actions);
    }

    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        Ok(Self { kinds: input.get()?, capabilities: input.get()?, max_groups: input.get()?, actions: input.get()? })
    }
}

impl Wire for TableFeatures {
    fn write(&self, out: &mut impl Sink) {
        out.record(0, |out| {
            out.zeros(2).put(&self.table).zeros(5).text(&self.name, 32);
            out.put(&[self.metadata_match, self.metadata_write]).zeros(4).put(&self.max_entries);
            // A reply must have all of these properties.
            write_types(out, INSTRUCTIONS, &self.instructions);
            out.padded(|out| out.typed(NEXT_TABLES, |out| out.bytes(&self.next_tables)));
            write_types(out, WRITE_ACTIONS, &self.actions);
            write_types(out, APPLY_ACTIONS, &self.actions);
            write_fields(out, MATCH, self.matchable.iter().copied());
            write_fields(out, WILDCARDS, self.matchable.iter().map(|(field, _)| (*field, false)));
            write_fields(out, WRITE_SET_FIELD, self.settable.iter().map(|field| (*field, false)));
            write_fields(out, APPLY_SET_FIELD, self.settable.iter().map(|field| (*field, false)))
        });
    }

    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        let mut input = input.record(0)?;
        let (table, name) = (input.skip(2)?.get()?, input.skip(5)?.text(32)?);
        let ([metadata_match, metadata_write], max_entries) = (input.get()?, input.skip(4)?.get()?);
        let mut features = Self { table, name, metadata_match, metadata_write, max_entries, ..Self::default() };
        while !input.0.is_empty() {
            match input.padded_record()? {
                (INSTRUCTIONS, list) => features.instructions = read_types(list),
                (NEXT_TABLES, mut list) => features.next_tables = list.rest(),
                (APPLY_ACTIONS, list) => features.actions = read_types(list),
                (MATCH, list) => features.matchable = read_fields(list).collect(),
                (APPLY_SET_FIELD, list) => features.settable = read_fields(list).map(|(field, _)| field).collect(),
                _ => {}
            }
        }
        Ok(features)
    }
}

fn write_types<S: Sink>(out: &mut S, property: u16, types: &[u16]) {
    out.padded(|out| out.typed(property, |out| types.iter().fold(out, |out, kind| out.typed(*kind, |out| out))));
}

fn read_types(mut list: Reader<'_>) -> Vec<u16> {
    std::iter::from_fn(|| list.record(2).ok()?.get().ok()).filter(|kind| *kind != EXPERIMENTER).collect()
}

fn write_fields<S: Sink>(out: &mut S, property: u16, fields: impl Iterator<Item = (Field, bool)>) -> &mut S {
    out.padded(|out| {
        out.typed(property, |out| fields.fold(out, |out, (field, masked)| write_header(out, field, masked)))
    })
}

/// The lengths in these headers are ignored, since no value follows and switches fill them in differently.
fn read_fields(mut list: Reader<'_>) -> impl Iterator<Item = (Field, bool)> {
    std::iter::from_fn(move || Header::read(&mut list).ok()).filter_map(|id| Some((id.named()?, id.masked)))
}

impl Wire for Port {
    fn write(&self, out: &mut impl Sink) {
        out.put(&self.number).zeros(4).put(&self.address).zeros(2).text(&self.name, 16);
        out.put(&[self.config, self.state]).put(&self.features).put(&[self.current_kbps, self.max_kbps]);
    }

    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        let (number, address, name) = (input.get()?, input.skip(4)?.get()?, input.skip(2)?.text(16)?);
        let ([config, state], features, [current_kbps, max_kbps]) = (input.get()?, input.get()?, input.get()?);
        Ok(Self { number, address, name, config, state, features, current_kbps, max_kbps })
    }
}
