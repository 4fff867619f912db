//! The socket to which Open vSwitch sends its samples as IPFIX.

use std::collections::VecDeque;
use std::io;
use std::net::Ipv4Addr;

use flowpick_packet::IpfixDecoder;
use tokio::net::unix::UCred;

use super::Error;
use super::attachment::Input;
use super::inlet::Inlet;
use crate::counters;

#[derive(Debug)]
pub(super) struct Collector {
    pub(super) inlet: Inlet,
    decoder: IpfixDecoder,
    inputs: VecDeque<Input>,
}

impl Collector {
    /// Binds to the loopback interface that the daemon sees.
    pub(super) fn bind(daemon: Option<UCred>) -> Result<Self, Error> {
        let inlet = Inlet::bind((Ipv4Addr::LOCALHOST, 0).into(), daemon, None).map_err(|cause| {
            Error::new(format!("cannot open a socket for Open vSwitch's samples on 127.0.0.1: {cause}"))
                .with_help("run flowpick in the network namespace of ovs-vswitchd, with the loopback interface up")
        })?;
        Ok(Self { inlet, decoder: IpfixDecoder::new(), inputs: VecDeque::new() })
    }

    /// Safe to cancel.
    pub(super) async fn next(&mut self) -> io::Result<Input> {
        loop {
            if let Some(input) = self.inputs.pop_front() {
                return Ok(input);
            }
            let before = self.decoder.counters();
            self.inlet.receive().await?;
            for (_, datagram) in self.inlet.datagrams() {
                self.decoder.decode(datagram, |record| self.inputs.push_back(Input::Record(record)));
            }
            let (after, refused) = (self.decoder.counters(), self.inlet.refused.len() as u64);
            counters::FOREIGN_IPFIX.add(refused);
            counters::MALFORMED_DATAGRAMS.add(after.malformed - before.malformed);
            counters::EVICTED_TEMPLATES.add(after.templates_evicted - before.templates_evicted);
            if after.without_template > before.without_template && after.samples == 0 {
                return Err(io::Error::other("the templates of its samples were lost"));
            }
            let lost = (after.lost + after.without_template).saturating_sub(before.lost + before.without_template);
            self.inputs.extend((lost > 0).then_some(Input::LostSamples(lost)));
            self.inputs.extend((0..refused + after.malformed - before.malformed).map(|_| Input::Malformed));
        }
    }
}
