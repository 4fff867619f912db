//! Reads the settings again on SIGHUP, and when their files change.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use flowpick_aggregator::driver::{Handle, check_storable};
use flowpick_settings::{Error, Scope, Settings, read_text};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::task::spawn_blocking;
use tokio::time::sleep;

use crate::counters;
use crate::failure::Failure;

/// Reading by name follows renames and symbolic links, and works on every file system.
const LOOK: Duration = Duration::from_millis(250);
/// A file that has not changed for this many looks is taken to be whole.
const QUIET_LOOKS: u32 = 3;

/// Each file's text, if it can be read.
type Texts = Vec<Option<String>>;

/// Looking at large files is slowed down, to about one part in this many of a processor.
const LOOKING_PARTS: u32 = 50;

pub(crate) struct Reloader {
    /// What the process was started with, and what it last took up.
    first: Settings,
    last: Settings,
    /// A pipe can be read only once.
    readable_again: bool,
    hangups: Signal,
    aggregator: Option<Handle>,
}

impl Reloader {
    pub(crate) fn new(settings: &Settings) -> Result<Self, Failure> {
        let hangups = signal(SignalKind::hangup()).map_err(|error| Failure::because("cannot catch signals", error))?;
        let files = settings.files();
        let readable_again = !files.is_empty() && files.iter().all(|path| path.is_file());
        Ok(Self { first: settings.clone(), last: settings.clone(), readable_again, hangups, aggregator: None })
    }

    pub(crate) fn start(self, aggregator: Option<&Handle>) {
        if self.readable_again {
            tokio::spawn(Self { aggregator: aggregator.cloned(), ..self }.run());
        }
    }

    async fn run(mut self) {
        // The first quiet look reloads too, since a file may have changed while the process started.
        let (mut tried, mut seen, mut quiet) = (None, Texts::new(), 0);
        let mut pause = LOOK;
        loop {
            let asked = tokio::select! {
                Some(()) = self.hangups.recv() => true,
                () = sleep(pause) => false,
            };
            let files = self.last.files();
            let look = move || {
                let began = Instant::now();
                (texts(&files), began.elapsed())
            };
            let (texts, took) = spawn_blocking(look).await.unwrap_or_default();
            pause = (took * LOOKING_PARTS).clamp(LOOK, 4 * LOOK);
            quiet = if texts == seen { QUIET_LOOKS.min(quiet + 1) } else { 0 };
            seen = texts;
            if asked || quiet == QUIET_LOOKS && tried.as_ref() != Some(&seen) {
                let first_look = tried.replace(seen.clone()).is_none() && !asked;
                // An editor or a shell empties a file before it fills it.
                let emptied = !asked && seen.iter().flatten().any(|text| text.trim().is_empty());
                if !(first_look && emptied) {
                    self.reload(emptied, first_look).await;
                }
            }
        }
    }

    async fn reload(&mut self, emptied: bool, first_look: bool) {
        let last = self.last.clone();
        let outcome = match spawn_blocking(move || last.read_again()).await {
            Ok(Ok(_)) if emptied => Err(Error::new("the file is empty").with_help("send SIGHUP if that is meant")),
            Ok(read) => read.and_then(|settings| self.apply(settings)),
            Err(crash) => Err(Error::new(crash.to_string())),
        };
        counters::RELOAD_FAILED.set(outcome.is_err().into());
        let problem = match outcome {
            Ok(changed) => {
                if changed || !first_look {
                    counters::RELOADS_APPLIED.inc();
                    tracing::info!("the configuration was reloaded");
                }
                let fixed = self.first.fixed_differences(&self.last);
                (!fixed.is_empty()).then(|| format!("these settings change only at a restart: {}", fixed.join(", ")))
            }
            Err(error) => {
                counters::RELOADS_REFUSED.inc();
                let help = error.help().map(|help| format!("; {help}")).unwrap_or_default();
                Some(format!("the new configuration is refused, and the old one goes on: {error}{help}"))
            }
        };
        let problem = problem.map(flowpick_proto::wire::text);
        problem.iter().for_each(|problem| tracing::warn!("{problem}"));
        self.aggregator.iter().for_each(|aggregator| aggregator.set_reload_problem(problem.clone()));
    }

    /// Says whether detection has changed.
    fn apply(&mut self, settings: Settings) -> Result<bool, Error> {
        // What would fail the next start is wrong now, even if it is not taken up before then.
        settings.parse::<flowpick_agent::Address>("switch")?;
        crate::telemetry::logs(&settings, true)?;
        let changed = settings.detection != self.last.detection
            || settings.has_any(Scope::Detection) && !self.last.has_any(Scope::Detection);
        if let Some(root) = self.aggregator.as_ref().filter(|handle| changed && handle.status().parent.is_none()) {
            if root.status().etcd.is_some() {
                check_storable(settings.live_detection()?).map_err(|error| Error::new(error.to_string()))?;
            }
            root.reload(settings.live_detection()?.clone()).map_err(|(name, misfit)| {
                Error::new(format!("it leaves no place for the API's monitor {name:?}: {misfit}"))
                    .with_help("change the file, or delete that monitor and send SIGHUP")
            })?;
        }
        self.last = settings;
        Ok(changed)
    }
}

fn texts(files: &[PathBuf]) -> Texts {
    files.iter().map(|path| read_text(path).ok()).collect()
}
