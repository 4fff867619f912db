//! A monitor's flows over a range of time, as rates at even steps.

use std::collections::HashMap;

use flowpick_detect::{KeyFields, Unit};
use serde::Serialize;
use utoipa::ToSchema;

use crate::step::floor;
use crate::{FlowFilter, Series, Step};

/// Steps that read well on an axis, in seconds. Beyond these come whole days.
const ROUND_STEPS: [i64; 13] = [5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21_600];
const DAY: i64 = 86_400;
/// Flows that are ranked at once. Beyond twice this many, the smaller half is forgotten.
const CANDIDATES: usize = 50_000;

#[derive(Debug, Clone)]
pub struct ChartQuery {
    pub monitor: String,
    /// These two choose among the monitor's definitions. Otherwise it is the latest in the range.
    pub key: Option<String>,
    pub unit: Option<Unit>,
    /// What the monitor measures now, for a range that holds nothing.
    pub current: Option<Series>,
    /// Unix seconds.
    pub since: f64,
    pub until: f64,
    /// Seconds, at least. Where only coarser steps are left, the chart has those.
    pub step: u32,
    pub top: usize,
    pub flows: FlowFilter,
}

impl ChartQuery {
    /// The least round step that cuts `seconds` into no more than `points`.
    pub fn step_for(seconds: f64, points: u32) -> u32 {
        let least = (seconds / f64::from(points.max(1))).ceil() as i64;
        let step = ROUND_STEPS.into_iter().find(|step| *step >= least).unwrap_or_else(|| floor(least + DAY - 1, DAY));
        u32::try_from(step).unwrap_or(u32::MAX)
    }
}

/// Every list is as long as `times`. Rates are units a second, and null where nothing was recorded.
#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
#[serde(tag = "type", rename = "history")]
pub struct Chart {
    pub monitor: String,
    pub unit: Unit,
    pub key: String,
    pub start: i64,
    pub end: i64,
    /// Seconds.
    pub step: i64,
    /// The start of each step, in Unix seconds.
    pub times: Vec<i64>,
    /// The seconds of each step for which there is data. Its rates are means over those.
    pub covered: Vec<f64>,
    pub total: Vec<Option<f64>>,
    /// `total` less the flows that are listed.
    pub other: Vec<Option<f64>>,
    /// False where a switch's data is missing.
    pub complete: Vec<Option<bool>>,
    /// Largest first.
    pub flows: Vec<FlowHistory>,
    /// What the monitor has measured in the range, the latest first.
    pub definitions: Vec<Definition>,
}

#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub struct FlowHistory {
    pub key: KeyFields,
    /// The volume in the whole range.
    pub estimate: u64,
    pub low: u64,
    pub high: u64,
    /// The switches at which it entered the network.
    pub enters: Vec<String>,
    /// Zero where the flow was too small to be recorded. `highs` allows for that.
    pub rates: Vec<Option<f64>>,
    pub lows: Vec<Option<f64>>,
    pub highs: Vec<Option<f64>>,
}

#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub struct Definition {
    pub key: String,
    pub unit: Unit,
    pub start: i64,
    pub end: i64,
}

/// A range of whole steps.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Axis {
    pub start: i64,
    pub end: i64,
    pub step: i64,
}

impl Axis {
    /// For stored steps of `length`, each of which must fall into one step of the chart.
    pub(crate) fn new(query: &ChartQuery, length: i64) -> Self {
        let step = floor(i64::from(query.step.max(1)) + length - 1, length);
        let start = floor(query.since as i64, step);
        Self { start, end: floor(query.until.ceil() as i64 + step - 1, step).max(start + step), step }
    }
}

impl Chart {
    /// `scan` hands over every stored step in the range, and is run twice: to rank the flows, and to follow them.
    pub(crate) fn draw<E>(
        query: &ChartQuery,
        series: Series,
        axis: Axis,
        scan: impl Fn(&mut dyn FnMut(Step)) -> Result<(), E>,
    ) -> Result<Self, E> {
        let mut volumes = HashMap::new();
        scan(&mut |step| {
            for (key, volume) in step.flows.into_iter().filter(|(key, _)| query.flows.admits(key)) {
                *volumes.entry(key).or_default() += volume.estimate;
            }
            if volumes.len() > 2 * CANDIDATES {
                volumes = largest(std::mem::take(&mut volumes), CANDIDATES).into_iter().collect();
            }
        })?;
        let ranked = largest(volumes, query.top);
        let chosen: HashMap<_, _> = ranked.iter().cloned().collect();

        let mut steps: Vec<Step> = (axis.start..axis.end).step_by(axis.step as usize).map(Step::empty).collect();
        scan(&mut |mut stored| {
            stored.flows.retain(|key, _| chosen.contains_key(key));
            if let Some(step) = steps.get_mut(((stored.start - axis.start) / axis.step) as usize) {
                step.add(&stored);
            }
        })?;
        let mut whole = Step::empty(axis.start);
        steps.iter().for_each(|step| whole.add(step));

        let follow = |(key, _): (KeyFields, f64)| {
            let volume = whole.volume(&key);
            FlowHistory {
                estimate: volume.estimate as u64,
                low: volume.low as u64,
                high: volume.high as u64,
                enters: volume.enters.into_iter().collect(),
                rates: rates(&steps, |step| step.volume(&key).estimate),
                lows: rates(&steps, |step| step.volume(&key).low),
                highs: rates(&steps, |step| step.volume(&key).high),
                key,
            }
        };
        let listed = |step: &Step| step.flows.values().map(|volume| volume.estimate).sum::<f64>();
        Ok(Self {
            monitor: series.monitor,
            unit: series.unit,
            key: series.key,
            start: axis.start,
            end: axis.end,
            step: axis.step,
            times: steps.iter().map(|step| step.start).collect(),
            covered: steps.iter().map(|step| hundredths(step.covered)).collect(),
            total: rates(&steps, |step| step.total),
            other: rates(&steps, |step| (step.total - listed(step)).max(0.0)),
            complete: steps.iter().map(|step| (step.covered > 0.0).then_some(step.complete)).collect(),
            flows: ranked.into_iter().map(follow).collect(),
            definitions: Vec::new(),
        })
    }
}

fn rates(steps: &[Step], volume: impl Fn(&Step) -> f64) -> Vec<Option<f64>> {
    steps.iter().map(|step| (step.covered > 0.0).then(|| hundredths(volume(step) / step.covered))).collect()
}

fn hundredths(number: f64) -> f64 {
    (number * 100.0).round() / 100.0
}

fn largest(volumes: HashMap<KeyFields, f64>, count: usize) -> Vec<(KeyFields, f64)> {
    let mut flows: Vec<_> = volumes.into_iter().collect();
    // Equal flows keep their order from one query to the next.
    flows.sort_unstable_by(|(a, a_volume), (b, b_volume)| {
        let by_key = || (&a.src, &a.dst, a.proto, a.sport, a.dport).cmp(&(&b.src, &b.dst, b.proto, b.sport, b.dport));
        b_volume.total_cmp(a_volume).then_with(by_key)
    });
    flows.truncate(count);
    flows
}
