//! A replay as its callers see it: a capture's packets go in, and views and a summary come out.

use std::time::Duration;

use flowpick_detect::{Detection, Timestamp, View};
use flowpick_packet::{Batch, Headers};
use flowpick_pipeline::SwitchOptions;
use serde::Serialize;

use crate::Topology;
use crate::player::Player;
use crate::reorder::Reorder;

#[derive(Debug, Clone)]
pub struct ReplayOptions {
    pub detection: Detection,
    /// The trunks and the forwarding table are the topology's own, whatever this says.
    pub switch: SwitchOptions,
    pub topology: Topology,
    pub monitor: String,
    pub top: usize,
    pub seed: u64,
}

#[derive(Debug, Clone, thiserror::Error)]
#[error("{reason}")]
pub struct ReplayError {
    pub(crate) reason: String,
    pub(crate) help: Option<String>,
}

impl ReplayError {
    pub(crate) fn new(reason: String) -> Self {
        Self { reason, help: None }
    }

    pub fn help(&self) -> Option<String> {
        self.help.clone()
    }
}

/// What a replay read, and what it cost.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[serde(tag = "type", rename = "summary")]
pub struct Summary {
    pub packets: u64,
    /// Packets without IP.
    pub skipped: u64,
    pub samples: u64,
    /// The most count rules on any one switch.
    pub peak_rules: u32,
    pub rule_changes: u64,
    /// All messages between switches and agents, both ways.
    pub control_bytes: u64,
}

#[derive(Debug)]
pub struct Replay {
    reorder: Reorder,
    player: Player,
    summary: Summary,
}

impl Replay {
    pub fn new(options: ReplayOptions) -> Result<Self, ReplayError> {
        Ok(Self { reorder: Reorder::default(), player: Player::new(options)?, summary: Summary::default() })
    }

    #[inline]
    pub fn packet(&mut self, time: Timestamp, headers: &Headers) {
        self.summary.packets += 1;
        if headers.key.is_some() {
            self.reorder.push(time, headers, |packets| self.player.play(packets));
        } else {
            self.summary.skipped += 1;
        }
    }

    /// The same as [`Self::packet`] for each, but as a rule without copying them. The batch is left empty.
    pub fn batch(&mut self, batch: &mut Batch) {
        if batch.disordered {
            return batch.packets.drain(..).for_each(|(time, headers)| self.packet(time, &headers));
        }
        self.summary.packets += batch.packets.len() as u64;
        if batch.without_ip > 0 {
            self.summary.skipped += batch.packets.extract_if(.., |(_, headers)| headers.key.is_none()).count() as u64;
        }
        self.reorder.push_run(&mut batch.packets, |packets| self.player.play(packets));
        batch.packets.clear();
    }

    /// The next finished view. Take them as they come, so that they do not pile up.
    #[inline]
    pub fn poll_view(&mut self) -> Option<View> {
        self.player.views.pop_front()
    }

    /// Ends the last window. Its view, and any others that were waiting, then come from [`Self::poll_view`].
    pub fn finish(&mut self) -> Summary {
        self.reorder.end(|packets| self.player.play(packets));
        self.player.finish(self.summary)
    }

    pub(crate) fn duration(&self) -> Duration {
        self.player.duration()
    }
}
