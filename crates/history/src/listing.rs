//! Which events a query is about, and their order.

use std::fmt;
use std::str::FromStr;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use flowpick_alerts::{Change, Event};
use serde::Serialize;
use utoipa::ToSchema;

use crate::FlowFilter;

#[derive(Debug, Clone, Default)]
pub struct EventQuery {
    /// Unix seconds. Both ends are included.
    pub since: Option<f64>,
    pub until: Option<f64>,
    pub monitor: Option<String>,
    pub event: Option<Change>,
    pub episode: Option<String>,
    /// Only the `raised` events that have no `cleared`.
    pub open: bool,
    pub flows: FlowFilter,
    /// Only what is older than this.
    pub cursor: Option<Cursor>,
    pub limit: usize,
}

impl EventQuery {
    /// Checks all but `open`, which depends on other events.
    pub(crate) fn admits(&self, event: &Event) -> bool {
        self.since.is_none_or(|since| micros(event.time) >= micros(since))
            && self.until.is_none_or(|until| micros(event.time) <= micros(until))
            && self.monitor.as_ref().is_none_or(|monitor| event.monitor == *monitor)
            && self.event.is_none_or(|change| event.event == change)
            && self.episode.as_ref().is_none_or(|episode| event.episode == *episode)
            && self.flows.admits(&event.flow.key)
            && self.cursor.as_ref().is_none_or(|cursor| Cursor::at(event) < *cursor)
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub struct EventPage {
    /// Newest first.
    pub events: Vec<Event>,
    /// The `cursor` of the next page, or null on the last.
    #[schema(value_type = Option<String>)]
    pub next: Option<Cursor>,
}

impl EventPage {
    pub(crate) fn of(mut events: Vec<Event>, limit: usize) -> Self {
        events.sort_by_cached_key(|event| std::cmp::Reverse(Cursor::at(event)));
        let more = events.len() > limit;
        events.truncate(limit);
        Self { next: events.last().filter(|_| more).map(Cursor::at), events }
    }
}

/// A place in the order of events. It depends on the event alone, so it holds on every replica and as events come.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(into = "String")]
pub struct Cursor {
    pub(crate) micros: i64,
    /// At one moment, an episode ends before the next begins.
    pub(crate) raised: bool,
    id: String,
}

impl Cursor {
    pub(crate) fn at(event: &Event) -> Self {
        Self { micros: micros(event.time), raised: event.event == Change::Raised, id: event.id.clone() }
    }
}

impl From<Cursor> for String {
    fn from(cursor: Cursor) -> Self {
        cursor.to_string()
    }
}

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&URL_SAFE_NO_PAD.encode(format!("{} {} {}", self.micros, self.raised, self.id)))
    }
}

impl FromStr for Cursor {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let read = || {
            let plain = String::from_utf8(URL_SAFE_NO_PAD.decode(text).ok()?).ok()?;
            let mut parts = plain.splitn(3, ' ');
            let (micros, raised) = (parts.next()?.parse().ok()?, parts.next()?.parse().ok()?);
            Some(Self { micros, raised, id: parts.next()?.to_owned() })
        };
        read().ok_or_else(|| format!("{text:?} is not the \"next\" of an earlier page"))
    }
}

pub(crate) fn micros(seconds: f64) -> i64 {
    (seconds * 1e6).round() as i64
}
