//! `flowpick top`.

mod live;

use std::io::{self, IsTerminal};
use std::time::Duration;

use flowpick_settings::Settings;
use flowpick_terminal::{tree_table, view_table};

use crate::failure::Failure;
use crate::http::Client;
use crate::output;

const REFRESH: Duration = Duration::from_secs(1);

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// Print once and exit, as happens too when the output is not a terminal and not --json
    #[arg(long)]
    once: bool,
    /// Print a view as a line of JSON, every second
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: &Args, settings: &Settings) -> Result<(), Failure> {
    let client = Client::new(settings)?;
    let names = client.monitor_names()?;
    let chosen = settings.find_monitor(&names.iter().map(String::as_str).collect::<Vec<_>>())?;
    let view = || client.view(&settings.monitor, settings.top);
    if args.json {
        output::json_line(&view()?)?;
        return if args.once { Ok(()) } else { stream(view) };
    }
    if args.once || !io::stdout().is_terminal() {
        let width = flowpick_terminal::width();
        return output::text(&format!("{}\n{}", view_table(&view()?, width), tree_table(&client.tree()?, width)));
    }
    live::show(client, names, chosen, settings.top)
}

/// Goes on through a restart of the aggregator, and says so once.
fn stream(view: impl Fn() -> Result<flowpick_detect::View, Failure>) -> Result<(), Failure> {
    let mut was_reached = true;
    loop {
        std::thread::sleep(REFRESH);
        let view = view();
        match &view {
            Ok(view) => output::json_line(view)?,
            Err(failure) if was_reached => tracing::warn!("{}; trying again every second", failure.message()),
            Err(_) => {}
        }
        was_reached = view.is_ok();
    }
}
