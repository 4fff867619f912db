//! What the receiving host had counted at each recent moment.
//!
//! A view ends a little in the past. Against the counts of the present, that delay would look like an error.

use std::collections::{HashMap, VecDeque};
use std::time::{Duration, SystemTime};

use flowpick_detect::{FlowKey, Unit};

use super::network::{Network, large_flows};

const MOMENTS_KEPT: usize = 500;

#[derive(Debug, Clone, Default)]
pub(super) struct Bytes {
    pub(super) total: u64,
    pub(super) large: HashMap<FlowKey, u64>,
}

#[derive(Debug, Default)]
pub(super) struct Truth {
    moments: VecDeque<(f64, Bytes)>,
}

impl Truth {
    /// How often to [`record`](Self::record).
    pub(super) const STEP: Duration = Duration::from_millis(20);

    /// Notes the counts of this moment, and returns it in Unix seconds.
    pub(super) fn record(&mut self, network: &Network) -> f64 {
        let bytes = network.sink().inspect(|tally| {
            let keys = large_flows().into_iter().map(|large| large.flow.key());
            let large = keys.filter_map(|key| Some((key, tally.flows.get(&key)?.bytes))).collect();
            Bytes { total: tally.ip_volume(Unit::Bytes), large }
        });
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64();
        if self.moments.len() == MOMENTS_KEPT {
            self.moments.pop_front();
        }
        self.moments.push_back((now, bytes));
        now
    }

    pub(super) fn at(&self, time: f64) -> Bytes {
        let latest = self.moments.iter().rev().find(|(moment, _)| *moment <= time);
        latest.map(|(_, bytes)| bytes.clone()).unwrap_or_default()
    }
}
