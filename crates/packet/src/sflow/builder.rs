//! Writes sFlow as a switch would, for tests and benchmarks.

use std::net::IpAddr;

use super::flow::{FCS, HEADER_ETHERNET, RAW_HEADER};
use super::{EXPANDED_COUNTERS, EXPANDED_FLOW, FLOW, FlowSample, OPENFLOW_PORT, OpenFlowPort, VERSION};

/// One datagram. A flow sample is in the compact form where its numbers fit that.
#[derive(Debug, Clone)]
pub struct SflowBuilder {
    header: Vec<u8>,
    count: u32,
    samples: Vec<u8>,
}

impl SflowBuilder {
    pub fn new(agent: IpAddr, sub_agent: u32, sequence: u32, uptime: u32) -> Self {
        let address = match agent {
            IpAddr::V4(address) => [words(&[VERSION, 1]), address.octets().into()],
            IpAddr::V6(address) => [words(&[VERSION, 2]), address.octets().into()],
        };
        Self {
            header: [address.concat(), words(&[sub_agent, sequence, uptime])].concat(),
            count: 0,
            samples: Vec::new(),
        }
    }

    /// The packet goes in as a raw header: its frame if it has one, or else one that is made from its headers.
    pub fn flow(&mut self, sample: &FlowSample<'_>) -> &mut Self {
        let FlowSample { sequence, source, rate, pool, drops, input, output, packet } = *sample;
        let (input, output, records) = (input.unwrap_or(0), output.unwrap_or(0), packet.is_some().into());
        let (format, mut body) = match source.index | input | output {
            ..0x100_0000 => {
                (FLOW, words(&[sequence, source.class << 24 | source.index, rate, pool, drops, input, output, records]))
            }
            _ => (
                EXPANDED_FLOW,
                words(&[sequence, source.class, source.index, rate, pool, drops, 0, input, 0, output, records]),
            ),
        };
        if let Some(packet) = packet {
            let frame = packet.frame.map_or_else(|| packet.headers.first_bytes(), Vec::from);
            let record = [words(&[HEADER_ETHERNET, packet.headers.length + FCS, FCS]), opaque(&frame)].concat();
            body.extend([words(&[RAW_HEADER]), opaque(&record)].concat());
        }
        self.sample(format, &body)
    }

    /// A counter sample that says only which OpenFlow port an interface is.
    pub fn port(&mut self, if_index: u32, OpenFlowPort { datapath_id, number }: OpenFlowPort) -> &mut Self {
        let id = [(datapath_id >> 32) as u32, datapath_id as u32];
        self.sample(EXPANDED_COUNTERS, &words(&[1, 0, if_index, 1, OPENFLOW_PORT, 12, id[0], id[1], number]))
    }

    pub fn sample(&mut self, format: u32, body: &[u8]) -> &mut Self {
        self.count += 1;
        self.samples.extend([words(&[format]), opaque(body)].concat());
        self
    }

    pub fn build(&self) -> Vec<u8> {
        [&self.header[..], &self.count.to_be_bytes(), &self.samples].concat()
    }
}

fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

fn opaque(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u32).to_be_bytes(), bytes, &[0; 3][..bytes.len().wrapping_neg() % 4]].concat()
}
