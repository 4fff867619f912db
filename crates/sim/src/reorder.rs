//! Puts packets that are a little out of order back in order.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use flowpick_detect::Timestamp;
use flowpick_packet::Headers;

pub(crate) type Timed = (Timestamp, Headers);

/// A packet is held until every packet of a block is this much later, so that one wrong time lets nothing go.
const HELD_FOR: Duration = Duration::from_secs(5);
const BLOCK: usize = 64;
/// Each time that this many have come, only this many stay. Two clocks far apart thus give long stretches of each.
const MOST_KEPT: usize = 1 << 17;
const CHUNK: usize = 8192;

/// What goes, and in which order, depends on the packets alone: not on whether they come singly or in runs.
#[derive(Debug, Default)]
pub(crate) struct Reorder {
    /// Nearly all packets, which come in order and cost no sorting. So many of the first chunk have gone.
    steady: VecDeque<Vec<Timed>>,
    gone: usize,
    spare: Vec<Vec<Timed>>,
    /// The rest, by time and then by arrival.
    late: BTreeMap<(Timestamp, usize), Headers>,
    held: usize,
    pushed: usize,
    earliest_in_block: Timestamp,
}

impl Reorder {
    /// Takes a packet, and hands `play` those that may go.
    #[inline]
    pub(crate) fn push(&mut self, time: Timestamp, headers: &Headers, play: impl FnMut(&[Timed])) {
        if self.follows(time) {
            match self.steady.back_mut().filter(|chunk| chunk.len() < chunk.capacity()) {
                Some(chunk) => chunk.push((time, *headers)),
                None => self.start_chunk((time, *headers)),
            }
        } else {
            self.late.insert((time, self.pushed), *headers);
        }
        (self.held, self.pushed) = (self.held + 1, self.pushed + 1);
        self.earliest_in_block = self.earliest_in_block.min(time);
        if self.pushed.is_multiple_of(BLOCK) {
            let earliest = std::mem::replace(&mut self.earliest_in_block, Timestamp::MAX);
            self.end_block(earliest, play);
        }
    }

    /// The same for packets that are in order among themselves. It may keep their vector, and leave an empty one.
    pub(crate) fn push_run(&mut self, run: &mut Vec<Timed>, mut play: impl FnMut(&[Timed])) {
        if run.len() < (2 * BLOCK).max(run.capacity() / 2) || !self.follows(run[0].0) {
            return run.iter().for_each(|(time, headers)| self.push(*time, headers, &mut play));
        }
        (self.held, self.pushed) = (self.held + run.len(), self.pushed + run.len());
        let open_block = run.len() - self.pushed % BLOCK;
        self.earliest_in_block = run.get(open_block).map_or(Timestamp::MAX, |(time, _)| *time);
        let earliest = run[open_block - BLOCK].0;
        self.steady.push_back(std::mem::replace(run, self.spare.pop().unwrap_or_default()));
        self.end_block(earliest, play);
    }

    /// Lets everything go.
    pub(crate) fn end(&mut self, play: impl FnMut(&[Timed])) {
        self.release(Timestamp(0), 0, play);
    }

    #[inline]
    fn follows(&self, time: Timestamp) -> bool {
        self.steady.back().and_then(|chunk| chunk.last()).is_none_or(|(last, _)| *last <= time)
    }

    fn start_chunk(&mut self, first: Timed) {
        let mut chunk = self.spare.pop().unwrap_or_else(|| Vec::with_capacity(CHUNK));
        chunk.push(first);
        self.steady.push_back(chunk);
    }

    fn end_block(&mut self, earliest: Timestamp, play: impl FnMut(&[Timed])) {
        let horizon = Timestamp(earliest.0.saturating_sub(HELD_FOR.as_nanos() as u64));
        self.release(horizon, MOST_KEPT + self.pushed % MOST_KEPT, play);
    }

    /// Lets the earliest go, until none is before `horizon` and at most `kept` are left.
    fn release(&mut self, horizon: Timestamp, kept: usize, mut play: impl FnMut(&[Timed])) {
        loop {
            let surplus = self.held.saturating_sub(kept);
            let late = self.late.first_key_value().map(|((time, _), _)| *time);
            let chunk = self.steady.front().map_or(&[][..], |chunk| &chunk[self.gone..]);
            let next = &chunk[..chunk.partition_point(|(time, _)| late.is_none_or(|late| *time <= late))];
            let count = next.partition_point(|(time, _)| *time < horizon).max(surplus).min(next.len());
            if count > 0 {
                play(&next[..count]);
                (self.held, self.gone) = (self.held - count, self.gone + count);
                if let Some(mut spent) = self.steady.pop_front_if(|chunk| chunk.len() == self.gone) {
                    spent.clear();
                    self.gone = 0;
                    // Runs bring vectors of their own, which would pile up here.
                    self.spare.extend((self.spare.len() < MOST_KEPT / CHUNK).then_some(spent));
                }
            } else if late.is_some_and(|late| late < horizon || surplus > 0)
                && let Some(((time, _), headers)) = self.late.pop_first()
            {
                play(&[(time, headers)]);
                self.held -= 1;
            } else {
                return;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::SmallRng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    /// Packets `gap` nanoseconds apart, numbered by their lengths. One in 20,000 is up to `lateness` gaps late.
    fn packets(gap: u64, lateness: u64, rng: &mut SmallRng) -> Vec<Timed> {
        let mut packet = |length: u32| {
            let late = if rng.random_ratio(1, 20_000) { rng.random_range(0..lateness) } else { 0 };
            (Timestamp((lateness + u64::from(length) - late) * gap), Headers { length, ..Headers::default() })
        };
        (0..600_000).map(&mut packet).collect()
    }

    fn reordered(packets: &[Timed], mut run_length: impl FnMut() -> usize) -> Vec<Timed> {
        let (mut reorder, mut played, mut rest) = (Reorder::default(), Vec::new(), packets);
        while !rest.is_empty() {
            let sorted = rest.iter().zip(&rest[1..]).take(run_length()).take_while(|(a, b)| a.0 <= b.0).count();
            let run = rest.split_off(..=sorted).unwrap_or_default();
            reorder.push_run(&mut run.to_vec(), |ready| played.extend_from_slice(ready));
            assert!(reorder.held <= 2 * MOST_KEPT + BLOCK);
        }
        reorder.end(|ready| played.extend_from_slice(ready));
        played
    }

    #[test]
    fn packets_come_out_sorted_within_the_limits_and_beyond_them_alike_however_they_came() {
        let mut rng = SmallRng::seed_from_u64(1);
        for (gap, lateness, within) in
            [(1000, 131_000, true), (1_000_000, 4900, true), (1000, 400_000, false), (1_000_000, 12_000, false)]
        {
            let mut packets = packets(gap, lateness, &mut rng);
            let singly = reordered(&packets, || 0);
            assert!(singly == reordered(&packets, || rng.random_range(0..9000)), "gap {gap}, lateness {lateness}");
            packets.sort_by_key(|(time, _)| *time);
            assert_eq!((singly.len(), singly == packets), (packets.len(), within), "gap {gap}, lateness {lateness}");
        }
    }
}
