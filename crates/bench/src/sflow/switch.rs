//! Datagrams as a hardware switch sends them: seven compact flow samples, each with 128 bytes of its frame.

use std::net::Ipv4Addr;

use flowpick_detect::FlowKey;
use flowpick_packet::{DataSource, FlowSample, FrameBuilder, Headers, SampledPacket, SflowBuilder};

pub(super) const SAMPLES: usize = 7;
/// One packet in this many is sampled.
pub(super) const RATE: u32 = 1000;
const HEADER_BYTES: usize = 128;
/// The length of a datagram's own header, and where its sequence number and the uptime are.
const PREAMBLE: usize = 28;
const SEQUENCE: usize = 16;
const UPTIME: usize = 20;
/// Where a sample has its sequence number and its pool.
const SAMPLE_SEQUENCE: usize = 8;
const POOL: usize = 20;

/// UDP from host `source` of 198.18.0.0/16 to host `destination` of 198.19.0.0/16.
pub(super) fn flow(source: u16, destination: u16) -> FlowKey {
    let host = |network, host: u16| Ipv4Addr::new(198, network, (host >> 8) as u8, host as u8).into();
    FlowKey::new(host(18, source), host(19, destination), FlowKey::UDP, 40_000, 443)
}

/// A datagram that is yet to be numbered, of packets with these keys and lengths.
pub(super) fn datagram(packets: [(FlowKey, usize); SAMPLES]) -> Vec<u8> {
    let mut builder = SflowBuilder::new(Ipv4Addr::new(198, 18, 255, 254).into(), 0, 0, 0);
    for (key, length) in packets {
        let frame = FrameBuilder::new(key).length(length.max(HEADER_BYTES)).build();
        let (headers, frame) = (Headers::of_ethernet(&frame), Some(&frame[..HEADER_BYTES]));
        builder.flow(&FlowSample {
            source: DataSource { class: 0, index: 1 },
            rate: RATE,
            input: Some(1),
            output: Some(2),
            packet: Some(SampledPacket { headers, frame, priority: None }),
            ..FlowSample::default()
        });
    }
    builder.build()
}

/// Makes `datagram` the switch's next after `sent` others.
pub(super) fn number(datagram: &mut [u8], sent: u32, uptime: u32) {
    let write = |bytes: &mut [u8], at: usize, value: u32| bytes[at..at + 4].copy_from_slice(&value.to_be_bytes());
    let (preamble, samples) = datagram.split_at_mut(PREAMBLE);
    write(preamble, SEQUENCE, sent + 1);
    write(preamble, UPTIME, uptime);
    let size = samples.len() / SAMPLES;
    for (sequence, sample) in (sent * SAMPLES as u32 + 1..).zip(samples.chunks_mut(size)) {
        write(sample, SAMPLE_SEQUENCE, sequence);
        write(sample, POOL, sequence.wrapping_mul(RATE));
    }
}
