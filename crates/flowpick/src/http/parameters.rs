//! The parameters that the routes for monitors, flows, history and events share.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::time::SystemTime;

use axum::extract::{FromRequestParts, Path, Query};
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use flowpick_detect::{Timestamp, parse_prefix, parse_protocol};
use flowpick_history::FlowFilter;
use utoipa::IntoParams;

use super::moment;
use super::refusal::Refusal;

/// Other spellings, and the names that they stand for.
const ALIASES: [(&str, &str); 11] = [
    ("from", "since"),
    ("start", "since"),
    ("to", "until"),
    ("end", "until"),
    ("addr", "address"),
    ("ip", "address"),
    ("prefix", "address"),
    ("protocol", "proto"),
    ("kind", "event"),
    ("unit", "by"),
    ("next", "cursor"),
];

/// The `{name}` of a route. axum's own refusal would be plain text.
pub(super) struct MonitorName(pub String);

impl<S: Send + Sync> FromRequestParts<S> for MonitorName {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Refusal> {
        let name = Path::from_request_parts(parts, state).await;
        name.map(|Path(name)| Self(name)).map_err(|_| wrong("the monitor's name is not UTF-8"))
    }
}

/// A route takes out those that it knows, and then [`Self::finish`] refuses the rest.
pub(super) struct Parameters {
    given: Vec<(String, String)>,
    known: Vec<&'static str>,
    accepts_csv: bool,
}

/// Describes what [`Parameters::flows`] and [`Parameters::wants_csv`] read.
#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
#[expect(dead_code, reason = "only the OpenAPI document is made from it")]
pub(super) struct FlowParameters {
    /// An address or a prefix, at either end. It finds the flows that hold it, and those inside it.
    address: Option<String>,
    /// The same, at the source.
    src: Option<String>,
    /// The same, at the destination.
    dst: Option<String>,
    /// A protocol's name or number.
    proto: Option<String>,
    /// A port at either end.
    port: Option<u16>,
    sport: Option<u16>,
    dport: Option<u16>,
    /// Prefixes must be equal.
    exact: Option<bool>,
    /// `json` or `csv`.
    format: Option<String>,
}

/// Describes what [`Parameters::range`] reads.
#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
#[expect(dead_code, reason = "only the OpenAPI document is made from it")]
pub(super) struct RangeParameters {
    /// Unix seconds, RFC 3339, or a time ago such as `1h`. Also spelt `from`.
    since: Option<String>,
    /// The same. Also spelt `to`.
    until: Option<String>,
}

impl<S: Sync> FromRequestParts<S> for Parameters {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Refusal> {
        let Query(mut given): Query<Vec<(String, String)>> =
            Query::try_from_uri(&parts.uri).map_err(|error| wrong(error.body_text()))?;
        // A form sends its empty fields too.
        given.retain(|(_, value)| !value.trim().is_empty());
        let accept = parts.headers.get(header::ACCEPT).and_then(|accept| accept.to_str().ok()).unwrap_or_default();
        let first = accept.split([',', ';']).next().unwrap_or_default();
        Ok(Self { given, known: Vec::new(), accepts_csv: first.trim().eq_ignore_ascii_case("text/csv") })
    }
}

impl Parameters {
    pub(super) fn read<T, E: Display>(
        &mut self,
        name: &'static str,
        parse: impl FnOnce(&str) -> Result<T, E>,
    ) -> Result<Option<T>, Refusal> {
        self.known.push(name);
        let is_it = |given: &str| given == name || ALIASES.contains(&(given, name));
        let found: Vec<_> = self.given.extract_if(.., |(given, _)| is_it(given)).collect();
        match &found[..] {
            [] => Ok(None),
            [(given, value)] => parse(value.trim()).map(Some).map_err(|error| wrong(format!("{given}: {error}"))),
            _ => Err(wrong(format!("{name} is given more than once")).with_help("give it one value")),
        }
    }

    pub(super) fn parse<T: FromStr<Err: Display>>(&mut self, name: &'static str) -> Result<Option<T>, Refusal> {
        self.read(name, str::parse)
    }

    pub(super) fn number<T>(&mut self, name: &'static str, range: RangeInclusive<T>) -> Result<Option<T>, Refusal>
    where
        T: FromStr + PartialOrd + Display,
    {
        self.read(name, |text| {
            let number = text.parse().ok().filter(|number| range.contains(number));
            number.ok_or_else(|| format!("{text:?} is not a whole number from {} to {}", range.start(), range.end()))
        })
    }

    pub(super) fn flag(&mut self, name: &'static str) -> Result<bool, Refusal> {
        let flag = self.read(name, |text| match &*text.to_ascii_lowercase() {
            "true" | "yes" | "1" => Ok(true),
            "false" | "no" | "0" => Ok(false),
            _ => Err(format!("{text:?} is neither true nor false")),
        });
        flag.map(Option::unwrap_or_default)
    }

    /// `since` and `until`, in Unix seconds.
    pub(super) fn range(&mut self, now: f64) -> Result<(Option<f64>, Option<f64>), Refusal> {
        let mut read = |name| {
            let help = "write Unix seconds, a date such as 2026-03-01T12:00:00Z, or a time ago such as 15m";
            self.read(name, |text| moment::parse(text, now)).map_err(|refusal| refusal.with_help(help))
        };
        match (read("since")?, read("until")?) {
            (Some(since), Some(until)) if since > until => Err(wrong("since is later than until")),
            range => Ok(range),
        }
    }

    pub(super) fn flows(&mut self) -> Result<FlowFilter, Refusal> {
        Ok(FlowFilter {
            address: self.read("address", parse_prefix)?,
            src: self.read("src", parse_prefix)?,
            dst: self.read("dst", parse_prefix)?,
            proto: self.read("proto", parse_protocol)?,
            port: self.number("port", 0..=u16::MAX)?,
            sport: self.number("sport", 0..=u16::MAX)?,
            dport: self.number("dport", 0..=u16::MAX)?,
            exact: self.flag("exact")?,
        })
    }

    pub(super) fn wants_csv(&mut self) -> Result<bool, Refusal> {
        let format = self.read("format", |text| match &*text.to_ascii_lowercase() {
            "csv" => Ok(true),
            "json" => Ok(false),
            _ => Err(format!("{text:?} is neither json nor csv")),
        });
        Ok(format?.unwrap_or(self.accepts_csv))
    }

    pub(super) fn finish(self) -> Result<(), Refusal> {
        let Some((name, _)) = self.given.first() else { return Ok(()) };
        Err(wrong(format!("there is no parameter {name:?}"))
            .with_help(format!("the parameters are {}", self.known.join(", "))))
    }
}

pub(super) fn wrong(error: impl Into<String>) -> Refusal {
    Refusal::new(StatusCode::BAD_REQUEST, error)
}

pub(super) fn unix_now() -> f64 {
    Timestamp::from(SystemTime::now()).as_secs_f64()
}
