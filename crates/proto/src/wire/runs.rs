//! A group's switches, told as their difference from the stream's last status.
//!
//! A switch's figures change all the time, so they take turns. Any other change is told at once.

use std::sync::Arc;

use flowpick_detect::{SwitchStatus, Tree};
use flowpick_link::{Status, Up};

use super::{Invalid, MOST_MEMBERS, at_most, decode_up, encode_up, ensure};
use crate::links::LARGEST_MESSAGE;
use crate::v1::{self, up};

/// A status has new figures for this many switches, or for as many as give each its turn within `MOST_TURNS`.
const FIGURES: usize = 32;
const MOST_TURNS: usize = 60;

/// Writes one stream's messages, in order.
#[derive(Debug, Default)]
pub(crate) struct UpEncoder {
    /// The switches as the parent knows them.
    told: Vec<SwitchStatus>,
    /// The place of the switch whose figures are next.
    turn: usize,
}

impl UpEncoder {
    pub(crate) fn encode(&mut self, message: &Up) -> v1::Up {
        let Up::Status(status) = message else { return encode_up(message) };
        if status.tree.switches.len() <= FIGURES {
            self.told.clear();
            return encode_up(message);
        }
        let (runs, switches) = self.difference(&status.tree.switches);
        let tree = Arc::new(Tree { switches, groups: status.tree.groups.clone() });
        let mut message = encode_up(&Up::Status(Status { tree, ..status.clone() }));
        if let Some(up::Kind::Status(status)) = &mut message.kind {
            status.runs = runs;
        }
        message
    }

    /// Returns the runs, and the switches that they add. Both lists are in the order of [`place`].
    fn difference(&mut self, switches: &[SwitchStatus]) -> (Vec<v1::Run>, Vec<SwitchStatus>) {
        let start = if self.turn < switches.len() { self.turn } else { 0 };
        self.turn = start + FIGURES.max(switches.len().div_ceil(MOST_TURNS));
        let mut before = std::mem::take(&mut self.told).into_iter().peekable();
        let (mut runs, mut run, mut added) = (Vec::new(), v1::Run::default(), Vec::new());
        let mut dropped = 0;
        for (index, switch) in switches.iter().enumerate() {
            dropped += std::iter::from_fn(|| before.next_if(|old| place(old) < place(switch))).count() as u32;
            let has_turn = (start..self.turn).contains(&index);
            let Some(old) = before.next_if(|old| if has_turn { old == switch } else { is_much_the_same(old, switch) })
            else {
                run.added += 1;
                added.push(switch.clone());
                self.told.push(switch.clone());
                continue;
            };
            if dropped > 0 || run.added > 0 {
                runs.push(std::mem::take(&mut run));
                run.dropped = std::mem::take(&mut dropped);
            }
            run.kept += 1;
            self.told.push(old);
        }
        runs.push(run);
        (runs, added)
    }
}

fn place(switch: &SwitchStatus) -> (&str, &str) {
    (&switch.group, &switch.name)
}

/// Whether only the figures differ. The first count rule and the last are news too.
fn is_much_the_same(old: &SwitchStatus, new: &SwitchStatus) -> bool {
    (place(old), old.state, old.instance, old.rules == 0) == (place(new), new.state, new.instance, new.rules == 0)
        && (&old.datapath_id, &old.sampler, &old.problems) == (&new.datapath_id, &new.sampler, &new.problems)
}

/// Reads one stream's messages, in order.
#[derive(Debug, Default)]
pub(crate) struct UpDecoder {
    last: Arc<Tree>,
}

impl UpDecoder {
    pub(crate) fn decode(&mut self, mut message: v1::Up) -> Result<Option<Up>, Invalid> {
        let Some(up::Kind::Status(status)) = &mut message.kind else { return decode_up(message) };
        let runs = std::mem::take(&mut status.runs);
        let mut message = decode_up(message)?;
        if let Some(Up::Status(Status { tree, .. })) = &mut message {
            if !runs.is_empty() {
                let switches = &mut Arc::make_mut(tree).switches;
                *switches = join(&runs, &self.last.switches, switches)?;
            }
            self.last = tree.clone();
        }
        Ok(message)
    }
}

fn join<'a>(
    runs: &[v1::Run],
    mut before: &'a [SwitchStatus],
    mut new: &'a [SwitchStatus],
) -> Result<Vec<SwitchStatus>, Invalid> {
    let take = |list: &mut &'a [SwitchStatus], count: u32| {
        list.split_off(..count as usize)
            .ok_or_else(|| Invalid("a status has runs of switches that it lacks".to_owned()))
    };
    let mut switches = Vec::with_capacity(before.len());
    for run in runs {
        take(&mut before, run.dropped)?;
        switches.extend_from_slice(take(&mut before, run.kept)?);
        switches.extend_from_slice(take(&mut new, run.added)?);
    }
    at_most(switches.len(), MOST_MEMBERS, "switches")?;
    // Differences must not add up to more than one message could hold.
    let texts = switches
        .iter()
        .flat_map(|it| [&it.name, &it.group, &it.datapath_id, &it.sampler].into_iter().chain(&it.problems));
    let bytes: usize = texts.map(|text| text.len() + 2).sum();
    ensure(bytes <= LARGEST_MESSAGE, || format!("the switches of a status come to {bytes} bytes"))?;
    Ok(switches)
}

#[cfg(test)]
mod tests {
    use flowpick_detect::{State, Timestamp};
    use prost::Message;

    use super::*;

    fn switches(count: usize) -> Vec<SwitchStatus> {
        (0..count).map(|number| SwitchStatus { name: format!("s{number:04}"), ..SwitchStatus::default() }).collect()
    }

    /// What the parent makes of these switches, and the size of the message.
    fn tell((encoder, decoder): &mut (UpEncoder, UpDecoder), switches: &[SwitchStatus]) -> (Vec<SwitchStatus>, usize) {
        let (time, tree) = (Timestamp(0), Arc::new(Tree { switches: switches.to_vec(), groups: Vec::new() }));
        let status = Status { sent: time, time, plan: Default::default(), tree, entries: Arc::default() };
        let message = encoder.encode(&Up::Status(status));
        let size = message.encoded_len();
        let Ok(Some(Up::Status(status))) = decoder.decode(message) else { panic!("no status") };
        (status.tree.switches.clone(), size)
    }

    #[test]
    fn switches_that_come_go_or_change_their_state_are_told_at_once() {
        let (mut stream, all) = (Default::default(), switches(80));
        for round in 1..200 {
            let present = all.iter().zip(1..).filter(|(_, number)| (number * number + round) % (round % 7 + 1) != 1);
            let mut present: Vec<SwitchStatus> = present.map(|(switch, _)| switch.clone()).collect();
            present.truncate(round * 13 % 90);
            present.iter_mut().step_by(round % 11 + 1).for_each(|switch| switch.state = State::Down);
            present.extend(present.last().filter(|_| round % 3 == 0).cloned());
            assert_eq!(tell(&mut stream, &present).0, present);
        }
    }

    #[test]
    fn figures_take_turns_so_that_a_status_stays_small() {
        let (mut stream, mut all) = (Default::default(), switches(1000));
        let (mut told, whole) = tell(&mut stream, &all);
        for _ in 0..32 {
            all.iter_mut().for_each(|switch| switch.samples += 1);
            let size;
            (told, size) = tell(&mut stream, &all);
            assert!(size < whole / 20, "{size} of {whole}");
        }
        assert!(told.len() == 1000 && told.iter().all(|switch| switch.samples > 0));
    }

    #[test]
    fn a_run_beyond_the_last_status_is_invalid() {
        let status = v1::Status { runs: vec![v1::Run { dropped: 0, kept: 1, added: 0 }], ..v1::Status::default() };
        assert!(UpDecoder::default().decode(v1::Up { kind: Some(up::Kind::Status(status)) }).is_err());
    }
}
