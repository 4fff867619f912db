//! How much history is kept.

use std::time::Duration;

use flowpick_detect::Unit;

use crate::Error;
use crate::quantity::{Quantity, duration};

pub(crate) const AGE: &str = "30d";
pub(crate) const SIZE: &str = "1GB";
/// An empty history and its log take a tenth of this.
const LEAST_BYTES: f64 = 1e6;

pub(crate) fn age(text: &str) -> Result<Duration, Error> {
    duration(text).filter(|age| age.as_secs() > 0).ok_or_else(|| {
        Error::new(format!("{text:?} is not a time of a second or more")).with_help("write it as 12h or 30d")
    })
}

pub(crate) fn size(text: &str) -> Result<u64, Error> {
    match Quantity::parse(text) {
        Some(Quantity::Volume(bytes, None | Some(Unit::Bytes))) if bytes >= LEAST_BYTES => Ok(bytes as u64),
        _ => Err(Error::new(format!("{text:?} is not a size of 1MB or more")).with_help("write it as 200MB or 2GiB")),
    }
}
