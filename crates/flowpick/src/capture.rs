//! Feeds a capture to a simulation, and shows how far it has come.

use std::io::{self, IsTerminal};
use std::path::Path;
use std::time::{Duration, Instant};

use flowpick_packet::{Batch, Capture, CaptureError, ReadAhead};
use flowpick_pipeline::Sampler;
use flowpick_settings::{Error, Settings};
use flowpick_sim::ReplayOptions;
use flowpick_terminal::count;
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

use crate::failure::Failure;

pub(crate) fn replay_options(settings: &Settings) -> Result<ReplayOptions, Failure> {
    settings.chosen_monitor()?;
    if settings.switch_options.sampler == Sampler::Sflow {
        let error = Error::new("the model switch sends no sFlow").with_help("leave it at auto for a capture");
        return Err(settings.blame("sampler", error).into());
    }
    Ok(ReplayOptions {
        detection: settings.detection.clone(),
        switch: settings.switch_options.clone(),
        topology: settings.parse("topology")?.unwrap_or_default(),
        monitor: settings.monitor.clone(),
        top: settings.top,
        // Short enough to be typed in again.
        seed: settings.seed.unwrap_or_else(|| rand::random::<u32>().into()),
    })
}

pub(crate) fn open(path: &Path) -> Result<Capture, Failure> {
    if path == Path::new("-") && io::stdin().is_terminal() {
        return Err(Failure::usage("standard input is a terminal, not a capture")
            .with_help("name a file, or pipe one in: zstd -dc FILE | flowpick replay -"));
    }
    Capture::open(path).map_err(|error| failure(path, &error))
}

/// Hands over every packet that can be read. The inner error says where the capture broke off, which still leaves
/// results to show; after the outer one there are none.
pub(crate) fn feed(
    path: &Path,
    capture: Capture,
    mut take: impl FnMut(&mut Batch, &Progress) -> Result<(), Failure>,
) -> Result<Result<(), Failure>, Failure> {
    let mut progress = Progress::new(capture.size());
    let mut reader = ReadAhead::start(capture).map_err(|error| Failure::because("cannot start a thread", error))?;
    while let Some(batch) = reader.next_batch() {
        progress.advance(batch.packets.len() as u64, || batch.bytes_read);
        take(batch, &progress)?;
    }
    drop(progress);
    let (ending, unknown_links) = reader.finish();
    let ending = match ending {
        Ok(()) => Ok(()),
        Err(error @ CaptureError::Broken { .. }) => {
            Err(failure(path, &error).with_help("the results cover the packets before that one"))
        }
        Err(error) => return Err(failure(path, &error)),
    };
    for link in unknown_links {
        tracing::warn!("{link}");
    }
    Ok(ending)
}

fn failure(path: &Path, error: &CaptureError) -> Failure {
    match error {
        CaptureError::Open { .. } => Failure::new(error),
        _ if path == Path::new("-") => Failure::because("standard input", error),
        _ => Failure::because(path.display(), error),
    }
    .with_any_help(error.help())
}

/// A bar on standard error, if that is a terminal and the work takes long enough to wonder.
pub(crate) struct Progress {
    bar: ProgressBar,
    packets: u64,
    /// `None` once the bar has been let out.
    hidden_until: Option<Instant>,
}

impl Progress {
    pub(crate) fn new(length: Option<u64>) -> Self {
        let template = if length.is_some() { "{wide_bar} {percent:>3}%  {msg}, {eta} left" } else { "{msg}" };
        let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
        let bar = ProgressBar::with_draw_target(length, ProgressDrawTarget::hidden()).with_style(style);
        Self { bar, packets: 0, hidden_until: Some(Instant::now() + Duration::from_millis(500)) }
    }

    pub(crate) fn advance(&mut self, packets: u64, position: impl FnOnce() -> u64) {
        self.packets += packets;
        if self.packets % 8192 >= packets {
            return;
        }
        if self.hidden_until.take_if(|moment| Instant::now() >= *moment).is_some() {
            self.bar.set_draw_target(ProgressDrawTarget::stderr_with_hz(5));
        }
        self.bar.set_position(position());
        self.bar.set_message(format!("{} packets", count(self.packets)));
    }

    /// Takes the bar off the screen while `print` runs.
    pub(crate) fn aside<T>(&self, print: impl FnOnce() -> T) -> T {
        self.bar.suspend(print)
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
