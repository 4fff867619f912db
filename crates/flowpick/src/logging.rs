//! Logs, on standard error.

use std::io::{self, IsTerminal};

use flowpick_settings::{Error, Settings};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::EnvFilter;

/// `timed` is for a process that runs on, whose logs are read later.
pub(crate) fn start(settings: &Settings, timed: bool) -> Result<(), Error> {
    let text = settings.parse::<String>("log")?.unwrap_or_else(|| "info".to_owned());
    // A bare word that is not a level would be taken for a module's name, and silence everything else.
    let sound = text.split(',').all(|part| part.contains('=') || part.parse::<LevelFilter>().is_ok());
    let filter = EnvFilter::try_new(&text).ok().filter(|_| sound).ok_or_else(|| {
        let error = Error::new(format!("{text:?} is not a level or a filter"))
            .with_help("write error, warn, info, debug or trace, or a filter such as info,flowpick_agent=debug");
        settings.blame("log", error)
    })?;
    let logs = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(io::stderr)
        .with_ansi(io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty()))
        .with_target(false)
        // Otherwise a closed standard error is reported there, which panics before the rules are taken out.
        .log_internal_errors(false);
    if timed {
        logs.init()
    } else {
        logs.without_time().init()
    }
    for warning in &settings.warnings {
        tracing::warn!("{warning}");
    }
    Ok(())
}
