//! Logs, on standard error.

use std::fmt::Debug;
use std::io::{self, IsTerminal, Write};
use std::str::FromStr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::SystemTime;

use flowpick_terminal::printable;
use tracing::field::Field;
use tracing::level_filters::LevelFilter;
use tracing::{Level, Metadata};
use tracing_subscriber::filter::{FilterExt, filter_fn};
use tracing_subscriber::fmt::format::{Writer, debug_fn};
use tracing_subscriber::{EnvFilter, Layer, Registry};

/// Libraries whose debug output can show a request's headers or its URL, and so a secret.
const INDISCREET: [&str; 5] = ["ureq", "h2", "hyper", "tonic", "opentelemetry"];

static IS_JSON: AtomicBool = AtomicBool::new(false);

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Format {
    #[default]
    Text,
    Json,
}

impl FromStr for Format {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.to_ascii_lowercase().as_str() {
            "text" => Ok(Self::Text),
            "json" => Ok(Self::Json),
            _ => Err(format!("{text:?} is not a format of logs")),
        }
    }
}

impl Format {
    /// Chooses the format for the whole process. This can come before the logs start, for the sake of early errors.
    pub fn choose(self) {
        IS_JSON.store(self == Self::Json, Ordering::Relaxed);
    }

    fn chosen() -> Self {
        if IS_JSON.load(Ordering::Relaxed) { Self::Json } else { Self::Text }
    }
}

#[derive(Debug)]
pub struct Logs {
    filter: EnvFilter,
    timed: bool,
}

impl Logs {
    /// `None` unless `filter` is a level or a filter. `timed` is for a process that runs on, whose logs are read later.
    pub fn new(filter: &str, timed: bool) -> Option<Self> {
        // A bare word that is not a level would be taken for a module's name, and silence everything else.
        let sound = filter.split(',').all(|part| part.contains('=') || part.parse::<LevelFilter>().is_ok());
        Some(Self { filter: EnvFilter::try_new(filter).ok().filter(|_| sound)?, timed })
    }

    pub(crate) fn layer(self) -> impl Layer<Registry> {
        // Otherwise a closed standard error is reported there, which panics before the rules are taken out.
        let layer = tracing_subscriber::fmt::layer().with_writer(io::stderr).log_internal_errors(false);
        let layer = if Format::chosen() == Format::Json {
            std::panic::set_hook(Box::new(|panic| fatal(&panic.to_string(), None)));
            layer.json().flatten_event(true).with_current_span(false).with_span_list(false).boxed()
        } else {
            let colour = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|it| it.is_empty());
            let layer = layer.with_ansi(colour).with_target(false).fmt_fields(debug_fn(write_field));
            if self.timed { layer.boxed() } else { layer.without_time().boxed() }
        };
        // Without a hint here, the level's own is lost, and every trace span of every library is made and dropped.
        layer.with_filter(self.filter.and(filter_fn(may_be_logged).with_max_level_hint(LevelFilter::TRACE)))
    }
}

fn may_be_logged(metadata: &Metadata<'_>) -> bool {
    let is_indiscreet = INDISCREET.iter().any(|library| metadata.target().starts_with(library));
    !metadata.is_span() && (*metadata.level() <= Level::INFO || !is_indiscreet)
}

/// Messages hold names that peers and switches chose, which must neither start a line nor steer a terminal.
fn write_field(line: &mut Writer<'_>, field: &Field, value: &dyn Debug) -> std::fmt::Result {
    let value = printable(&format!("{value:?}"));
    match field.name() {
        "message" => line.write_str(&value),
        // Where a record of the `log` crate came from.
        name if name.starts_with("log.") => Ok(()),
        name => write!(line, " {name}={value}"),
    }
}

/// Says why the process ends, whatever the level is, and even before the logs have started.
pub fn fatal(message: &str, help: Option<&str>) {
    let text = if Format::chosen() == Format::Json {
        let time = humantime::format_rfc3339_micros(SystemTime::now()).to_string();
        let mut object =
            serde_json::json!({"timestamp": time, "level": "ERROR", "message": message, "target": "flowpick"});
        help.into_iter().for_each(|help| object["help"] = help.into());
        format!("{object}\n")
    } else {
        let help = help.map(|help| format!("\n  help: {help}")).unwrap_or_default();
        format!("error: {message}{help}").lines().map(|line| printable(line) + "\n").collect()
    };
    // With standard error gone too, the exit status is all that can still be said.
    let _ = io::stderr().write_all(text.as_bytes());
}
