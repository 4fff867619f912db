//! Tables and the live screen for a terminal.

mod flows;
mod screen;
mod table;
mod text;
mod tree;
mod units;

pub use flows::{flow_name, view_table};
pub use screen::{Input, Screen};
pub use table::{Column, Table};
pub use text::{notice, printable};
pub use tree::tree_table;
pub use units::{count, percent, plural, rate, span, volume};

/// The width of the terminal on standard output. Nothing is cut to fit a file or a pipe.
pub fn width() -> usize {
    use std::io::IsTerminal;
    match crossterm::terminal::size() {
        Ok((columns @ 1.., _)) if std::io::stdout().is_terminal() => columns.into(),
        _ => usize::MAX,
    }
}
