//! sFlow: makers' datagrams against tshark, and made-up ones against the specification.

use std::net::IpAddr;
use std::path::PathBuf;

use flowpick_detect::FlowKey;
use flowpick_packet::{
    Capture, DataSource, FlowSample, FrameBuilder, Headers, OpenFlowPort, SampledPacket, SflowBuilder, SflowDatagram,
    SflowError, SflowSample, Wrapping,
};
use proptest::prelude::*;

use crate::fixtures::tshark_pdml;
use crate::real_captures::data;

fn captures() -> Vec<PathBuf> {
    let folder = data().map(|data| data.join("sflow").read_dir().unwrap());
    folder.into_iter().flatten().map(|entry| entry.unwrap().path()).collect()
}

fn payloads(path: &PathBuf) -> Vec<Vec<u8>> {
    let (mut capture, mut payloads) = (Capture::open(path).unwrap(), Vec::new());
    while let Some(frame) = capture.next_frame().unwrap() {
        let udp = etherparse::SlicedPacket::from_ethernet(frame.data).unwrap().transport;
        let Some(etherparse::TransportSlice::Udp(udp)) = udp else { panic!("{path:?} has more than UDP") };
        payloads.push(udp.payload().to_vec());
    }
    payloads
}

/// The first of tshark's fields with one of these names.
fn field<'a>(pdml: &'a str, names: &str) -> Option<&'a str> {
    let place = names.split(' ').filter_map(|name| pdml.find(&format!("<field name=\"{name}\""))).min()?;
    pdml[place..].split_once(" show=\"")?.1.split('"').next()
}

fn number(pdml: &str, names: &str) -> Option<u32> {
    field(pdml, names).map(|text| text.parse().unwrap())
}

fn assert_flow_is(sample: &FlowSample, pdml: &str) {
    let of_sample = |names: &str| number(pdml, &names.replace('.', "sflow.flow_sample.")).unwrap();
    let ours = [sample.sequence, sample.source.class, sample.source.index, sample.rate, sample.pool, sample.drops];
    let names = ".sequence_number,.source_id_class .source_id_type,.index .source_id_index,.sampling_rate,.sample_pool,\
                 .dropped_packets";
    assert_eq!(ours.to_vec(), names.split(',').map(of_sample).collect::<Vec<_>>());
    let format = number(pdml, "sflow.flow_sample.output_interface_format sflow.flow_sample.output_interface.format");
    let port = |names| Some(of_sample(names)).filter(|index| ![0, 0x3fff_ffff].contains(index));
    assert_eq!(sample.input, port(".input_interface .input_interface_value"));
    assert_eq!(sample.output, port(".output_interface_value").filter(|_| format == Some(0)));

    let SampledPacket { headers, .. } = sample.packet.unwrap();
    assert_eq!(Some(headers.length + 4), number(pdml, "sflow_245.header.frame_length"));
    let key = headers.key.unwrap();
    assert_eq!(field(pdml, "ip.src ipv6.src"), Some(&*key.src_addr().to_string()));
    assert_eq!(field(pdml, "ip.dst ipv6.dst"), Some(&*key.dst_addr().to_string()));
    assert_eq!(number(pdml, "ip.proto ipv6.nxt"), Some(key.proto.into()));
    let ports = ["tcp.srcport udp.srcport", "tcp.dstport udp.dstport"].map(|names| number(pdml, names).unwrap_or(0));
    assert_eq!(ports, [key.sport, key.dport].map(u32::from));
    assert_eq!(headers.vlan.map(|tci| u32::from(tci & 0xfff)), number(pdml, "vlan.id ieee8021ad.id"));
}

#[test]
fn every_makers_datagram_decodes_as_tshark_decodes_it() {
    let (mut datagrams, mut flows, mut counters) = (0, 0, 0);
    for path in captures() {
        let Some(pdml) = tshark_pdml(&path) else { return };
        let (packets, payloads): (Vec<_>, _) = (pdml.split("<packet>").skip(1).collect(), payloads(&path));
        assert_eq!(packets.len(), payloads.len());
        for (packet, payload) in packets.into_iter().zip(payloads) {
            let Some((_, pdml)) = packet.split_once("<proto name=\"sflow\"") else {
                // NetFlow, sent to the same port.
                assert_eq!(SflowDatagram::parse(&payload).err(), Some(SflowError::Version));
                continue;
            };
            let datagram = SflowDatagram::parse(&payload).unwrap();
            assert_eq!(field(pdml, "sflow_245.agent sflow_245.agent.v6"), Some(&*datagram.agent.to_string()));
            let header = ["sflow_245.sub_agent_id", "sflow_245.sequence_number", "sflow_245.sysuptime"];
            let ours = [datagram.sub_agent, datagram.sequence, datagram.uptime];
            assert_eq!(header.map(|name| number(pdml, name)), ours.map(Some));
            let theirs: Vec<_> = pdml.split("<field name=\"sflow_245.sampletype\"").skip(1).collect();
            assert_eq!(datagram.clone().count(), theirs.len(), "{path:?}");
            datagrams += 1;
            for (sample, pdml) in datagram.zip(theirs) {
                match sample.unwrap() {
                    SflowSample::Flow(sample) => {
                        assert_flow_is(&sample, pdml);
                        flows += 1;
                    }
                    SflowSample::Counters { source, .. } => {
                        assert_eq!(number(pdml, "sflow.counters_sample.source_id_index"), Some(source.index));
                        counters += 1;
                    }
                }
            }
        }
        assert!(flows + counters > 0);
    }
    println!("{datagrams} datagrams, with {flows} flow samples and {counters} counter samples");
}

fn key(src: &str, dst: &str) -> FlowKey {
    FlowKey::new(src.parse().unwrap(), dst.parse().unwrap(), FlowKey::UDP, 40_000, 53)
}

fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

fn builder() -> SflowBuilder {
    SflowBuilder::new("2001:db8::7".parse().unwrap(), 3, 9, 1000)
}

/// A datagram with one compact flow sample of these records.
fn compact(records: &[(u32, Vec<u8>)]) -> Vec<u8> {
    let mut body = words(&[1, 5, 100, 100, 0, 5, 6, records.len() as u32]);
    body.extend(
        records.iter().flat_map(|(tag, record)| [words(&[*tag, record.len() as u32]), record.clone()].concat()),
    );
    builder().sample(1, &body).build()
}

fn packet(datagram: &[u8]) -> Option<SampledPacket<'_>> {
    match SflowDatagram::parse(datagram).unwrap().collect::<Vec<_>>()[..] {
        [Ok(SflowSample::Flow(sample))] => sample.packet,
        ref other => panic!("{other:?}"),
    }
}

fn raw(protocol: u32, length: u32, stripped: u32, bytes: &[u8]) -> (u32, Vec<u8>) {
    (1, [words(&[protocol, length, stripped, 64]), bytes[..64].to_vec()].concat())
}

#[test]
fn every_form_of_record_gives_the_frames_length_without_fcs() {
    let (v4, v6) = (key("198.18.0.1", "198.19.0.2"), key("2001:db8::1", "2001:db8::2"));
    let [frame4, frame6] = [v4, v6].map(|key| FrameBuilder::new(key).length(1000).build());
    let data = |key: FlowKey, size| {
        [words(&[986, 17]), key.src[..size].to_vec(), key.dst[..size].to_vec(), words(&[40_000, 53, 0, 0])].concat()
    };
    let vendors = (4413 << 12 | 1, vec![0xff; 20]);
    for (key, records) in [
        (v4, vec![raw(1, 1004, 4, &frame4)]),
        (v4, vec![raw(1, 1000, 0, &frame4)]),
        (v6, vec![vendors.clone(), raw(1, 1004, 4, &frame6), vendors]),
        (v4, vec![raw(11, 1004, 18, &frame4[14..])]),
        (v6, vec![raw(12, 986, 0, &frame6[14..])]),
        (v4, vec![(3, data(v4, 4))]),
        (v6, vec![(2, words(&[1004, 0, 0, 0, 0, 0x86dd])), (4, data(v6, 16))]),
        (v4, vec![raw(2, 1004, 4, &[0; 64]), (3, data(v4, 4))]),
    ] {
        let headers = packet(&compact(&records)).unwrap().headers;
        assert_eq!((headers.key, headers.length), (Some(key), 1000), "{records:?}");
    }
    assert_eq!(packet(&compact(&[raw(2, 1004, 4, &[0; 64])])), None);
}

#[test]
fn the_priority_comes_from_the_tag_or_else_from_the_switchs_record() {
    let frame = |tags: &[u16]| {
        let plain = FrameBuilder::new(key("198.18.0.1", "198.19.0.2")).length(100);
        raw(1, 104, 4, &tags.iter().fold(plain, |frame, tci| frame.vlan(*tci)).build())
    };
    let read = |tags| {
        let datagram = compact(&[(1001, words(&[10, 3, 10, 0])), frame(tags)]);
        packet(&datagram).map(|packet| (packet.priority, packet.wrapping()))
    };
    assert_eq!(read(&[]), Some((Some(3), Wrapping::Plain)));
    assert_eq!(read(&[0xa00a]), Some((Some(5), Wrapping::Plain)));
    assert_eq!(read(&[0x200a, 0x200b]), Some((Some(1), Wrapping::Deep)));
}

fn mixed() -> (FlowSample<'static>, Vec<u8>) {
    let packet =
        Some(SampledPacket { headers: Headers::new(key("198.18.0.1", "198.19.0.2"), 99), ..Default::default() });
    let source = DataSource { class: 0, index: 1 << 25 };
    let sample =
        FlowSample { sequence: 7, source, rate: 8, pool: 56, drops: 1, input: None, output: Some(1 << 25), packet };
    let port = OpenFlowPort { datapath_id: 1 << 40, number: 2 };
    (sample, builder().sample(77, &[1; 8]).sample(1, &[0; 8]).port(12, port).flow(&sample).build())
}

#[test]
fn unknown_and_damaged_samples_cost_only_themselves() {
    let (sent, bytes) = mixed();
    let datagram = SflowDatagram::parse(&bytes).unwrap();
    assert_eq!(datagram.agent, "2001:db8::7".parse::<IpAddr>().unwrap());
    let [Err(SflowError::Damaged), Ok(counters), Ok(SflowSample::Flow(flow))] = datagram.collect::<Vec<_>>()[..] else {
        panic!("other samples than were sent");
    };
    let openflow = Some(OpenFlowPort { datapath_id: 1 << 40, number: 2 });
    assert_eq!(counters, SflowSample::Counters { source: DataSource { class: 0, index: 12 }, openflow });
    assert_eq!(FlowSample { packet: sent.packet, ..flow }, sent);
    assert!(flow.is_egress());
}

proptest! {
    #[test]
    fn no_damage_panics_or_gives_more_samples_than_there_is_room_for(
        changes in prop::collection::vec((any::<prop::sample::Index>(), prop_oneof![Just(0), Just(255), any::<u8>()]), 0..8),
        end in any::<prop::sample::Index>(),
        whole: bool,
    ) {
        let (_, mut bytes) = mixed();
        changes.into_iter().for_each(|(place, byte)| *place.get_mut(&mut bytes) = byte);
        bytes.truncate(if whole { bytes.len() } else { end.index(bytes.len()) });
        let samples: Vec<_> = SflowDatagram::parse(&bytes).into_iter().flatten().collect();
        prop_assert!(samples.len() <= bytes.len() / 8);
        for sample in samples {
            if let Ok(SflowSample::Flow(FlowSample { packet: Some(packet), .. })) = sample {
                prop_assert!(packet.frame.is_some() || packet.wrapping() == Wrapping::Plain);
                packet.wrapping();
            }
        }
    }
}
