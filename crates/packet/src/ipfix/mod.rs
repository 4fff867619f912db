//! IPFIX (RFC 7011), as Open vSwitch's `sample` action exports it.

mod record;
mod sequence;
mod template;

use std::collections::BTreeMap;

pub use self::record::IpfixSample;
use self::record::Record;
use self::sequence::Sequence;
use self::template::Template;
use crate::{array, be16};

const VERSION: u16 = 10;
const TEMPLATE_SET: u16 = 2;
const OPTIONS_TEMPLATE_SET: u16 = 3;
const FIRST_DATA_SET: u16 = 256;
const MOST_TEMPLATES: usize = 8192;

/// Totals since the decoder was made.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct IpfixCounters {
    pub datagrams: u64,
    pub samples: u64,
    /// Records that the exporter numbered and that did not arrive in their turn, or not in one piece.
    pub lost: u64,
    /// Data sets that came before their template. Open vSwitch puts one sample in each.
    pub without_template: u64,
    /// Datagrams that could not be read to their end, or that held a record with no frame length.
    pub malformed: u64,
    /// Templates that were dropped because the table was full.
    pub templates_evicted: u64,
}

/// Decodes the datagrams of one exporter: one collector set on one bridge.
#[derive(Debug, Default)]
pub struct IpfixDecoder {
    /// By template id and observation domain.
    templates: BTreeMap<(u16, u32), Template>,
    sequence: Sequence,
    counters: IpfixCounters,
}

impl IpfixDecoder {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn counters(&self) -> IpfixCounters {
        self.counters
    }

    /// Whether any template has arrived. Without one no sample can be read.
    pub fn has_templates(&self) -> bool {
        !self.templates.is_empty()
    }

    /// Hands each sample of a datagram to `sink`. What cannot be read shows in [`IpfixDecoder::counters`].
    pub fn decode(&mut self, datagram: &[u8], mut sink: impl FnMut(IpfixSample)) {
        self.counters.datagrams += 1;
        if self.message(datagram, &mut sink).is_none() {
            self.counters.malformed += 1;
        }
    }

    fn message(&mut self, datagram: &[u8], sink: &mut impl FnMut(IpfixSample)) -> Option<()> {
        be16(datagram, 0).filter(|version| *version == VERSION)?;
        let mut sets = datagram.get(16..usize::from(be16(datagram, 2)?))?;
        let (number, domain) = (u32::from_be_bytes(array(datagram, 8)?), u32::from_be_bytes(array(datagram, 12)?));
        let mut records = 0;
        while !sets.is_empty() {
            let (id, length) = (be16(sets, 0)?, be16(sets, 2)?);
            let set = sets.split_off(..usize::from(length))?.get(4..)?;
            match id {
                TEMPLATE_SET | OPTIONS_TEMPLATE_SET => self.learn(domain, set, id == OPTIONS_TEMPLATE_SET)?,
                FIRST_DATA_SET.. => records += self.data(domain, id, set, sink)?,
                _ => return None,
            }
        }
        self.counters.lost += u64::from(self.sequence.advance(number, records));
        Some(())
    }

    fn learn(&mut self, domain: u32, mut set: &[u8], is_options: bool) -> Option<()> {
        while set.len() >= 4 {
            // Withdrawals are to be ignored over UDP (RFC 7011, 8.4). Padding looks like one.
            let (id, Some(template)) = Template::take(&mut set, is_options)? else { continue };
            if id < FIRST_DATA_SET {
                return None;
            }
            if self.templates.len() == MOST_TEMPLATES && !self.templates.contains_key(&(id, domain)) {
                self.templates.pop_last();
                self.counters.templates_evicted += 1;
            }
            self.templates.insert((id, domain), template);
        }
        Some(())
    }

    /// Reads a data set, and gives the number of its records.
    fn data(&mut self, domain: u32, id: u16, mut set: &[u8], sink: &mut impl FnMut(IpfixSample)) -> Option<u32> {
        // Open vSwitch 3.1 sends its templates only in the domain of the first sample, and uses them in all.
        let of_any_domain = || self.templates.range((id, 0)..=(id, u32::MAX)).next().map(|(_, template)| template);
        let Some(template) = self.templates.get(&(id, domain)).or_else(of_any_domain) else {
            self.counters.without_template += 1;
            return Some(1);
        };
        let mut records = 0;
        while set.len() >= template.shortest_record {
            let mut record = Record::default();
            template.take_record(&mut set, |element, value| record.set(element, value))?;
            records += 1;
            if !template.is_options {
                sink(record.sample(domain)?);
                self.counters.samples += 1;
            }
        }
        (records > 0).then_some(records)
    }
}
