//! A real bridge under test, and a collector for its samples.

use std::io::{Read, Write};
use std::net::UdpSocket;
use std::os::unix::net::UnixStream;
use std::time::Duration;

use flowpick_lab::{Lab, OpenVswitch, PATIENCE};
use flowpick_openflow::{Body, Hello, Message, Splitter};
use flowpick_packet::{IpfixDecoder, IpfixSample};
use flowpick_pipeline::{Accounting, Bridge, Draw, Pipeline, SwitchOptions, survey};

use crate::session::Session;

pub(crate) struct RealBridge {
    socket: UnixStream,
    splitter: Splitter,
    collector: UdpSocket,
    decoder: IpfixDecoder,
    samples: Vec<(Draw, IpfixSample)>,
}

impl RealBridge {
    pub(crate) fn new(lab: &Lab, ovs: &OpenVswitch, name: &str) -> Self {
        ovs.bridge(name).unwrap();
        let collector = UdpSocket::bind("127.0.0.1:0").unwrap();
        collector.set_read_timeout(Some(Duration::from_millis(20))).unwrap();
        let target = collector.local_addr().unwrap();
        ovs.vsctl(&format!(
            "--id=@b get bridge {name} -- --id=@i create ipfix targets=\"{target}\" \
             -- create flow_sample_collector_set id=1 bridge=@b ipfix=@i"
        ))
        .unwrap();
        let socket = UnixStream::connect(lab.folder().join(format!("{name}.mgmt"))).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        let (splitter, decoder) = (Splitter::default(), IpfixDecoder::new());
        let mut bridge = Self { socket, splitter, collector, decoder, samples: Vec::new() };
        bridge.send(vec![Body::Hello(Hello::ONLY_1_3)]);
        bridge
    }

    pub(crate) fn compile(&mut self, options: &SwitchOptions, accounting: &Accounting) -> Pipeline {
        survey(&self.facts(), options).unwrap().layout.compile(accounting).unwrap()
    }

    /// All samples so far.
    pub(crate) fn samples(&mut self) -> &[(Draw, IpfixSample)] {
        let mut datagram = [0; 4096];
        while let Ok(length) = self.collector.recv(&mut datagram) {
            self.decoder.decode(&datagram[..length], |sample| {
                self.samples.push((Draw::from_observation_point(sample.point).unwrap(), sample));
            });
        }
        assert_eq!(self.decoder.counters().lost, 0);
        &self.samples
    }
}

impl Session for RealBridge {
    fn exchange(&mut self, requests: Vec<Body>) -> Vec<Body> {
        const LAST: u32 = 2;
        let messages = requests.into_iter().map(|body| Message::new(1, body));
        for message in messages.chain([Message::new(LAST, Body::BarrierRequest)]) {
            self.socket.write_all(&message.encode().unwrap()).unwrap();
        }
        let (mut answers, mut buffer) = (Vec::new(), vec![0; 65_536]);
        loop {
            match self.splitter.next_message().map(Result::unwrap) {
                Some(Message { xid: LAST, body: Body::BarrierReply }) => return answers,
                Some(Message { body: Body::BarrierReply, .. }) => {}
                Some(message) => answers.push(message.body),
                None => {
                    let length = self.socket.read(&mut buffer).unwrap();
                    assert_ne!(length, 0, "the bridge hung up");
                    self.splitter.push(&buffer[..length]);
                }
            }
        }
    }

    fn bridge(&self) -> Option<Bridge> {
        Some(Bridge { collector_set: 1, has_controller: false })
    }
}
