//! The pipeline on any other switch, in the tables between 0 and the one where forwarding starts.
//!
//! ```text
//! 0           front    IP packets that are to be accounted enter the first lane
//! each lane:  count    a count rule leaves the metadata at 0; for all else, a gate writes the lane's tag
//!             sample   a tagged packet takes its chance; the metadata goes back to 0
//! last free   mark     only when packets are marked
//! ```
//!
//! Sampling rules match the tag. Those for a new rate or pattern can therefore stand beside the old ones, until a
//! change of the gate moves all traffic over at once.

mod checksum;
mod groups;
mod tag;

use flowpick_detect::{Lane, Unit};
use flowpick_openflow::{Action, Field, Instruction, Match, PayloadTable, Rule};

pub(crate) use groups::GROUP_IDS;
pub(crate) use tag::Tag;

use crate::cookie::fixed;
use crate::mark::Mark;
use crate::odds::{CHECKSUM_BITS, MOST_WEIGHT, Odds};
use crate::size::SizeClass;
use crate::{Accounting, Contents, Cookie, Layout, Refusal, Sampler, count};

/// The priority of the rules that take IP packets out of table 0. Their exceptions have the two above.
pub(crate) const FRONT_PRIORITY: u16 = u16::MAX - 2;
/// Turns a rate in bytes into one in packets, where rules cannot see a frame's length.
const ASSUMED_FRAME: u64 = 768;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct StandardTables {
    pub(crate) sampler: Sampler,
    /// The tables below `forward` that hold no foreign rule, in rising order.
    pub(crate) free: Vec<u8>,
    pub(crate) forward: u8,
    /// Whether the owner's table 0 leads to `forward`.
    pub(crate) connected: bool,
    pub(crate) unmark: Option<u8>,
    pub(crate) frame_length: bool,
    pub(crate) chaining: bool,
    pub(crate) rotation: bool,
}

impl StandardTables {
    fn uses_checksums(&self) -> bool {
        matches!(self.sampler, Sampler::Checksum | Sampler::Compare)
    }

    fn tables_per_lane(&self) -> usize {
        if self.uses_checksums() { 3 } else { 2 }
    }

    /// The count table, and then the sample tables. [`Self::compile`] has checked that they exist.
    fn lane_tables(&self, lane: usize) -> &[u8] {
        &self.free[lane * self.tables_per_lane()..][..self.tables_per_lane()]
    }

    pub(crate) fn coarsest_rate(&self, unit: Unit) -> u64 {
        let packets = match self.sampler {
            Sampler::Compare => return 1 << CHECKSUM_BITS,
            Sampler::Checksum => 1 << CHECKSUM_BITS,
            _ if self.chaining => return Odds::COARSEST,
            _ => u64::from(MOST_WEIGHT),
        };
        match unit {
            Unit::Packets => packets,
            Unit::Bytes if self.frame_length => packets * SizeClass(0).typical(),
            Unit::Bytes => packets * ASSUMED_FRAME,
        }
    }

    pub(crate) fn compile(&self, layout: &Layout, accounting: &Accounting, mark: Mark) -> Result<Contents, Refusal> {
        let marks = accounting.marks();
        let places = accounting.occupied().next_back().map_or(0, |(last, ..)| last + 1);
        self.check_room(layout, places * self.tables_per_lane() + usize::from(marks))?;
        let mut contents = Contents::default();
        let step = self.rotation.then_some(accounting.step);
        let mut next = self.forward;
        if let Some(&table) = self.free.last().filter(|_| marks) {
            contents.rules.extend(mark.setting(table).map(|rule| rule.goto(self.forward)));
            next = table;
        }
        for (index, lane, rate) in accounting.occupied().rev() {
            if let (Sampler::Sflow, &[count, last]) = (self.sampler, self.lane_tables(index)) {
                contents.rules.extend([fixed(count, 0).goto(last), fixed(last, 0).goto(next)]);
                next = count;
                continue;
            }
            let rules = LaneRules {
                tag: Tag { lane: index, odds: self.odds(layout, lane, rate)?, pattern: 0 },
                tables: self.lane_tables(index),
                next,
                deliver: accounting.delivery.action(),
                lease: accounting.lease.unwrap_or(0),
            };
            contents.rules.extend([fixed(rules.count(), 0).goto(rules.last()), rules.leave(fixed(rules.last(), 0))]);
            next = rules.count();
            if self.uses_checksums() {
                contents.rules.extend(checksum::rules(rules, step));
            } else {
                groups::add(&rules, step.unwrap_or(0), &mut contents);
            }
        }
        for family in [count::IPV4, count::IPV6] {
            let skips = mark.skipping(accounting, &layout.trunks, 0, FRONT_PRIORITY);
            let front =
                skips.into_iter().map(|skip| skip.goto(self.forward)).chain([fixed(0, FRONT_PRIORITY).goto(next)]);
            contents
                .rules
                .extend(front.map(|rule| Rule { matches: rule.matches.with(Field::EthType, family), ..rule }));
        }
        contents.rules.extend((!self.connected).then(|| fixed(0, 0).goto(self.forward)));
        let unmark = self.unmark.filter(|_| accounting.removes_marks());
        contents.rules.extend(unmark.into_iter().flat_map(|table| mark.removal(table)));
        Ok(contents)
    }

    /// It leaves through the lane's last table, so that it need not change with what follows the lane.
    pub(crate) fn count_rule(&self, lane: usize, matches: Match) -> Rule {
        let tables = self.lane_tables(lane);
        Rule::new(tables[0], count::PRIORITY).matching(matches).goto(tables[tables.len() - 1])
    }

    pub(crate) fn payload_tables(&self, lanes: impl Iterator<Item = usize>) -> impl Iterator<Item = PayloadTable> {
        lanes.filter(|_| self.uses_checksums()).flat_map(|lane| checksum::payload_tables(self.lane_tables(lane)))
    }

    fn check_room(&self, layout: &Layout, needed: usize) -> Result<(), Refusal> {
        let (free, forward) = (self.free.len(), self.forward);
        if free >= needed {
            return Ok(());
        }
        Err(Refusal::new(
            format!("flowpick needs {needed} free tables before table {forward}, and {} has {free}", layout.title),
            format!("start forwarding in table {} or later, or use fewer keys", usize::from(forward) + needed - free),
        ))
    }

    fn odds(&self, layout: &Layout, Lane { unit, .. }: Lane, rate: u64) -> Result<Odds, Refusal> {
        let (sampler, coarsest) = (self.sampler, self.coarsest_rate(unit));
        let cannot = |why: String| format!("{} cannot use the {sampler} sampler: {why}", layout.title);
        if sampler == Sampler::Compare && unit == Unit::Packets {
            return Err(Refusal::new(
                cannot("it samples bytes, and a monitor is by packets".to_owned()),
                "use --sampler checksum, or --by bytes",
            ));
        }
        if rate > coarsest {
            let limit = if self.uses_checksums() { "a checksum has 16 bits" } else { "its groups are limited" };
            return Err(Refusal::new(
                cannot(format!("{limit}, so it cannot take as few as 1 in {rate} {unit}")),
                format!("use --rate {coarsest} or less, or another sampler"),
            ));
        }
        Ok(match unit {
            Unit::Bytes if !self.frame_length => Odds::new(sampler, false, (rate + ASSUMED_FRAME / 2) / ASSUMED_FRAME),
            _ => Odds::new(sampler, unit == Unit::Bytes, rate),
        })
    }
}

/// What every sampler needs in order to write the rules of one lane.
struct LaneRules<'a> {
    tag: Tag,
    tables: &'a [u8],
    next: u8,
    deliver: Action,
    lease: u16,
}

impl LaneRules<'_> {
    fn count(&self) -> u8 {
        self.tables[0]
    }

    fn last(&self) -> u8 {
        self.tables[self.tables.len() - 1]
    }

    /// Sends packets that have no count rule to a sample table, for as long as the lease runs.
    fn gate(&self, matches: Match, metadata: u64, table: u8) -> Rule {
        let priority = if matches.is_any() { 1 } else { 2 };
        let rule = fixed(self.count(), priority).matching(matches).then(Tag::write(metadata)).goto(table);
        Rule { hard_timeout: self.lease, ..rule }
    }

    /// Ends the lane. The owner's tables get the metadata that they would have got without flowpick.
    fn leave(&self, rule: Rule) -> Rule {
        rule.then(Tag::write(0)).then(Instruction::Goto(self.next))
    }

    fn sample(&self, table: u8, priority: u16, matches: Match, action: Action) -> Rule {
        let cookie = Cookie::Sample { lane: self.tag.lane, tag: Tag { pattern: 0, ..self.tag }.encode() };
        self.leave(Rule::new(table, priority).matching(matches).cookie(cookie.encode()).apply([action]))
    }

    /// The tagged packets, split by size where that matters.
    fn classes(&self) -> Vec<(Match, SizeClass)> {
        let tagged = self.tag.matches();
        if !self.tag.odds.by_size || self.tag.odds.takes_all() {
            return vec![(tagged, SizeClass(0))];
        }
        let class =
            |(length, mask)| (tagged.clone().with_masked(Field::FrameLength, length, mask), SizeClass::of(length));
        SizeClass::patterns().map(class).collect()
    }
}
