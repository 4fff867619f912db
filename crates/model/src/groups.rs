//! The group table, and the choice of buckets.

use std::collections::BTreeSet;
use std::hash::BuildHasher;

use flowpick_detect::Timestamp;
use flowpick_openflow::{Counters, ErrorCode, Group, GroupKind};
use flowpick_packet::Headers;
use foldhash::quality::FixedState;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use crate::action_set::ActionSet;
use crate::flow_table::count;
use crate::{Profile, Select};

#[derive(Debug)]
pub(crate) struct Bucket {
    actions: Option<ActionSet>,
    /// The sum of the weights up to and including this bucket's.
    reach: u64,
    pub(crate) counters: Counters,
}

#[derive(Debug)]
pub(crate) struct GroupEntry {
    pub(crate) group: Group,
    pub(crate) buckets: Vec<Bucket>,
    pub(crate) counters: Counters,
    pub(crate) installed: Timestamp,
    in_turn: bool,
}

#[derive(Debug)]
pub(crate) struct Groups {
    /// In the order of their ids.
    pub(crate) entries: Vec<GroupEntry>,
    select: Option<Select>,
    random: SmallRng,
    hasher: FixedState,
}

impl Groups {
    pub(crate) const CAPACITY: u32 = 4096;

    pub(crate) fn new(profile: &Profile) -> Self {
        let (random, hasher) = (SmallRng::seed_from_u64(profile.seed), FixedState::with_seed(profile.seed));
        Self { entries: Vec::new(), select: profile.select, random, hasher }
    }

    pub(crate) fn contains(&self, id: u32) -> bool {
        self.place(id).is_some()
    }

    /// It holds until a group is added or removed.
    pub(crate) fn place(&self, id: u32) -> Option<usize> {
        self.search(id).ok()
    }

    fn search(&self, id: u32) -> Result<usize, usize> {
        self.entries.binary_search_by_key(&id, |entry| entry.group.id)
    }

    pub(crate) fn remove(&mut self, id: u32) {
        self.entries.retain(|entry| entry.group.id != id);
    }

    /// Adds or replaces a group whose actions have been checked.
    pub(crate) fn put(&mut self, now: Timestamp, group: Group) -> Result<(), ErrorCode> {
        let equal = group.buckets.windows(2).all(|pair| pair[0].weight == pair[1].weight);
        let weighted = group.buckets.iter().any(|bucket| bucket.weight != 0);
        match group.kind {
            _ if group.id > Group::MAX => return Err(ErrorCode::INVALID_GROUP),
            GroupKind::FastFailover => return Err(ErrorCode::BAD_GROUP_TYPE),
            GroupKind::All | GroupKind::Indirect if weighted => return Err(ErrorCode::INVALID_GROUP),
            GroupKind::Indirect if group.buckets.len() != 1 => return Err(ErrorCode::INVALID_GROUP),
            GroupKind::Select if !equal && self.select == Some(Select::RoundRobin) => {
                return Err(ErrorCode::WEIGHT_UNSUPPORTED);
            }
            _ if !self.contains(group.id) && self.entries.len() >= Self::CAPACITY as usize => {
                return Err(ErrorCode::OUT_OF_GROUPS);
            }
            _ => {}
        }
        let mut reach = 0;
        let buckets = group.buckets.iter().map(|bucket| {
            reach += u64::from(bucket.weight);
            let actions = (!bucket.actions.is_empty()).then(|| ActionSet::of(&bucket.actions));
            Bucket { actions, reach, counters: Counters::default() }
        });
        let buckets: Vec<_> = buckets.collect();
        if self.leads_to(&buckets, group.id) {
            return Err(ErrorCode::GROUP_LOOP);
        }
        let in_turn = equal && matches!(self.select, Some(Select::ByWeights | Select::RoundRobin));
        let entry = GroupEntry { group, buckets, counters: Counters::default(), installed: now, in_turn };
        match self.search(entry.group.id) {
            Ok(place) => self.entries[place] = entry,
            Err(place) => self.entries.insert(place, entry),
        }
        Ok(())
    }

    /// How many groups have a bucket that goes to this one.
    pub(crate) fn parents(&self, id: u32) -> usize {
        self.entries.iter().filter(|entry| children(&entry.buckets).any(|child| child == id)).count()
    }

    /// Counts a packet in the bucket that it takes at this turn, from 0.
    /// Gives the bucket's actions if it has any, and whether the packet has another turn.
    #[inline(always)]
    pub(crate) fn enter(&mut self, place: usize, turn: usize, headers: &Headers) -> (Option<&ActionSet>, bool) {
        let entry = &mut self.entries[place];
        let earlier = entry.counters.packets;
        if turn == 0 {
            count(&mut entry.counters, headers.length);
        }
        let selects = entry.group.kind == GroupKind::Select;
        let total = entry.buckets.last().map_or(0, |bucket| bucket.reach);
        let at = |point: u64| entry.buckets.partition_point(|bucket| bucket.reach <= point);
        let chosen = match self.select {
            _ if !selects => turn,
            _ if total == 0 => return (None, false),
            _ if entry.in_turn => (earlier % entry.buckets.len() as u64) as usize,
            Some(Select::PerFlow) => at(self.hasher.hash_one((entry.group.id, headers.key)) % total),
            _ => at(self.random.random_range(0..total)),
        };
        let more = !selects && turn + 1 < entry.buckets.len();
        let Some(bucket) = entry.buckets.get_mut(chosen) else { return (None, false) };
        count(&mut bucket.counters, headers.length);
        (bucket.actions.as_ref(), more)
    }

    fn leads_to(&self, buckets: &[Bucket], target: u32) -> bool {
        let (mut ahead, mut seen): (Vec<_>, _) = (children(buckets).collect(), BTreeSet::new());
        while let Some(id) = ahead.pop() {
            if seen.insert(id) {
                ahead.extend(self.place(id).into_iter().flat_map(|place| children(&self.entries[place].buckets)));
            }
        }
        seen.contains(&target)
    }
}

fn children(buckets: &[Bucket]) -> impl Iterator<Item = u32> {
    buckets.iter().filter_map(|bucket| bucket.actions?.group)
}
