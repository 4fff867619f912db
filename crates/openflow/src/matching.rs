//! Which packets a rule applies to.

use crate::Field;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FieldMatch {
    pub field: Field,
    pub value: u128,
    pub mask: u128,
}

impl FieldMatch {
    pub fn is_exact(&self) -> bool {
        self.mask == self.field.full_mask()
    }
}

/// A match in canonical form: sorted by field, with no value bit outside its mask, and no empty mask.
/// The default matches every packet.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Match {
    fields: Vec<FieldMatch>,
    unknown: Vec<Vec<u8>>,
}

impl Match {
    pub fn any() -> Self {
        Self::default()
    }

    /// The same, with room for a five-tuple's count rule.
    pub(crate) fn roomy() -> Self {
        Self { fields: Vec::with_capacity(7), unknown: Vec::new() }
    }

    /// Also matches `field` exactly. An address is given as a number, as from `Ipv4Addr::to_bits`.
    #[must_use]
    pub fn with(self, field: Field, value: impl Into<u128>) -> Self {
        self.with_masked(field, value, u128::MAX)
    }

    /// Also matches the bits of `field` that are in `mask`. Bits that were matched before, outside `mask`, still are.
    #[must_use]
    pub fn with_masked(mut self, field: Field, value: impl Into<u128>, mask: impl Into<u128>) -> Self {
        let mask = mask.into() & field.full_mask();
        let value = value.into() & mask;
        match self.position(field) {
            Ok(at) => {
                let old = &mut self.fields[at];
                (old.value, old.mask) = (old.value & !mask | value, old.mask | mask);
            }
            Err(at) if mask != 0 => self.fields.insert(at, FieldMatch { field, value, mask }),
            Err(_) => {}
        }
        self
    }

    /// Also matches the leading `length` bits of `field`.
    #[must_use]
    pub fn with_prefix(self, field: Field, value: impl Into<u128>, length: u8) -> Self {
        self.with_masked(field, value, !field.full_mask().checked_shr(length.into()).unwrap_or(0))
    }

    #[must_use]
    pub fn without(mut self, field: Field) -> Self {
        self.fields.retain(|entry| entry.field != field);
        self
    }

    pub fn get(&self, field: Field) -> Option<FieldMatch> {
        self.position(field).ok().map(|at| self.fields[at])
    }

    /// The value of a field that is matched exactly.
    pub fn exact(&self, field: Field) -> Option<u128> {
        self.get(field).filter(FieldMatch::is_exact).map(|entry| entry.value)
    }

    pub fn fields(&self) -> &[FieldMatch] {
        &self.fields
    }

    /// The OXMs that the codec does not know, each with its header.
    pub fn unknown(&self) -> &[Vec<u8>] {
        &self.unknown
    }

    pub fn is_any(&self) -> bool {
        self.fields.is_empty() && self.unknown.is_empty()
    }

    /// Whether `other` is this match or a narrower one: OpenFlow's test for a command that is not strict.
    pub fn covers(&self, other: &Self) -> bool {
        let covered = |ours: &FieldMatch| {
            let theirs = other.get(ours.field);
            theirs.is_some_and(|theirs| theirs.mask & ours.mask == ours.mask && theirs.value & ours.mask == ours.value)
        };
        self.fields.iter().all(covered) && self.unknown.iter().all(|oxm| other.unknown.contains(oxm))
    }

    /// Whether one packet could match both, as far as the known fields tell.
    pub fn overlaps(&self, other: &Self) -> bool {
        self.fields.iter().all(|ours| {
            other.get(ours.field).is_none_or(|theirs| (ours.value ^ theirs.value) & ours.mask & theirs.mask == 0)
        })
    }

    /// All that the three VLAN fields ask of the tag, as a value and a mask of [`Field::VlanTci`].
    pub(crate) fn vlan_tci(&self) -> (u16, u16) {
        let part = |field| self.get(field).map_or((0, 0), |entry| (entry.value as u16, entry.mask as u16));
        let (tci, vid, pcp) = (part(Field::VlanTci), part(Field::VlanVid), part(Field::VlanPcp));
        let present = if pcp.1 == 0 { 0 } else { Field::VLAN_PRESENT };
        (tci.0 | vid.0 | pcp.0 << 13 | present, tci.1 | vid.1 | pcp.1 << 13 | present)
    }

    pub(crate) fn add_unknown(&mut self, oxm: Vec<u8>) {
        let at = self.unknown.partition_point(|other| *other < oxm);
        self.unknown.insert(at, oxm);
    }

    pub(crate) fn remove_unknown(&mut self, oxm: &[u8]) {
        self.unknown.retain(|other| other != oxm);
    }

    fn position(&self, field: Field) -> Result<usize, usize> {
        // Matches are mostly built, and read from the wire, in order.
        if self.fields.last().is_none_or(|last| last.field < field) {
            return Err(self.fields.len());
        }
        self.fields.binary_search_by_key(&field, |entry| entry.field)
    }
}
