//! The samplers that take a packet's TCP or UDP checksum as their random number.
//!
//! A table reads the payload at one offset, so a lane has a table for UDP and then one for TCP. Whatever has no
//! checksum that rules can read ends at one rule of the latter, which counts it.

use flowpick_detect::FlowKey;
use flowpick_openflow::{Field, Match, Payload, PayloadTable, Rule};

use super::{LaneRules, Tag};
use crate::cookie::fixed;
use crate::odds::CHECKSUM_BITS;
use crate::size::SizeClass;
use crate::{Cookie, Sampler, count};

const CHECKSUM: Field = Field::IpPayload(2);
/// The protocol of each sample table, and where its header has the checksum.
const PROTOCOLS: [(u8, u16); 2] = [(FlowKey::UDP, 6), (FlowKey::TCP, 16)];

const UNSEEN: u16 = 1;
const NOT_CHOSEN: u16 = 2;
const CHOSEN: u16 = 10;

pub(super) fn payload_tables(tables: &[u8]) -> impl Iterator<Item = PayloadTable> {
    let setup = |(&table, (_, offset))| PayloadTable { payload: Payload::Ip, table, size: 2, offset };
    tables[1..].iter().zip(PROTOCOLS).map(setup)
}

/// `step` is `None` if the pattern never changes.
pub(super) fn rules(mut lane: LaneRules, step: Option<u64>) -> Vec<Rule> {
    let odds = lane.tag.odds;
    let compares = odds.sampler == Sampler::Compare;
    let bits = if compares { odds.compared_bits() } else { odds.pattern_bits(SizeClass(0)) };
    lane.tag.pattern = pattern(step.unwrap_or(0), bits);

    let unseen = Rule::new(lane.last(), UNSEEN).cookie(Cookie::Unseen { lane: lane.tag.lane }.encode());
    let mut rules = vec![
        fixed(lane.tables[1], 0).then(Tag::write(Tag::UNCOUNTED)).goto(lane.last()),
        lane.leave(unseen.matching(Tag::has(Tag::UNCOUNTED))),
    ];
    for &table in &lane.tables[1..] {
        // Any checksum at all matches one of these two.
        let readable = [0u8, 1].map(|bit| Tag::has(Tag::TAGGED).with_masked(CHECKSUM, bit, 1u8));
        rules.extend(readable.map(|matches| lane.leave(fixed(table, NOT_CHOSEN).matching(matches))));
    }
    if odds.takes_all() {
        rules.push(lane.gate(Match::any(), lane.tag.encode(), lane.last()));
        rules.push(lane.sample(lane.last(), CHOSEN, lane.tag.matches(), lane.deliver.clone()));
        return rules;
    }
    rules.push(lane.gate(Match::any(), Tag::UNCOUNTED, lane.last()));
    for (&table, (proto, _)) in lane.tables[1..].iter().zip(PROTOCOLS) {
        rules.extend(count::ip().map(|ip| lane.gate(ip.with(Field::IpProto, proto), lane.tag.encode(), table)));
        rules.extend(if compares { comparison(&lane, table, step.is_some()) } else { patterns(&lane, table) });
    }
    rules
}

/// An odd stride visits every value of the lowest k bits in 2^k steps, so each checksum has its turn in each class.
/// One near the golden ratio also spreads the highest bits evenly over any short run of steps.
fn pattern(step: u64, bits: u32) -> u16 {
    let stride = 0x9e37 >> (CHECKSUM_BITS - bits) | 1;
    step.wrapping_mul(stride) as u16 & low_bits(bits)
}

fn low_bits(bits: u32) -> u16 {
    ((1u32 << bits) - 1) as u16
}

/// One rule for each size: the lowest bits of the checksum equal the pattern's.
fn patterns(lane: &LaneRules, table: u8) -> Vec<Rule> {
    let rule = |(matches, class): (Match, SizeClass)| {
        let matches = matches.with_masked(CHECKSUM, lane.tag.pattern, low_bits(lane.tag.odds.pattern_bits(class)));
        lane.sample(table, CHOSEN, matches, lane.deliver.clone())
    };
    lane.classes().into_iter().map(rule).collect()
}

/// Samples if x ⊕ r < s, for checksum x, pattern r and length s. The highest bit in which the two sides differ decides,
/// so each bit has its own priority. The rules read r from the metadata, and so stay as they are when it changes.
fn comparison(lane: &LaneRules, table: u8, rotates: bool) -> Vec<Rule> {
    let compared = lane.tag.odds.compared_bits();
    let mut rules = Vec::new();
    for position in 0..CHECKSUM_BITS {
        let (bit, priority) = (1u16 << position, CHOSEN + position as u16);
        let chosen = |matches| lane.sample(table, priority, matches, lane.deliver.clone());
        if position >= compared {
            rules.push(chosen(lane.tag.matches_pattern_bits(0).with_masked(Field::FrameLength, bit, bit)));
            continue;
        }
        for r in [0, bit].into_iter().filter(|&r| rotates || r == 0) {
            let tagged = Tag { pattern: r, ..lane.tag }.matches_pattern_bits(bit);
            let sides =
                |x: u16, s: u16| tagged.clone().with_masked(CHECKSUM, x, bit).with_masked(Field::FrameLength, s, bit);
            rules.extend([chosen(sides(r, bit)), lane.leave(fixed(table, priority).matching(sides(r ^ bit, 0)))]);
        }
    }
    rules
}
