//! Finds lost records from the gaps in sequence numbers.
//!
//! RFC 7011 numbers the data records of each observation domain apart. Open vSwitch keeps one counter for a whole
//! collector set, whatever the domain, so a count for each domain would take the others' records for losses.

/// A message at most this far behind is late or repeated. One further behind is from an exporter that started again.
const LATE: u32 = 64;
/// A larger step forward is taken for a new numbering too.
const LARGEST_GAP: u32 = 1 << 24;

#[derive(Debug, Default)]
pub(super) struct Sequence {
    expected: Option<u32>,
}

impl Sequence {
    /// Notes a message numbered `number` that holds `records`, and gives how many went missing before it.
    pub(super) fn advance(&mut self, number: u32, records: u32) -> u32 {
        let gap = self.expected.map_or(0, |expected| number.wrapping_sub(expected));
        // An exporter that starts again sends its templates first, and those set the count whatever it was.
        if records == 0 || !(1..=LATE).contains(&gap.wrapping_neg()) {
            self.expected = Some(number.wrapping_add(records));
        }
        if gap <= LARGEST_GAP { gap } else { 0 }
    }
}
