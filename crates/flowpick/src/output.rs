//! Results, on standard output. `println!` is not used, because it panics when the reader has gone.

use std::io::{self, Write};

use serde::Serialize;

use crate::failure::Failure;

pub(crate) fn text(text: &str) -> Result<(), Failure> {
    let mut stdout = io::stdout().lock();
    stdout.write_all(text.as_bytes()).and_then(|()| stdout.flush()).map_err(Failure::of_output)
}

pub(crate) fn json_line(value: &impl Serialize) -> Result<(), Failure> {
    let line = serde_json::to_string(value).map_err(|error| Failure::because("cannot write JSON", error))?;
    text(&(line + "\n"))
}
