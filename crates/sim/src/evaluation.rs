//! Runs the algorithms side by side on the same packets, and compares each with exact counts.

use std::collections::VecDeque;
use std::num::NonZero;

use flowpick_detect::{Algorithm, Detection, Timestamp, View};
use flowpick_packet::Headers;
use serde::Serialize;

use crate::plot::{self, Curve, PlotError, Reference, Score};
use crate::score::Scorer;
use crate::{Replay, ReplayError, ReplayOptions, Row};

/// Packets that the runs take at a time, each on a thread.
const BATCH: usize = 1 << 16;
/// Flows that each view lists, so that a large flow that was underestimated is still scored by its estimate.
const LISTED: usize = 1000;
/// The rule budgets on the curve of error against rules.
const BUDGETS: [u32; 5] = [10, 30, 100, 300, 1000];

#[derive(Debug)]
struct Run {
    algorithm: Algorithm,
    rules: u32,
    replay: Replay,
    scorer: Scorer,
    /// Windows scored so far.
    windows: usize,
}

#[derive(Debug)]
pub struct Evaluation {
    truth: Replay,
    /// The true views that some run has yet to reach, and how many came before them.
    true_views: VecDeque<View>,
    dropped_views: usize,
    peak_total: u64,
    /// The table's runs, and then the curve's.
    runs: Vec<Run>,
    batch: Vec<(Timestamp, Headers)>,
    /// The earliest and the latest time.
    span: (Timestamp, Timestamp),
}

#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(tag = "type", rename = "evaluation")]
pub struct Comparison {
    pub packets: u64,
    pub seconds: f64,
    pub windows: usize,
    /// Truly large flows, each once for every window in which it is large. Without any, the shares mean nothing.
    pub large_flows: u64,
    /// The true total of the busiest window.
    pub peak_total: u64,
    #[serde(rename = "algorithms")]
    pub rows: Vec<Row>,
    /// `pick` and `paper` at other budgets of rules.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub curve: Vec<Row>,
}

impl Evaluation {
    const TABLE: [Algorithm; 4] = [Algorithm::Pick, Algorithm::Paper, Algorithm::Hold, Algorithm::Samples];

    /// With `curve`, `pick` and `paper` also run at several budgets of rules. The options' algorithm is not used.
    pub fn new(options: ReplayOptions, curve: bool) -> Result<Self, ReplayError> {
        let given = &options.detection;
        let mut settings: Vec<Detection> = Self::TABLE.map(|algorithm| Detection { algorithm, ..given.clone() }).into();
        for hold in settings.iter_mut().filter(|detection| detection.algorithm == Algorithm::Hold) {
            let Detection { rules, rule_changes, .. } = Detection::defaults_for(Algorithm::Hold);
            (hold.rules, hold.rule_changes) = (rules, rule_changes);
        }
        for algorithm in [Algorithm::Pick, Algorithm::Paper].into_iter().filter(|_| curve) {
            // The paper spends more rules by lowering its suspect share.
            let suspect_share = |rules| (given.suspect_share * 100.0 / f64::from(rules)).min(given.suspect_share);
            settings.extend(BUDGETS.map(|rules| Detection {
                algorithm,
                rules,
                suspect_share: suspect_share(rules),
                ..given.clone()
            }));
        }

        let replay = |detection, top| Replay::new(ReplayOptions { detection, top, ..options.clone() });
        let run = |detection: Detection| {
            let Detection { algorithm, rules, .. } = detection;
            Ok(Run { algorithm, rules, replay: replay(detection, LISTED)?, scorer: Scorer::default(), windows: 0 })
        };
        Ok(Self {
            truth: replay(Detection { algorithm: Algorithm::Exact, ..given.clone() }, 5 * LISTED)?,
            true_views: VecDeque::new(),
            dropped_views: 0,
            peak_total: 0,
            runs: settings.into_iter().map(run).collect::<Result<_, _>>()?,
            span: (Timestamp::MAX, Timestamp(0)),
            batch: Vec::with_capacity(BATCH),
        })
    }

    pub fn packet(&mut self, time: Timestamp, headers: &Headers) {
        self.span = (self.span.0.min(time), self.span.1.max(time));
        self.batch.push((time, *headers));
        if self.batch.len() == BATCH {
            self.run_batch();
        }
    }

    pub fn finish(&mut self) -> Comparison {
        self.run_batch();
        let packets = self.truth.finish().packets;
        let summaries: Vec<_> = self.runs.iter_mut().map(|run| run.replay.finish()).collect();
        self.score();
        let row = |(run, summary): (&Run, _)| {
            run.scorer.row(run.algorithm.to_string(), run.rules, summary, run.replay.duration())
        };
        let mut rows: Vec<Row> = self.runs.iter().zip(summaries).map(row).collect();
        let curve = rows.split_off(Self::TABLE.len());
        let large_flows = self.runs.first().map_or(0, |run| run.scorer.large());
        Comparison {
            packets,
            seconds: (self.span.1 - self.span.0).as_secs_f64(),
            windows: self.dropped_views,
            large_flows,
            peak_total: self.peak_total,
            rows,
            curve,
        }
    }

    fn run_batch(&mut self) {
        let mut replays: Vec<&mut Replay> =
            self.runs.iter_mut().map(|run| &mut run.replay).chain([&mut self.truth]).collect();
        let each = replays.len().div_ceil(std::thread::available_parallelism().map_or(1, NonZero::get));
        let batch = &self.batch;
        std::thread::scope(|scope| {
            for share in replays.chunks_mut(each) {
                scope.spawn(move || {
                    for replay in share {
                        batch.iter().for_each(|(time, headers)| replay.packet(*time, headers));
                    }
                });
            }
        });
        self.batch.clear();
        self.score();
    }

    /// All runs see the same windows, and the truth is never behind.
    fn score(&mut self) {
        self.true_views.extend(std::iter::from_fn(|| self.truth.poll_view()));
        self.peak_total = self.true_views.iter().fold(self.peak_total, |peak, view| peak.max(view.total));
        for run in &mut self.runs {
            while let Some(truth) = self.true_views.get(run.windows - self.dropped_views)
                && let Some(view) = run.replay.poll_view()
            {
                run.scorer.add(truth, &view);
                run.windows += 1;
            }
        }
        let scored = self.runs.iter().map(|run| run.windows).min().unwrap_or(self.dropped_views);
        self.true_views.drain(..scored - self.dropped_views);
        self.dropped_views = scored;
    }
}

impl Comparison {
    /// File names and their SVG. Error against rules is there if the curve was run.
    pub fn plots(&self) -> Result<Vec<(&'static str, String)>, PlotError> {
        let score = |row: &Row| Score {
            algorithm: row.algorithm.clone(),
            error: row.error,
            missed: row.missed,
            false_alarms: row.false_alarms,
            control_bytes_per_second: row.control_bytes_per_second,
            peak_rules: row.peak_rules.into(),
        };
        let scores: Vec<Score> = self.rows.iter().map(score).collect();
        let mut plots = vec![("accuracy.svg", plot::accuracy(&scores)?), ("cost.svg", plot::cost(&scores)?)];
        if !self.curve.is_empty() {
            let curve = |rows: &[Row]| Curve {
                algorithm: rows[0].algorithm.clone(),
                points: rows.iter().map(|row| (row.rules.into(), row.error)).collect(),
            };
            let curves: Vec<Curve> = self.curve.chunk_by(|a, b| a.algorithm == b.algorithm).map(curve).collect();
            let level = self.rows.iter().filter(|row| curves.iter().all(|curve| curve.algorithm != row.algorithm));
            let references: Vec<Reference> =
                level.map(|row| Reference { label: row.algorithm.clone(), error: row.error }).collect();
            plots.push(("error-by-rules.svg", plot::error_by_rules(&curves, &references)?));
        }
        Ok(plots)
    }
}
