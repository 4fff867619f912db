//! The samplers that let a select group choose: by weight, or in turn.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use flowpick_openflow::{Action, Bucket, Group, GroupKind, Match};

use super::LaneRules;
use crate::odds::Stage;
use crate::{Contents, Sampler};

/// Below its top byte, an id has the lane (3 bits), the rate's code (16) and a number (5). A new rate thus gets new
/// groups, and no packet meets a chain that is half changed.
pub(crate) const GROUP_IDS: RangeInclusive<u32> = 0xf100_0000..=0xf1ff_ffff;

pub(super) fn add(lane: &LaneRules, step: u64, contents: &mut Contents) {
    let odds = lane.tag.odds;
    let first_id = GROUP_IDS.start() | (lane.tag.lane as u32) << 21 | u32::from(odds.rate_code) << 5;
    // Classes whose chains end alike share those groups.
    let mut ids = BTreeMap::new();
    contents.rules.push(lane.gate(Match::any(), lane.tag.encode(), lane.last()));
    for (matches, class) in lane.classes() {
        let chain = odds.chain(class);
        let mut action = lane.deliver.clone();
        for start in (0..chain.len()).rev() {
            let id = first_id + ids.len() as u32;
            action = Action::Group(*ids.entry(chain[start..].to_vec()).or_insert_with(|| {
                let buckets = buckets(odds.sampler, chain[start], phase(step, id), &action);
                contents.groups.push(Group { id, kind: GroupKind::Select, buckets });
                id
            }));
        }
        contents.rules.push(lane.sample(lane.last(), 10, matches, action));
    }
}

fn buckets(sampler: Sampler, Stage { active, total }: Stage, phase: u32, pass: &Action) -> Vec<Bucket> {
    let bucket = |weight: u32, passes: bool| Bucket::new(weight as u16, Vec::from_iter(passes.then(|| pass.clone())));
    if sampler == Sampler::Select {
        vec![bucket(active, true), bucket(total - active, false)]
    } else {
        // The active buckets are spread evenly, so that a burst is not sampled whole.
        (0..total).map(|turn| bucket(1, (turn * active + phase) % total < active)).collect()
    }
}

/// Where in its round a group samples. Were that fixed, a new group would favour its first packet, and of two flows that
/// take turns only one might ever be seen.
fn phase(step: u64, group: u32) -> u32 {
    let mix = |bits: u64| (bits ^ bits >> 31).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (mix(mix(mix(step) ^ u64::from(group))) >> 48) as u32
}
