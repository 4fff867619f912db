//! A flow sample: one packet, and how it was chosen.

use std::net::IpAddr;

use flowpick_detect::FlowKey;

use super::DataSource;
use super::xdr::Xdr;
use crate::link::{IPV4, IPV6, VLAN};
use crate::{Headers, LinkType, be16, ip};

pub(super) const RAW_HEADER: u32 = 1;
const ETHERNET_DATA: u32 = 2;
const IPV4_DATA: u32 = 3;
const IPV6_DATA: u32 = 4;
const SWITCH_DATA: u32 = 1001;

pub(super) const HEADER_ETHERNET: u32 = 1;
const HEADER_PPP: u32 = 7;
const HEADER_IPV4: u32 = 11;
const HEADER_IPV6: u32 = 12;
const HEADER_MPLS: u32 = 13;

pub(super) const FCS: u32 = 4;
const ETHERNET_HEADER: u32 = 14;
/// In an interface's place: the device itself.
const INTERNAL: u32 = 0x3fff_ffff;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct FlowSample<'a> {
    /// Counts the samples of this source.
    pub sequence: u32,
    pub source: DataSource,
    /// One packet in this many is sampled.
    pub rate: u32,
    /// The packets that could have been sampled, since the source started.
    pub pool: u32,
    /// The samples that the switch took and could not send, likewise.
    pub drops: u32,
    /// An ifIndex. `None` for an unknown interface, the device itself, a discard, or several interfaces.
    pub input: Option<u32>,
    pub output: Option<u32>,
    /// `None` if no record describes the packet in a way that flowpick can read.
    pub packet: Option<SampledPacket<'a>>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct SampledPacket<'a> {
    /// The length is that of an Ethernet frame without FCS, whatever the sample starts with.
    pub headers: Headers,
    /// The frame's first bytes, if the sample has them from the Ethernet header on.
    pub frame: Option<&'a [u8]>,
    /// The 802.1p priority with which it arrived.
    pub priority: Option<u8>,
}

/// How far a switch must look to find a packet's flow.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Wrapping {
    /// IP behind at most one tag.
    Plain,
    /// IP behind several tags, or an IPv6 fragment after the first, whose protocol only the fragment header names.
    Deep,
    /// IP inside MPLS, PPPoE or the like, which no match on IP fields finds.
    Tunnelled,
}

impl<'a> FlowSample<'a> {
    /// Whether a port took this sample of what it was sending.
    pub fn is_egress(&self) -> bool {
        self.source.if_index().is_some_and(|port| self.output == Some(port) && self.input != Some(port))
    }

    #[inline]
    pub(super) fn read(mut body: Xdr<'a>, expanded: bool) -> Option<Self> {
        let (sequence, source) = (body.word()?, DataSource::read(&mut body, expanded)?);
        let [rate, pool, drops] = body.words()?;
        let (input, output) = (interface(&mut body, expanded)?, interface(&mut body, expanded)?);
        Some(Self { sequence, source, rate, pool, drops, input, output, packet: packet(body)? })
    }
}

impl SampledPacket<'_> {
    pub fn wrapping(&self) -> Wrapping {
        let Some(frame) = self.frame else { return Wrapping::Plain };
        let tags = (0..).take_while(|tag| matches!(be16(frame, 12 + 4 * tag), Some(VLAN | 0x88a8))).count();
        let packet = frame.get(14 + 4 * tags..).unwrap_or_default();
        let later_fragment = || packet.get(6) == Some(&ip::FRAGMENT) && be16(packet, 42).is_some_and(|at| at >> 3 > 0);
        match be16(frame, 12 + 4 * tags) {
            Some(IPV4 | IPV6) if tags > 1 => Wrapping::Deep,
            Some(IPV6) if later_fragment() => Wrapping::Deep,
            Some(IPV4 | IPV6) => Wrapping::Plain,
            _ => Wrapping::Tunnelled,
        }
    }
}

#[inline]
fn interface(body: &mut Xdr<'_>, expanded: bool) -> Option<Option<u32>> {
    let [format, value] =
        if expanded { body.words()? } else { body.word().map(|word| [word >> 30, word & INTERNAL])? };
    Some((format == 0 && value != 0 && value != INTERNAL).then_some(value))
}

/// The outer `None` is for damage.
#[inline]
fn packet(mut body: Xdr<'_>) -> Option<Option<SampledPacket<'_>>> {
    let (mut raw, mut decoded, mut frame_length, mut priority) = (None, None, None, None);
    for _ in 0..body.word()? {
        match body.tagged()? {
            (RAW_HEADER, record) if raw.is_none() => raw = raw_header(record)?,
            (ETHERNET_DATA, mut record) => frame_length = record.word(),
            (IPV4_DATA, record) => decoded = ip_data::<4>(record),
            (IPV6_DATA, record) => decoded = ip_data::<16>(record),
            (SWITCH_DATA, mut record) => priority = record.words().map(|[_vlan, priority]| priority),
            _ => {}
        }
    }
    let decoded = decoded.map(|headers| {
        let length = frame_length.map_or(0, |length| length.saturating_sub(FCS)).max(headers.length);
        SampledPacket { headers: Headers { length, ..headers }, ..SampledPacket::default() }
    });
    let packet = raw.filter(|raw| raw.headers.key.is_some()).or(decoded).or(raw);
    // Hardware may have taken the tag off before it cut the header.
    let priority = priority.filter(|priority| *priority < 8).map(|priority| priority as u8);
    Some(packet.map(|packet| SampledPacket { priority: packet.priority.or(priority), ..packet }))
}

#[inline]
fn raw_header(mut record: Xdr<'_>) -> Option<Option<SampledPacket<'_>>> {
    let ([protocol, length, stripped], bytes) = (record.words()?, record.opaque()?);
    let link = match protocol {
        HEADER_ETHERNET => LinkType::ETHERNET,
        HEADER_IPV4 | HEADER_IPV6 => LinkType::RAW,
        HEADER_PPP => LinkType(9),
        HEADER_MPLS => LinkType(219),
        _ => return Some(None),
    };
    let frame = (link == LinkType::ETHERNET).then_some(bytes);
    // An agent that counts the FCS also says that it stripped it, and likewise an Ethernet header.
    let length = match frame {
        None if stripped < ETHERNET_HEADER + FCS => length.saturating_sub(stripped).saturating_add(ETHERNET_HEADER),
        _ => length.saturating_sub(stripped.min(FCS)),
    };
    let headers = Headers::parse(link, bytes, length);
    Some(Some(SampledPacket { headers, frame, priority: headers.vlan.map(|tci| (tci >> 13) as u8) }))
}

fn ip_data<const N: usize>(mut record: Xdr<'_>) -> Option<Headers>
where
    IpAddr: From<[u8; N]>,
{
    let ([length, proto], src, dst) = (record.words()?, record.array::<N>()?, record.array::<N>()?);
    let [sport, dport] = record.words()?;
    let key = FlowKey::new(src.into(), dst.into(), proto as u8, sport as u16, dport as u16);
    Some(Headers::new(key, length.saturating_add(ETHERNET_HEADER)))
}
