//! The `flowpick` command.

mod advice;
mod alerting;
mod arguments;
mod capture;
mod commands;
mod counters;
mod credentials;
mod demo;
mod failure;
mod history;
mod http;
mod output;
mod reload;
mod signals;
mod switches;
mod telemetry;

use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches};
use flowpick_settings::Settings;
use tokio::runtime::Builder;

use crate::arguments::{Arguments, Command};
use crate::failure::Failure;

/// With glibc's, a large network spends a quarter of its time on allocation, and threads keep what they have freed.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    let matches = Arguments::command().get_matches();
    let arguments = Arguments::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    let flags = matches.subcommand().map_or(&matches, |(_, flags)| flags);
    match dispatch(arguments.command, flags) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => failure.report(),
    }
}

fn dispatch(command: Command, flags: &clap::ArgMatches) -> Result<(), Failure> {
    let runs_on = matches!(command, Command::Run | Command::Agent | Command::Aggregator | Command::Sample(_));
    let service = match command {
        Command::Run => Some("flowpick"),
        Command::Agent => Some("flowpick-agent"),
        Command::Aggregator => Some("flowpick-aggregator"),
        _ => None,
    };
    telemetry::expect_format(flags);
    let mut running = None;
    let mut settings = || {
        let settings = Settings::load(flags, &std::env::vars_os().collect::<Vec<_>>())?;
        running = Some(telemetry::start(&settings, runs_on, service)?);
        Ok::<_, Failure>(settings)
    };
    match command {
        Command::Demo(args) => output::text(&demo::run(&args)?),
        Command::Run => block_on(commands::run::run(&settings()?)),
        // One switch is little work, and handing each message to another thread would be most of it.
        Command::Agent => block_with(Builder::new_current_thread(), commands::agent::run(&settings()?)),
        Command::Aggregator => block_on(commands::aggregator::run(&settings()?)),
        Command::Top(args) => commands::top::run(&args, &settings()?),
        Command::Ready => http::Client::new(&settings()?)?.check_ready(),
        Command::Replay(args) => commands::replay::run(&args, &settings()?),
        Command::Eval(args) => commands::eval::run(&args, &settings()?),
        Command::Sample(args) => block_on(commands::sample::run(&args, &settings()?)),
        Command::Certs(args) => commands::certs::run(args),
        Command::CheckConfig => commands::check_config::run(&settings()?),
        Command::Completions { shell } => commands::manual::completions(shell),
        Command::Manual { folder } => commands::manual::pages(&folder),
        Command::Detach => block_on(commands::detach::run(&settings()?)),
    }
}

fn block_on(command: impl Future<Output = Result<(), Failure>>) -> Result<(), Failure> {
    block_with(Builder::new_multi_thread(), command)
}

fn block_with(mut runtime: Builder, command: impl Future<Output = Result<(), Failure>>) -> Result<(), Failure> {
    let runtime = runtime.enable_all().build().map_err(|error| Failure::because("cannot start threads", error))?;
    let outcome = runtime.block_on(command);
    // A name lookup, or a write to a pipe that nobody reads, must not keep the process from ending.
    runtime.shutdown_background();
    outcome
}
