//! How a command ends badly: a message, what to do about it, and an exit status.

use std::fmt::Display;
use std::io;
use std::process::ExitCode;

#[derive(Debug)]
pub(crate) struct Failure {
    kind: Kind,
    message: String,
    help: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Kind {
    Failed,
    Usage,
    /// Whoever read the output has had enough, as `head` does. That is not an error.
    ReaderLeft,
}

impl Failure {
    pub(crate) fn new(message: impl Display) -> Self {
        Self { kind: Kind::Failed, message: message.to_string(), help: None }
    }

    pub(crate) fn because(what: impl Display, cause: impl Display) -> Self {
        Self::new(format!("{what}: {cause}"))
    }

    pub(crate) fn usage(message: impl Display) -> Self {
        Self { kind: Kind::Usage, ..Self::new(message) }
    }

    pub(crate) fn of_output(error: io::Error) -> Self {
        let kind = if error.kind() == io::ErrorKind::BrokenPipe { Kind::ReaderLeft } else { Kind::Failed };
        Self { kind, ..Self::because("cannot write the output", error) }
    }

    pub(crate) fn with_help(self, help: impl Display) -> Self {
        self.with_any_help(Some(help))
    }

    pub(crate) fn with_any_help(self, help: Option<impl Display>) -> Self {
        Self { help: help.map(|help| help.to_string()), ..self }
    }

    /// Reports all but the last, which is left to end the command.
    pub(crate) fn all(mut failures: Vec<Self>) -> Result<(), Self> {
        let last = failures.pop();
        for failure in failures {
            failure.report();
        }
        last.map_or(Ok(()), Err)
    }

    pub(crate) fn message(&self) -> &str {
        &self.message
    }

    pub(crate) fn report(self) -> ExitCode {
        if self.kind == Kind::ReaderLeft {
            return ExitCode::SUCCESS;
        }
        flowpick_telemetry::logs::fatal(&self.message, self.help.as_deref());
        ExitCode::from(if self.kind == Kind::Usage { 2 } else { 1 })
    }
}

impl From<flowpick_settings::Error> for Failure {
    fn from(error: flowpick_settings::Error) -> Self {
        Self::usage(&error).with_any_help(error.help())
    }
}

impl From<anyhow::Error> for Failure {
    fn from(error: anyhow::Error) -> Self {
        Self::new(format!("{error:#}"))
    }
}

macro_rules! failures_with_help {
    ($($error:ty),+) => {$(
        impl From<$error> for Failure {
            fn from(error: $error) -> Self {
                Self::new(&error).with_any_help(error.help())
            }
        }
    )+};
}

failures_with_help!(
    flowpick_sim::ReplayError,
    flowpick_agent::Error,
    flowpick_tls::Error,
    flowpick_aggregator::driver::Error
);
