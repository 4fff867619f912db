//! From settings to logs and traces.

use flowpick_settings::{Error, Settings};
use flowpick_telemetry::Telemetry;
use flowpick_telemetry::logs::{Format, Logs};

/// Settings that cannot be loaded are reported in the format that a flag or the environment asks for.
pub(crate) fn expect_format(flags: &clap::ArgMatches) {
    let flag = flags.try_get_many::<String>("log-format").ok().flatten().and_then(Iterator::last).cloned();
    let format = flag.or_else(|| std::env::var("FLOWPICK_LOG_FORMAT").ok()).and_then(|text| text.parse().ok());
    Format::choose(format.unwrap_or_default());
}

/// `timed` is for a process that runs on. `service` names one that takes part in traces.
pub(crate) fn start(settings: &Settings, timed: bool, service: Option<&'static str>) -> Result<Telemetry, Error> {
    format(settings)?.choose();
    let telemetry = flowpick_telemetry::start(logs(settings, timed)?, service);
    for warning in &settings.warnings {
        tracing::warn!("{warning}");
    }
    Ok(telemetry)
}

fn format(settings: &Settings) -> Result<Format, Error> {
    let format = settings.parse::<Format>("log-format").map_err(|error| error.with_help("write text or json"))?;
    Ok(format.unwrap_or_default())
}

/// Checks both settings of the log, and changes nothing.
pub(crate) fn logs(settings: &Settings, timed: bool) -> Result<Logs, Error> {
    format(settings)?;
    let filter = settings.parse::<String>("log")?.unwrap_or_else(|| "info".to_owned());
    Logs::new(&filter, timed).ok_or_else(|| {
        let error = Error::new(format!("{filter:?} is not a level or a filter"))
            .with_help("write error, warn, info, debug or trace, or a filter such as info,flowpick_agent=debug");
        settings.blame("log", error)
    })
}
