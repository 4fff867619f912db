//! Whole messages.

use super::bytes::{Buffer, Decoded, Reader, Sink, Wire, measure};
use super::multipart::{read_reply, read_request, write_reply, write_request};
use super::oxm::NOVIFLOW;
use super::{DecodeError, EncodeError, MAX_LEN};
use crate::{
    AsyncConfig, Body, ErrorCode, Features, Hello, Message, PacketIn, PacketOut, Payload, PayloadTable, PortStatus,
    SwitchConfig, VERSION,
};

const HELLO: u8 = 0;
const ERROR: u8 = 1;
const ECHO_REQUEST: u8 = 2;
const ECHO_REPLY: u8 = 3;
const EXPERIMENTER: u8 = 4;
const FEATURES_REQUEST: u8 = 5;
const FEATURES_REPLY: u8 = 6;
const GET_CONFIG_REQUEST: u8 = 7;
const GET_CONFIG_REPLY: u8 = 8;
const SET_CONFIG: u8 = 9;
const PACKET_IN: u8 = 10;
const FLOW_REMOVED: u8 = 11;
const PORT_STATUS: u8 = 12;
const PACKET_OUT: u8 = 13;
const FLOW_MOD: u8 = 14;
const GROUP_MOD: u8 = 15;
const MULTIPART_REQUEST: u8 = 18;
const MULTIPART_REPLY: u8 = 19;
const BARRIER_REQUEST: u8 = 20;
const BARRIER_REPLY: u8 = 21;
const SET_ASYNC: u8 = 28;

const VERSION_BITMAP: u16 = 1;
const UDP_PAYLOAD_TABLE: u32 = 0xff00_0000;
const IP_PAYLOAD_TABLE: u32 = 0xff00_0001;

impl Message {
    pub fn encode(&self) -> Result<Vec<u8>, EncodeError> {
        let mut bytes = Vec::new();
        self.encode_into(&mut bytes).map(|()| bytes)
    }

    /// Appends the message to `bytes`, which an error leaves as they were.
    pub fn encode_into(&self, bytes: &mut Vec<u8>) -> Result<(), EncodeError> {
        let start = bytes.len();
        let mut buffer = Buffer { bytes, error: None };
        let length = buffer.put(self).position() - start;
        let error = buffer.error.or((length > MAX_LEN).then_some(EncodeError::TooLong(length)));
        error.map_or(Ok(()), Err).inspect_err(|_| bytes.truncate(start))
    }

    /// The length on the wire, found without allocating.
    pub fn encoded_len(&self) -> usize {
        measure(self)
    }

    /// Decodes the message at the start of `bytes`.
    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        Reader(bytes).get()
    }
}

impl Wire for Message {
    fn write(&self, out: &mut impl Sink) {
        let version = if let Body::Hello(hello) = self.body { hello.version } else { VERSION };
        out.record(2, |out| write_body(out, &self.body, version, self.xid));
    }

    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        let mut input = input.record(2)?;
        let ([version, kind], xid) = (input.get()?, input.skip(2)?.get()?);
        let body = match kind {
            HELLO => Body::Hello(read_hello(input, version)?),
            // A peer that cannot speak 1.3 says so in its own version.
            _ if version != VERSION && kind != ERROR => return Err(DecodeError::Version(version)),
            _ => read_body(input, kind)?.unwrap_or_else(|| Body::Unknown { kind, data: input.rest() }),
        };
        Ok(Self { xid, body })
    }
}

fn write_body<'a, S: Sink>(out: &'a mut S, body: &Body, version: u8, xid: u32) -> &'a mut S {
    let start = |out: &'a mut S, kind: u8| out.put(&[version, kind]).zeros(2).put(&xid);
    match body {
        Body::Hello(Hello { bitmap: None, .. }) => start(out, HELLO),
        Body::Hello(Hello { bitmap: Some(bitmap), .. }) => {
            start(out, HELLO).typed(VERSION_BITMAP, |out| out.put(bitmap))
        }
        Body::Error { code, data } => start(out, ERROR).put(&[code.kind, code.code]).bytes(data),
        Body::EchoRequest(data) => start(out, ECHO_REQUEST).bytes(data),
        Body::EchoReply(data) => start(out, ECHO_REPLY).bytes(data),
        Body::FeaturesRequest => start(out, FEATURES_REQUEST),
        Body::FeaturesReply(features) => start(out, FEATURES_REPLY).put(features),
        Body::GetConfigRequest => start(out, GET_CONFIG_REQUEST),
        Body::GetConfigReply(config) => start(out, GET_CONFIG_REPLY).put(config),
        Body::SetConfig(config) => start(out, SET_CONFIG).put(config),
        Body::PacketIn(packet) => start(out, PACKET_IN).put(packet),
        Body::FlowRemoved(removed) => start(out, FLOW_REMOVED).put(removed),
        Body::PortStatus(status) => start(out, PORT_STATUS).put(&status.reason).zeros(7).put(&status.port),
        Body::PacketOut(packet) => start(out, PACKET_OUT).put(packet),
        Body::FlowMod(change) => start(out, FLOW_MOD).put(change),
        Body::GroupMod(change) => start(out, GROUP_MOD).put(change),
        Body::MultipartRequest(request) => write_request(start(out, MULTIPART_REQUEST), request),
        Body::MultipartReply { more, reply } => write_reply(start(out, MULTIPART_REPLY), *more, reply),
        Body::BarrierRequest => start(out, BARRIER_REQUEST),
        Body::BarrierReply => start(out, BARRIER_REPLY),
        Body::SetAsync(config) => {
            start(out, SET_ASYNC).put(&config.packet_in).put(&config.port_status).put(&config.flow_removed)
        }
        Body::PayloadTable(table) => {
            let kind = if table.payload == Payload::Udp { UDP_PAYLOAD_TABLE } else { IP_PAYLOAD_TABLE };
            start(out, EXPERIMENTER).put(&[NOVIFLOW, kind]).put(&[table.table, table.size]).put(&table.offset)
        }
        Body::Unknown { kind, data } => start(out, *kind).bytes(data),
    }
}

fn read_body(mut input: Reader<'_>, kind: u8) -> Decoded<Option<Body>> {
    Ok(Some(match kind {
        ERROR => Body::Error { code: ErrorCode { kind: input.get()?, code: input.get()? }, data: input.rest() },
        ECHO_REQUEST => Body::EchoRequest(input.rest()),
        ECHO_REPLY => Body::EchoReply(input.rest()),
        EXPERIMENTER => return read_experimenter(input),
        FEATURES_REQUEST => Body::FeaturesRequest,
        FEATURES_REPLY => Body::FeaturesReply(input.get()?),
        GET_CONFIG_REQUEST => Body::GetConfigRequest,
        GET_CONFIG_REPLY => Body::GetConfigReply(input.get()?),
        SET_CONFIG => Body::SetConfig(input.get()?),
        PACKET_IN => Body::PacketIn(input.get()?),
        FLOW_REMOVED => Body::FlowRemoved(input.get()?),
        PORT_STATUS => Body::PortStatus(PortStatus { reason: input.get()?, port: input.skip(7)?.get()? }),
        PACKET_OUT => Body::PacketOut(input.get()?),
        FLOW_MOD => Body::FlowMod(input.get()?),
        GROUP_MOD => Body::GroupMod(input.get()?),
        MULTIPART_REQUEST => return read_request(&mut input),
        MULTIPART_REPLY => return read_reply(&mut input),
        BARRIER_REQUEST => Body::BarrierRequest,
        BARRIER_REPLY => Body::BarrierReply,
        SET_ASYNC => Body::SetAsync(AsyncConfig {
            packet_in: input.get()?,
            port_status: input.get()?,
            flow_removed: input.get()?,
        }),
        _ => return Ok(None),
    }))
}

fn read_hello(mut elements: Reader<'_>, version: u8) -> Decoded<Hello> {
    let mut bitmap = None;
    // Before 1.3.1 a hello's body could be anything, so what is not an element is passed over.
    while let Ok((kind, mut element)) = elements.padded_record() {
        if kind == VERSION_BITMAP {
            bitmap = Some(element.get()?);
        }
    }
    Ok(Hello { version, bitmap })
}

fn read_experimenter(mut input: Reader<'_>) -> Decoded<Option<Body>> {
    let payload = match input.get::<[u32; 2]>()? {
        [NOVIFLOW, UDP_PAYLOAD_TABLE] => Payload::Udp,
        [NOVIFLOW, IP_PAYLOAD_TABLE] => Payload::Ip,
        _ => return Ok(None),
    };
    let ([table, size], offset) = (input.get()?, input.get()?);
    Ok(Some(Body::PayloadTable(PayloadTable { payload, table, size, offset })))
}

impl Wire for Features {
    fn write(&self, out: &mut impl Sink) {
        out.put(&self.datapath_id).put(&self.buffers).put(&[self.tables, self.auxiliary_id]).zeros(2);
        out.put(&self.capabilities).zeros(4);
    }

    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        let (datapath_id, buffers, [tables, auxiliary_id]) = (input.get()?, input.get()?, input.get()?);
        Ok(Self { datapath_id, buffers, tables, auxiliary_id, capabilities: input.skip(2)?.get()? })
    }
}

impl Wire for SwitchConfig {
    fn write(&self, out: &mut impl Sink) {
        out.put(&[self.flags, self.miss_send_len]);
    }

    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        Ok(Self { flags: input.get()?, miss_send_len: input.get()? })
    }
}

impl Wire for PacketIn {
    fn write(&self, out: &mut impl Sink) {
        out.put(&self.buffer_id).put(&self.total_len).put(&[self.reason, self.table]).put(&self.cookie);
        out.put(&self.matches).zeros(2).bytes(&self.data);
    }

    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        let (buffer_id, total_len, [reason, table], cookie) = (input.get()?, input.get()?, input.get()?, input.get()?);
        Ok(Self { buffer_id, total_len, reason, table, cookie, matches: input.get()?, data: input.skip(2)?.rest() })
    }
}

impl Wire for PacketOut {
    fn write(&self, out: &mut impl Sink) {
        out.put(&[self.buffer_id, self.in_port]).put(&(measure(&self.actions) as u16)).zeros(6);
        out.put(&self.actions).bytes(&self.data);
    }

    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        let ([buffer_id, in_port], length) = (input.get()?, input.get::<u16>()?);
        let actions = Reader(input.skip(6)?.take(length.into())?).get()?;
        Ok(Self { buffer_id, in_port, actions, data: input.rest() })
    }
}
