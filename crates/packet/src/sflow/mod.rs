//! sFlow version 5, read in place: nothing is allocated, and records that flowpick has no use for are skipped.

mod builder;
mod flow;
mod xdr;

use std::net::{IpAddr, Ipv4Addr};

pub use self::builder::SflowBuilder;
pub use self::flow::{FlowSample, SampledPacket, Wrapping};
use self::xdr::Xdr;

const VERSION: u32 = 5;
const FLOW: u32 = 1;
const COUNTERS: u32 = 2;
const EXPANDED_FLOW: u32 = 3;
const EXPANDED_COUNTERS: u32 = 4;
/// The counter record of "sFlow OpenFlow Structures" that ties an interface to its OpenFlow port.
const OPENFLOW_PORT: u32 = 1004;

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum SflowError {
    #[error("it is not sFlow version 5")]
    Version,
    #[error("it is cut off, or a length in it is wrong")]
    Damaged,
}

/// A datagram's header, and an iterator over its samples. Kinds of sample that flowpick does not use are passed over.
#[derive(Debug, Clone)]
pub struct SflowDatagram<'a> {
    /// 0.0.0.0 if the agent gives none.
    pub agent: IpAddr,
    pub sub_agent: u32,
    pub sequence: u32,
    /// Milliseconds since the agent started.
    pub uptime: u32,
    left: u32,
    rest: Xdr<'a>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SflowSample<'a> {
    Flow(FlowSample<'a>),
    Counters { source: DataSource, openflow: Option<OpenFlowPort> },
}

/// What a sample was taken from.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct DataSource {
    /// 0 for an interface, 1 for a VLAN, 2 for a part of the device.
    pub class: u32,
    pub index: u32,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct OpenFlowPort {
    pub datapath_id: u64,
    pub number: u32,
}

impl DataSource {
    pub fn if_index(self) -> Option<u32> {
        (self.class == 0 && self.index != 0).then_some(self.index)
    }

    #[inline]
    fn read(body: &mut Xdr<'_>, expanded: bool) -> Option<Self> {
        let [class, index] = if expanded { body.words()? } else { body.word().map(|id| [id >> 24, id & 0xff_ffff])? };
        Some(Self { class, index })
    }
}

impl<'a> SflowDatagram<'a> {
    pub fn parse(datagram: &'a [u8]) -> Result<Self, SflowError> {
        let mut rest = Xdr(datagram);
        if rest.word() != Some(VERSION) {
            return Err(SflowError::Version);
        }
        let agent = match rest.word() {
            Some(0) => Some(Ipv4Addr::UNSPECIFIED.into()),
            Some(1) => rest.array::<4>().map(IpAddr::from),
            Some(2) => rest.array::<16>().map(IpAddr::from),
            _ => None,
        };
        let (agent, [sub_agent, sequence, uptime, left]) = agent.zip(rest.words()).ok_or(SflowError::Damaged)?;
        Ok(Self { agent, sub_agent, sequence, uptime, left, rest })
    }
}

impl<'a> Iterator for SflowDatagram<'a> {
    /// A sample that is damaged inside costs only itself. One whose own length is wrong is the last.
    type Item = Result<SflowSample<'a>, SflowError>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        loop {
            self.left = self.left.checked_sub(1)?;
            let sample = match self.rest.tagged() {
                Some((kind @ (FLOW | EXPANDED_FLOW), body)) => {
                    FlowSample::read(body, kind == EXPANDED_FLOW).map(SflowSample::Flow)
                }
                Some((kind @ (COUNTERS | EXPANDED_COUNTERS), body)) => counters(body, kind == EXPANDED_COUNTERS),
                Some(_) => continue,
                None => {
                    self.left = 0;
                    None
                }
            };
            return Some(sample.ok_or(SflowError::Damaged));
        }
    }
}

fn counters(mut body: Xdr<'_>, expanded: bool) -> Option<SflowSample<'_>> {
    let (_sequence, source, mut openflow) = (body.word()?, DataSource::read(&mut body, expanded)?, None);
    for _ in 0..body.word()? {
        if let (OPENFLOW_PORT, mut record) = body.tagged()? {
            openflow = Some(OpenFlowPort { datapath_id: u64::from_be_bytes(record.array()?), number: record.word()? });
        }
    }
    Some(SflowSample::Counters { source, openflow })
}
