//! `flowpick replay`.

use std::path::PathBuf;

use flowpick_detect::{Unit, View, paper_warning};
use flowpick_settings::Settings;
use flowpick_sim::{Replay, Summary};
use flowpick_terminal::{count, plural, view_table, volume};

use crate::failure::Failure;
use crate::{capture, output};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// A pcap or pcapng file, gzipped or not; - is standard input
    capture: PathBuf,
    /// Print JSON Lines: the views, and then a summary
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: &Args, settings: &Settings) -> Result<(), Failure> {
    let mut replay = Replay::new(capture::replay_options(settings)?)?;
    let mut printer = Printer { json: args.json, sum: 0.0, sum_of_squares: 0.0 };
    let ending = capture::feed(&args.capture, capture::open(&args.capture)?, |batch, progress| {
        replay.batch(batch);
        std::iter::from_fn(|| replay.poll_view()).try_for_each(|view| progress.aside(|| printer.view(&view)))
    })?;
    let summary = replay.finish();
    std::iter::from_fn(|| replay.poll_view()).try_for_each(|view| printer.view(&view))?;
    printer.summary(&summary)?;

    if summary.packets == summary.skipped && ending.is_ok() {
        tracing::warn!("the capture has no IP packets, so there are no flows");
    } else if let Some(warning) = paper_warning(&settings.detection, settings.chosen_monitor()?, printer.usual_total())
    {
        tracing::warn!("{warning}");
    }
    ending
}

struct Printer {
    json: bool,
    /// Of the views' totals.
    sum: f64,
    sum_of_squares: f64,
}

impl Printer {
    fn view(&mut self, view: &View) -> Result<(), Failure> {
        self.sum += view.total as f64;
        self.sum_of_squares += (view.total as f64).powi(2);
        if self.json {
            output::json_line(view)
        } else {
            output::text(&(view_table(view, flowpick_terminal::width()) + "\n"))
        }
    }

    /// The total of the window in which a random byte lies, so that the stubs at a capture's ends count for little.
    fn usual_total(&self) -> f64 {
        self.sum_of_squares / self.sum.max(1.0)
    }

    fn summary(&self, summary: &Summary) -> Result<(), Failure> {
        if self.json {
            return output::json_line(summary);
        }
        output::text(&format!(
            "Read {}, {} of them without IP.\nCost: {}, {} at most, {}, {} of control traffic.\n",
            plural(summary.packets, "packet"),
            count(summary.skipped),
            plural(summary.samples, "sample"),
            plural(summary.peak_rules.into(), "count rule"),
            plural(summary.rule_changes, "rule change"),
            volume(summary.control_bytes, Unit::Bytes),
        ))
    }
}
