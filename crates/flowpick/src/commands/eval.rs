//! `flowpick eval`.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use flowpick_detect::{Algorithm, Unit, paper_warning};
use flowpick_settings::Settings;
use flowpick_sim::backbone::Backbone;
use flowpick_sim::{Comparison, Evaluation, ReplayOptions, Row};
use flowpick_terminal::{Column, Table, count, percent, plural, span, volume};

use crate::capture::{self, Progress};
use crate::failure::Failure;
use crate::output;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// A pcap or pcapng file, gzipped or not; - is standard input. Without one, backbone-like traffic is generated
    capture: Option<PathBuf>,
    /// How many seconds of traffic to generate
    #[arg(long, value_name = "N", default_value_t = 20, conflicts_with = "capture")]
    #[arg(value_parser = clap::value_parser!(u64).range(1..=3600))]
    seconds: u64,
    /// Print the comparison as JSON
    #[arg(long)]
    json: bool,
    /// Also try other budgets of rules, and write SVG plots into this folder
    #[arg(long, value_name = "DIR")]
    plots: Option<PathBuf>,
}

pub(crate) fn run(args: &Args, settings: &Settings) -> Result<(), Failure> {
    if settings.detection.algorithm != Algorithm::Pick {
        tracing::warn!("ignoring the algorithm {}: eval runs them all", settings.detection.algorithm);
    }
    let detection = settings.detection_with(Algorithm::Pick)?;
    let options = ReplayOptions { detection, ..capture::replay_options(settings)? };
    let seed = options.seed;
    let mut evaluation = Evaluation::new(options, args.plots.is_some())?;
    let source = args.capture.as_deref().map(|path| capture::open(path).map(|opened| (path, opened))).transpose()?;
    if let Some(folder) = &args.plots {
        // Before the long part, so that a wrong path does not waste it.
        fs::create_dir_all(folder).map_err(|error| Failure::because(format!("cannot make {folder:?}"), error))?;
    }
    let ending = match source {
        Some((path, opened)) => capture::feed(path, opened, |batch, _| {
            batch.packets.iter().for_each(|(time, headers)| evaluation.packet(*time, headers));
            Ok(())
        })?,
        None => {
            generate(&mut evaluation, seed, args.seconds);
            Ok(())
        }
    };

    let comparison = evaluation.finish();
    let total = comparison.peak_total as f64;
    if let Some(warning) = paper_warning(&settings.detection, settings.chosen_monitor()?, total) {
        tracing::warn!("{warning}");
    }
    if comparison.large_flows == 0 {
        tracing::warn!("no flow is truly large, so there is no error to measure or to plot; lower the threshold");
    } else if let Some(folder) = &args.plots {
        write_plots(&comparison, folder)?;
    }
    if args.json { output::json_line(&comparison) } else { output::text(&report(&comparison, settings, seed)) }?;
    ending
}

fn generate(evaluation: &mut Evaluation, seed: u64, seconds: u64) {
    let traffic = Backbone::new(seed, Duration::from_secs(seconds));
    let (start, mut progress) = (traffic.start(), Progress::new(Some(seconds * 1000)));
    for (time, headers) in traffic {
        evaluation.packet(time, &headers);
        progress.advance(1, || (time - start).as_millis() as u64);
    }
}

fn write_plots(comparison: &Comparison, folder: &Path) -> Result<(), Failure> {
    for (name, svg) in comparison.plots().map_err(|error| Failure::because("cannot draw the plots", error))? {
        let path = folder.join(name);
        fs::write(&path, svg).map_err(|error| Failure::because(format!("cannot write {path:?}"), error))?;
        tracing::info!("wrote {path:?}");
    }
    Ok(())
}

fn report(comparison: &Comparison, settings: &Settings, seed: u64) -> String {
    let mut text = format!(
        "{}: {} in {}, seed {seed}\n{} in {}, counting a flow once in each\n\n{}",
        settings.monitor,
        plural(comparison.packets, "packet"),
        span(comparison.seconds),
        plural(comparison.large_flows, "truly large flow"),
        plural(comparison.windows as u64, "window"),
        table(&comparison.rows, comparison.large_flows, false),
    );
    if !comparison.curve.is_empty() {
        text += &format!("\nAt other budgets of rules:\n\n{}", table(&comparison.curve, comparison.large_flows, true));
    }
    text + "\nERROR is the mean on the truly large flows. IN BOUNDS is how often the bounds\nhold the truth, and WIDTH is their median width.\n"
}

fn table(rows: &[Row], large_flows: u64, with_budget: bool) -> String {
    let mut table = Table::new([
        Column::text("ALGORITHM"),
        Column::number("BUDGET"),
        Column::number("ERROR"),
        Column::number("MISSED"),
        Column::number("FALSE ALARMS"),
        Column::number("IN BOUNDS").spare(1),
        Column::number("WIDTH").spare(2),
        Column::number("RULES"),
        Column::number("CONTROL"),
    ]);
    let share = |fraction| if large_flows == 0 { "-".to_owned() } else { percent(fraction) };
    for row in rows {
        table.row([
            row.algorithm.clone(),
            if with_budget { count(row.rules.into()) } else { String::new() },
            share(row.error),
            share(row.missed),
            percent(row.false_alarms),
            share(row.within_bounds),
            share(row.bounds_width),
            count(row.peak_rules.into()),
            format!("{}/s", volume(row.control_bytes_per_second.round() as u64, Unit::Bytes)),
        ]);
    }
    table.render(flowpick_terminal::width())
}
