//! The monitors, and the changing of those that were made here.

use axum::body::Bytes;
use axum::extract::State;
use axum::http::{HeaderName, StatusCode, header};
use axum::routing::get;
use axum::{Json, Router};
use flowpick_aggregator::driver::{Handle, StoreError};
use flowpick_detect::{AddedMonitor, Detection, MonitorSource};
use flowpick_settings::{monitor_from_json, patch_monitor};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Map, Value};
use utoipa::OpenApi;

use crate::http::bodies::{MonitorEntry, MonitorSettings, Monitors};
use crate::http::parameters::MonitorName;
use crate::http::process::Process;
use crate::http::refusal::{Problem, Refusal};

type Body = Map<String, Value>;

#[derive(OpenApi)]
#[openapi(paths(list_monitors, create_monitor, show_monitor, replace_monitor, change_monitor, delete_monitor))]
pub(super) struct Doc;

pub(super) fn routes() -> Router<Process> {
    let one = get(show_monitor).put(replace_monitor).patch(change_monitor).delete(delete_monitor);
    Router::new()
        .route("/api/v1/monitors", get(list_monitors).post(create_monitor))
        .route("/api/v1/monitors/{name}", one)
}

/// The monitors
#[utoipa::path(get, path = "/api/v1/monitors", responses((status = OK, body = Monitors)))]
async fn list_monitors(State(process): State<Process>) -> Result<Json<Monitors>, Refusal> {
    let (handle, detection) = process.aggregator()?;
    let at_root = handle.status().parent.is_none();
    Ok(Json(Monitors {
        monitors: detection.monitors.iter().map(|monitor| MonitorEntry::new(monitor, at_root)).collect(),
        never_alert: detection.alerting.never.texts(),
    }))
}

/// One monitor
#[utoipa::path(
    get, path = "/api/v1/monitors/{name}", params(("name" = String, Path)),
    responses((status = OK, body = MonitorEntry), (status = NOT_FOUND, body = Problem))
)]
async fn show_monitor(
    State(process): State<Process>,
    MonitorName(name): MonitorName,
) -> Result<Json<MonitorEntry>, Refusal> {
    let (handle, detection) = process.aggregator()?;
    let monitor = detection.monitors.iter().find(|monitor| monitor.name == name).ok_or_else(|| unknown(&name))?;
    Ok(Json(MonitorEntry::new(monitor, handle.status().parent.is_none())))
}

/// Add a monitor, with the settings of a table in the file
#[utoipa::path(
    post, path = "/api/v1/monitors", request_body = MonitorSettings,
    responses((status = CREATED, body = MonitorEntry), (status = BAD_REQUEST, body = Problem), (status = CONFLICT, body = Problem))
)]
async fn create_monitor(
    State(process): State<Process>,
    body: Bytes,
) -> Result<(StatusCode, [(HeaderName, String); 1], Json<MonitorEntry>), Refusal> {
    let (root, body) = (root(&process)?, object(&body, None)?);
    let create = move |settings: &Detection, added: &mut Vec<AddedMonitor>| {
        let new = monitor_from_json(&body, None, settings)?;
        let path = format!("/api/v1/monitors/{}", utf8_percent_encode(&new.monitor.name, NON_ALPHANUMERIC));
        Ok((StatusCode::CREATED, [(header::LOCATION, path)], put(settings, added, None, new)?))
    };
    root.change_monitors(create).await
}

/// Add or replace a monitor
#[utoipa::path(
    put, path = "/api/v1/monitors/{name}", params(("name" = String, Path)), request_body = MonitorSettings,
    responses(
        (status = OK, body = MonitorEntry), (status = CREATED, body = MonitorEntry),
        (status = BAD_REQUEST, body = Problem), (status = CONFLICT, body = Problem)
    )
)]
async fn replace_monitor(
    State(process): State<Process>,
    MonitorName(name): MonitorName,
    body: Bytes,
) -> Result<(StatusCode, Json<MonitorEntry>), Refusal> {
    let (root, body) = (root(&process)?, object(&body, Some(&name))?);
    let replace = move |settings: &Detection, added: &mut Vec<AddedMonitor>| {
        check_unfixed(settings, &name)?;
        let place = position(added, &name);
        let new = monitor_from_json(&body, place.map(|place| &added[place]), settings)?;
        Ok((place.map_or(StatusCode::CREATED, |_| StatusCode::OK), put(settings, added, place, new)?))
    };
    root.change_monitors(replace).await
}

/// Change some of a monitor's settings
#[utoipa::path(
    patch, path = "/api/v1/monitors/{name}", params(("name" = String, Path)), request_body = MonitorSettings,
    responses(
        (status = OK, body = MonitorEntry), (status = BAD_REQUEST, body = Problem),
        (status = NOT_FOUND, body = Problem), (status = CONFLICT, body = Problem)
    )
)]
async fn change_monitor(
    State(process): State<Process>,
    MonitorName(name): MonitorName,
    body: Bytes,
) -> Result<Json<MonitorEntry>, Refusal> {
    let (root, body) = (root(&process)?, object(&body, Some(&name))?);
    let change = move |settings: &Detection, added: &mut Vec<AddedMonitor>| {
        check_unfixed(settings, &name)?;
        let place = position(added, &name).ok_or_else(|| unknown(&name))?;
        let new = patch_monitor(&body, &added[place], settings)?;
        put(settings, added, Some(place), new)
    };
    root.change_monitors(change).await
}

/// Delete a monitor
#[utoipa::path(
    delete, path = "/api/v1/monitors/{name}", params(("name" = String, Path)),
    responses((status = NO_CONTENT), (status = NOT_FOUND, body = Problem), (status = CONFLICT, body = Problem))
)]
async fn delete_monitor(State(process): State<Process>, MonitorName(name): MonitorName) -> Result<StatusCode, Refusal> {
    let delete = move |settings: &Detection, added: &mut Vec<AddedMonitor>| {
        let Some(place) = position(added, &name) else {
            check_unfixed(settings, &name)?;
            return Err(unknown(&name));
        };
        added.remove(place);
        Ok(StatusCode::NO_CONTENT)
    };
    root(&process)?.change_monitors(delete).await
}

fn root(process: &Process) -> Result<&Handle, Refusal> {
    let (handle, _) = process.aggregator()?;
    match handle.status().parent {
        None => Ok(handle),
        Some(parent) => Err(Refusal::new(StatusCode::CONFLICT, format!("this is no root: it reports to {parent:?}"))
            .with_help("change monitors at any replica of the root")),
    }
}

/// `name` is the one in the path.
fn object(bytes: &[u8], name: Option<&str>) -> Result<Body, Refusal> {
    let wrong = |error: String| Refusal::new(StatusCode::BAD_REQUEST, error);
    let example = r#"send one such as {"name": "victims", "key": "dst/24", "threshold": "20kpps"}"#;
    let mut body = match serde_json::from_slice(bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes)) {
        Ok(Value::Object(body)) => body,
        Ok(_) => return Err(wrong("the body is not a JSON object".to_owned()).with_help(example)),
        Err(error) => return Err(wrong(format!("the body is not a JSON object: {error}")).with_help(example)),
    };
    if let Some(name) = name
        && (name != name.trim() || body.insert("name".to_owned(), name.into()).is_some_and(|given| given != name))
    {
        return Err(wrong(format!("the monitor's name is not the path's, {name:?}"))
            .with_help("to rename a monitor, add the new one and delete the old"));
    }
    Ok(body)
}

fn position(added: &[AddedMonitor], name: &str) -> Option<usize> {
    added.iter().position(|one| one.monitor.name == name)
}

fn check_unfixed(settings: &Detection, name: &str) -> Result<(), Refusal> {
    let Some(monitor) = settings.monitors.iter().find(|monitor| monitor.name == name) else { return Ok(()) };
    let origin = if monitor.source == MonitorSource::File { "configuration file" } else { "flags and settings" };
    Err(Refusal::new(StatusCode::CONFLICT, format!("the monitor {name:?} comes from the root's {origin}"))
        .with_help("change it there, or choose another name"))
}

/// Puts `new` at `place` or else at the end, if it fits beside all others that are in use.
fn put(
    settings: &Detection,
    added: &mut Vec<AddedMonitor>,
    place: Option<usize>,
    new: AddedMonitor,
) -> Result<Json<MonitorEntry>, Refusal> {
    let monitor = new.under(&settings.alerting);
    let refuse = |misfit: flowpick_detect::Misfit| {
        Refusal::new(StatusCode::CONFLICT, format!("cannot have the monitor {:?}: {misfit}", monitor.name))
            .with_help(misfit.help())
    };
    if let Some(place) = place {
        added.remove(place);
    }
    if position(added, &monitor.name).is_some() {
        return Err(refuse(flowpick_detect::Misfit::Name));
    }
    settings.with_added(added).0.admit(monitor.clone()).map_err(refuse)?;
    added.insert(place.unwrap_or(added.len()), new);
    Ok(Json(MonitorEntry::new(&monitor, true)))
}

fn unknown(name: &str) -> Refusal {
    Refusal::new(StatusCode::NOT_FOUND, format!("there is no monitor {name:?}"))
        .with_help("/api/v1/monitors lists them")
}

impl From<flowpick_settings::Error> for Refusal {
    fn from(error: flowpick_settings::Error) -> Self {
        let help = error.help().unwrap_or("docs/monitors.md lists a monitor's settings");
        Self::new(StatusCode::BAD_REQUEST, error.to_string()).with_help(help)
    }
}

impl From<StoreError> for Refusal {
    fn from(error: StoreError) -> Self {
        let status = if error.is_limit { StatusCode::CONFLICT } else { StatusCode::SERVICE_UNAVAILABLE };
        Self::new(status, error.message).with_help(error.help)
    }
}
