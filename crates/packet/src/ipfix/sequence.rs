//! Finds lost records from the gaps in sequence numbers.

/// A larger step forward is taken for another exporter's numbering.
const LARGEST_GAP: u32 = 1 << 24;

#[derive(Debug, Default)]
pub(super) struct Sequence {
    expected: Option<u32>,
}

impl Sequence {
    /// Notes a message numbered `number` that holds `records`, and gives how many went missing before it.
    pub(super) fn advance(&mut self, number: u32, records: u32) -> u32 {
        let gap = self.expected.map_or(0, |expected| number.wrapping_sub(expected));
        self.expected = Some(number.wrapping_add(records));
        // A step backwards, which wraps to a huge gap, is an exporter that started again.
        if gap <= LARGEST_GAP { gap } else { 0 }
    }
}
