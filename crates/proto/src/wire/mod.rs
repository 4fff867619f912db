//! Conversions between the cores' values and the generated messages. Reading checks every field.

mod alerting;
mod book;
mod detection;
mod key;
mod message;
mod plan;
mod report;
mod runs;
mod status;

use flowpick_detect::{Slot, Timestamp};

pub use message::{DownDecoder, DownEncoder, decode_up, encode_up};
pub(crate) use runs::{UpDecoder, UpEncoder};

/// Far above any real volume or variance, and so far below the largest double that no sum of them overflows.
const LARGEST_AMOUNT: f64 = 1e100;
const LONGEST_TEXT: usize = 2048;
/// Switches or groups in one list.
const MOST_MEMBERS: usize = 1 << 17;
/// Flows, readings or sightings in one list.
const MOST_FLOWS: usize = 1 << 20;

/// What is wrong with a message.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Invalid(pub String);

/// A value that has a message of its own.
pub trait Wire: Sized {
    type Message;

    fn to_wire(&self) -> Self::Message;

    fn from_wire(message: Self::Message) -> Result<Self, Invalid>;

    /// Reads a field that must be present.
    fn required(message: Option<Self::Message>, what: &str) -> Result<Self, Invalid> {
        Self::from_wire(message.ok_or_else(|| Invalid(format!("{what} is missing")))?)
    }
}

impl Wire for Slot {
    type Message = u64;

    fn to_wire(&self) -> u64 {
        self.0
    }

    fn from_wire(number: u64) -> Result<Self, Invalid> {
        ensure(Self(number) <= Timestamp::MAX.slot(), || format!("slot {number} lies beyond the end of the clock"))?;
        Ok(Self(number))
    }
}

pub fn write_all<T: Wire>(values: &[T]) -> Vec<T::Message> {
    values.iter().map(T::to_wire).collect()
}

/// Reads a list of at most `most` values.
pub fn read_all<T: Wire>(messages: Vec<T::Message>, most: usize, what: &str) -> Result<Vec<T>, Invalid> {
    at_most(messages.len(), most, what)?;
    // Collecting results would leave up to twice the room, and a parent holds many reports.
    let mut values = Vec::with_capacity(messages.len());
    for message in messages {
        values.push(T::from_wire(message)?);
    }
    Ok(values)
}

/// Reads a list of names or sentences.
fn read_texts(texts: Vec<String>, what: &str) -> Result<Vec<String>, Invalid> {
    at_most(texts.len(), MOST_MEMBERS, what)?;
    Ok(texts.into_iter().map(text).collect())
}

/// A peer's text, cut to length and on one line, so that it is safe in a log or on a terminal.
pub fn text(mut text: String) -> String {
    text.truncate(text.floor_char_boundary(LONGEST_TEXT));
    if text.contains(char::is_control) { text.replace(char::is_control, " ") } else { text }
}

pub fn amount(value: f64, what: &str) -> Result<f64, Invalid> {
    ensure((0.0..=LARGEST_AMOUNT).contains(&value), || format!("{what} is {value:e}, which is no amount"))?;
    Ok(value)
}

fn at_most(count: usize, most: usize, what: &str) -> Result<(), Invalid> {
    ensure(count <= most, || format!("there are {count} {what}, and at most {most} are allowed"))
}

fn ensure(holds: bool, otherwise: impl FnOnce() -> String) -> Result<(), Invalid> {
    if holds { Ok(()) } else { Err(Invalid(otherwise())) }
}

/// Implements [`Wire`] for an enum whose variants have the same names in the protocol.
macro_rules! same_variants {
    ($name:ident: $($variant:ident),+) => {
        impl $crate::wire::Wire for $name {
            type Message = i32;

            fn to_wire(&self) -> i32 {
                match self { $(Self::$variant => $crate::v1::$name::$variant.into()),+ }
            }

            fn from_wire(number: i32) -> Result<Self, $crate::wire::Invalid> {
                match $crate::v1::$name::try_from(number) {
                    $(Ok($crate::v1::$name::$variant) => Ok(Self::$variant),)+
                    _ => Err($crate::wire::Invalid(format!("{number} is no known {}", stringify!($name)))),
                }
            }
        }
    };
}
use same_variants;
