//! Frames, capture files, and datagrams with samples.

use std::net::IpAddr;

use flowpick_detect::{FlowKey, Timestamp};
use flowpick_packet::{
    Capture, FlowSample, FrameBuilder, Headers, IpfixDecoder, LinkType, OpenFlowPort, PcapWriter, SampledPacket,
    SflowBuilder, SflowDatagram, SflowSample,
};

/// Ethernet, BSD loopback, PPP, raw IP, and both of Linux's cooked captures.
const LINKS: [u16; 6] = [1, 0, 9, 101, 113, 276];

pub(crate) fn frames() -> Vec<Vec<u8>> {
    let address = |text: &str| text.parse::<IpAddr>().expect("an address");
    let mut frames = Vec::new();
    for (source, destination) in [("198.18.0.1", "198.19.0.1"), ("2001:db8::1", "2001:db8::2")] {
        for protocol in [FlowKey::TCP, FlowKey::UDP] {
            let frame =
                || FrameBuilder::new(FlowKey::new(address(source), address(destination), protocol, 40_000, 443));
            frames.extend([frame().build(), frame().tag(0x88a8, 5).vlan(7).build()]);
            frames.extend(frame().length(160).fragments(120));
        }
    }
    frames
}

/// Whatever is read from a frame must survive being written as one, since the model switch does that.
pub(crate) fn headers(frame: &[u8]) -> bool {
    let mut found = false;
    for link in LINKS {
        let headers = Headers::parse(LinkType(link), frame, 1500);
        if headers.key.is_some() {
            let again = Headers::parse(LinkType::ETHERNET, &headers.first_bytes(), 1500);
            assert_eq!((again.key, again.vlan), (headers.key, headers.vlan));
            found = true;
        }
    }
    found
}

pub(crate) fn captures() -> Vec<Vec<u8>> {
    let mut pcap = PcapWriter::new(Vec::new(), LinkType::ETHERNET).expect("memory takes a header");
    let block = |kind: u32, body: &[u8]| {
        let length = (body.len() as u32 + 12).to_le_bytes();
        [&kind.to_le_bytes(), &length, body, &length].concat()
    };
    let words = |words: &[u32]| words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<_>>();
    let mut pcapng = block(0x0a0d_0d0a, &words(&[0x1a2b_3c4d, 1, u32::MAX, u32::MAX]));
    // An Ethernet interface, with the option for its clock's resolution.
    pcapng.extend(block(1, &words(&[1, 0, 0x0001_0009, 6, 0])));
    for mut frame in frames().into_iter().take(3) {
        let length = frame.len() as u32;
        pcap.write(Timestamp::from_millis(1_700_000_000_000), &frame, length).expect("memory takes a frame");
        frame.resize(frame.len().next_multiple_of(4), 0);
        pcapng.extend(block(6, &[words(&[0, 395_812, 0, length, length]), frame].concat()));
    }
    vec![pcap.into_inner(), pcapng]
}

pub(crate) fn capture(file: &[u8]) -> bool {
    let Ok(mut capture) = Capture::new(file) else { return false };
    loop {
        match capture.next_frame() {
            Ok(Some(frame)) => assert!(frame.headers().length <= 1 << 20),
            Ok(None) => return true,
            Err(error) => return error.to_string().is_empty(),
        }
    }
}

/// A template with a field of variable length, as Open vSwitch has, and a record for it.
pub(crate) fn ipfix_seeds() -> Vec<Vec<u8>> {
    let fields: [(u16, u16); 9] = [(138, 4), (82, 0xffff), (4, 1), (8, 4), (12, 4), (7, 2), (11, 2), (2, 4), (352, 2)];
    let template = [(256, 9)].into_iter().chain(fields).flat_map(|(id, size)| [id, size]).flat_map(u16::to_be_bytes);
    let record = [0, 0, 0, 7, 2, b'p', b'0', 17, 198, 18, 0, 1, 198, 19, 0, 2, 0x9c, 0x40, 0, 53, 0, 0, 0, 1, 5, 0xea];
    let framed = |id: u16, body: &[u8]| [&id.to_be_bytes(), &(body.len() as u16 + 4).to_be_bytes(), body].concat();
    vec![framed(10, &[vec![0; 12], framed(2, &template.collect::<Vec<_>>()), framed(256, &record)].concat())]
}

/// The datagram comes twice, so that the second finds the templates and the numbering of the first.
pub(crate) fn ipfix(datagram: &[u8]) -> bool {
    let (mut decoder, mut samples) = (IpfixDecoder::new(), 0);
    for _ in 0..2 {
        decoder.decode(datagram, |_| samples += 1);
    }
    assert_eq!((decoder.counters().datagrams, decoder.counters().samples), (2, samples));
    samples > 0
}

pub(crate) fn sflow_seeds() -> Vec<Vec<u8>> {
    let datagram = |frame: &Vec<u8>| {
        let packet = SampledPacket { headers: Headers::of_ethernet(frame), frame: Some(frame), priority: Some(1) };
        let sample = FlowSample { rate: 64, input: Some(3), packet: Some(packet), ..FlowSample::default() };
        let port = OpenFlowPort { datapath_id: 1, number: 2 };
        SflowBuilder::new([198, 18, 0, 1].into(), 0, 1, 1000).flow(&sample).port(3, port).build()
    };
    frames().iter().map(datagram).collect()
}

pub(crate) fn sflow(bytes: &[u8]) -> bool {
    let Ok(datagram) = SflowDatagram::parse(bytes) else { return false };
    let samples: Vec<_> = datagram.collect();
    assert!(samples.len() <= bytes.len() / 8);
    for sample in &samples {
        if let Ok(SflowSample::Flow(FlowSample { packet: Some(packet), .. })) = sample {
            packet.wrapping();
        }
    }
    samples.iter().all(Result::is_ok)
}
