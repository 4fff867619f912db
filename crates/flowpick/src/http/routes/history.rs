//! The past: events, and a monitor's flows over time.

use axum::body::Body;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use flowpick_detect::KeySpec;
use flowpick_history::{Chart, ChartQuery, EventPage, EventQuery, History, QueryError, csv};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use utoipa::OpenApi;

use crate::http::parameters::{FlowParameters, MonitorName, Parameters, RangeParameters, unix_now, wrong};
use crate::http::process::Process;
use crate::http::refusal::Refusal;
use crate::http::{download, moment};

const EVENTS: usize = 100;
const MOST_EVENTS: usize = 10_000;
const SECONDS: f64 = 3600.0;
const POINTS: u32 = 360;
const MOST_POINTS: u32 = 2000;
const FLOWS: usize = 10;
const MOST_FLOWS: usize = 100;

#[derive(OpenApi)]
#[openapi(paths(events, chart))]
pub(super) struct Doc;

pub(super) fn routes() -> Router<Process> {
    Router::new().route("/api/v1/events", get(events)).route("/api/v1/monitors/{name}/history", get(chart))
}

/// Events, newest first
#[utoipa::path(
    get, path = "/api/v1/events",
    params(
        RangeParameters, FlowParameters,
        ("monitor" = Option<String>, Query),
        ("event" = Option<String>, Query, description = "`raised` or `cleared`"),
        ("episode" = Option<String>, Query),
        ("open" = Option<bool>, Query, description = "Only the `raised` events that have no `cleared`"),
        ("limit" = Option<usize>, Query, description = "100 by default; for CSV, no limit"),
        ("cursor" = Option<String>, Query, description = "The `next` of the page before"),
    ),
    responses((status = OK, content((EventPage = "application/json"), (String = "text/csv"))))
)]
async fn events(State(process): State<Process>, mut given: Parameters) -> Result<Response, Refusal> {
    let (since, until) = given.range(unix_now())?;
    let (limit, as_csv) = (given.number("limit", 1..=u32::MAX as usize)?, given.wants_csv()?);
    let limit = limit.unwrap_or(if as_csv { usize::MAX } else { EVENTS });
    let query = EventQuery {
        since,
        until,
        monitor: given.parse("monitor")?,
        event: given.parse("event")?,
        episode: given.parse("episode")?,
        open: given.flag("open")?,
        flows: given.flows()?,
        cursor: given.parse("cursor")?,
        limit: limit.min(MOST_EVENTS),
    };
    given.finish()?;
    let history = history(&process)?;
    let page = history.events(query.clone()).await?;
    Ok(if as_csv {
        download::csv("events", all_pages(history.clone(), query, page, limit))
    } else {
        Json(page).into_response()
    })
}

/// Sends `page` and those after it, up to `limit` events. A failure breaks the download off, so that it is noticed.
fn all_pages(history: History, mut query: EventQuery, mut page: EventPage, mut limit: usize) -> Body {
    let (parts, body) = mpsc::channel(1);
    tokio::spawn(async move {
        let mut header = true;
        while parts.send(Ok(csv::events(&page.events, std::mem::take(&mut header)))).await.is_ok() {
            limit -= page.events.len();
            if page.next.is_none() || limit == 0 {
                break;
            }
            (query.cursor, query.limit) = (page.next.take(), limit.min(MOST_EVENTS));
            match history.events(query.clone()).await {
                Ok(next) => page = next,
                Err(error) => return drop(parts.send(Err(error)).await),
            }
        }
    });
    Body::from_stream(ReceiverStream::new(body))
}

/// A monitor's largest flows over time
#[utoipa::path(
    get, path = "/api/v1/monitors/{name}/history",
    params(
        ("name" = String, Path), RangeParameters, FlowParameters,
        ("top" = Option<usize>, Query, description = "How many flows: 10 by default, and at most 100"),
        ("points" = Option<u32>, Query, description = "About how many steps, at most: 360 by default"),
        ("step" = Option<String>, Query, description = "The length of a step, in place of `points`"),
        ("key" = Option<String>, Query, description = "A key that the monitor had earlier"),
        ("by" = Option<String>, Query, description = "A unit that the monitor had earlier"),
    ),
    responses((status = OK, content((Chart = "application/json"), (String = "text/csv"))))
)]
async fn chart(
    State(process): State<Process>,
    MonitorName(name): MonitorName,
    mut given: Parameters,
) -> Result<Response, Refusal> {
    let now = unix_now();
    let (since, until) = given.range(now)?;
    let until = until.unwrap_or(now.max(since.unwrap_or_default()));
    let since = since.unwrap_or((until - SECONDS).max(0.0));
    let points = given.number("points", 1..=MOST_POINTS)?.unwrap_or(POINTS);
    let step = given.read("step", moment::span)?.map(|seconds| (seconds.ceil() as u32).max(1));
    if step.is_some_and(|step| (until - since) / f64::from(step) > f64::from(MOST_POINTS)) {
        return Err(wrong(format!("step: the range would have more than {MOST_POINTS} steps"))
            .with_help("choose a longer step or a shorter range, or leave the step out"));
    }
    let detection = process.aggregator().ok().map(|(_, detection)| detection);
    let mut monitors = detection.iter().flat_map(|detection| &detection.monitors);
    let query = ChartQuery {
        current: monitors.find(|monitor| monitor.name == name).map(crate::history::series),
        monitor: name.clone(),
        key: given.parse::<KeySpec>("key")?.map(|key| key.to_string()),
        unit: given.parse("by")?,
        since,
        until,
        step: step.unwrap_or_else(|| ChartQuery::step_for(until - since, points)),
        top: given.number("top", 0..=MOST_FLOWS)?.unwrap_or(FLOWS),
        flows: given.flows()?,
    };
    let as_csv = given.wants_csv()?;
    given.finish()?;
    let like = if query.key.is_some() || query.unit.is_some() { " with that key and unit" } else { "" };
    let chart = history(&process)?.chart(query).await?.ok_or_else(|| {
        Refusal::new(StatusCode::NOT_FOUND, format!("there is no monitor {name:?}{like}, now or in the history"))
            .with_help("GET /api/v1/monitors lists the monitors")
    })?;
    Ok(if as_csv { download::csv(&format!("{name}-history"), csv::chart(&chart)) } else { Json(chart).into_response() })
}

fn history(process: &Process) -> Result<&History, Refusal> {
    process.history.as_ref().ok_or_else(|| {
        Refusal::new(StatusCode::NOT_FOUND, "this process keeps no history").with_help("ask a replica of the root")
    })
}

impl From<QueryError> for Refusal {
    fn from(error: QueryError) -> Self {
        let help = match error {
            QueryError::TooSlow => "ask for a shorter range",
            QueryError::Unavailable(_) => "/api/v1/status lists the problems",
        };
        Self::new(StatusCode::SERVICE_UNAVAILABLE, error.to_string()).with_help(help)
    }
}
