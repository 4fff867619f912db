//! What each route answers.

use std::sync::Arc;

use axum::extract::rejection::{PathRejection, QueryRejection};
use axum::extract::{Path, Query, Request, State};
use axum::http::{StatusCode, Uri, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use flowpick_aggregator::driver::Handle;
use flowpick_cluster::Membership;
use flowpick_detect::{Detection, State as Health, SwitchStatus, Tree, View};
use flowpick_settings::Settings;
use serde::Deserialize;
use serde_json::json;
use tokio::sync::watch;

use super::bodies::{Monitors, Problem};
use super::token::Token;

const ROUTES: &str = "\
flowpick

GET /api/v1/monitors                      the monitors
GET /api/v1/monitors/NAME/flows?top=N     one monitor's large flows
GET /api/v1/switches                      the switches and groups below this process
GET /api/v1/status                        this process
GET /healthz                              200 when alive
GET /readyz                               200 when working
";

/// What this process holds.
#[derive(Clone)]
pub(crate) struct Process {
    pub role: Role,
    /// The switches whose agents run here.
    pub switches: Vec<watch::Receiver<SwitchStatus>>,
}

#[derive(Clone)]
pub(crate) enum Role {
    Aggregator(Handle),
    Agent { parent: String, membership: Arc<Membership> },
}

impl Process {
    fn own_switches(&self) -> Vec<SwitchStatus> {
        self.switches.iter().map(|status| status.borrow().clone()).collect()
    }

    fn aggregator(&self) -> Result<(&Handle, Arc<Detection>), Refusal> {
        let Role::Aggregator(handle) = &self.role else {
            return Err(Refusal::new(StatusCode::NOT_FOUND, "this is an agent, which has no monitors")
                .with_help("ask an aggregator"));
        };
        let detection = handle.detection().ok_or_else(|| {
            Refusal::new(StatusCode::SERVICE_UNAVAILABLE, "this aggregator does not know the monitors yet")
                .with_help("it waits for etcd or for its parent; /api/v1/status says which")
        })?;
        Ok((handle, detection))
    }

    /// Why the process is not working yet, if it is not.
    fn hindrances(&self) -> Vec<String> {
        let mut hindrances = Vec::new();
        for switch in self.own_switches().into_iter().filter(|switch| switch.state != Health::Up) {
            hindrances.push(format!("switch {:?} is {}", switch.name, switch.state));
            hindrances.extend(switch.problems);
        }
        match &self.role {
            Role::Aggregator(handle) if !handle.is_ready() => {
                hindrances.push("the aggregator has no plan yet".to_owned());
                hindrances.extend(handle.status().problems);
            }
            // An agent whose switch is programmed works without etcd.
            Role::Agent { membership, .. } if !hindrances.is_empty() => hindrances.extend(membership.problems()),
            _ => {}
        }
        hindrances
    }
}

struct Refusal(StatusCode, Problem);

impl Refusal {
    fn new(status: StatusCode, error: impl Into<String>) -> Self {
        Self(status, Problem { error: error.into(), help: None })
    }

    fn with_help(mut self, help: impl Into<String>) -> Self {
        self.1.help = Some(help.into());
        self
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        (self.0, Json(self.1)).into_response()
    }
}

pub(super) fn router(process: Process, token: Option<Token>) -> Router {
    let only_get = async || Refusal::new(StatusCode::METHOD_NOT_ALLOWED, "the API takes only GET");
    Router::new()
        .route("/", get(async || ROUTES))
        .route("/api/v1/monitors", get(monitors))
        .route("/api/v1/monitors/{name}/flows", get(flows))
        .route("/api/v1/switches", get(switches))
        .route("/api/v1/status", get(status))
        .fallback(no_route)
        .method_not_allowed_fallback(only_get)
        .layer(middleware::from_fn_with_state(token, authorize))
        // Routes that come after the layer are outside it: a supervisor's probes carry no token.
        .route("/healthz", get(async || "ok\n").fallback(only_get))
        .route("/readyz", get(ready).fallback(only_get))
        .with_state(process)
}

async fn authorize(State(token): State<Option<Token>>, request: Request, next: Next) -> Response {
    let offered = request.headers().get(header::AUTHORIZATION).map(|value| value.to_str().unwrap_or_default());
    let error = match (token, offered) {
        (Some(_), None) => "the API needs a bearer token",
        (Some(token), Some(offered)) if !token.admits(offered) => "the bearer token is wrong",
        _ => return next.run(request).await,
    };
    let refusal = Refusal::new(StatusCode::UNAUTHORIZED, error).with_help(
        "send the server's token as \"Authorization: Bearer TOKEN\", or give `flowpick top` its --token-file",
    );
    ([(header::WWW_AUTHENTICATE, "Bearer")], refusal).into_response()
}

async fn no_route(uri: Uri) -> Refusal {
    Refusal::new(StatusCode::NOT_FOUND, format!("there is no route {}", uri.path())).with_help("GET / lists the routes")
}

async fn monitors(State(process): State<Process>) -> Result<Json<Monitors>, Refusal> {
    let (_, detection) = process.aggregator()?;
    Ok(Json(Monitors { monitors: detection.monitors.iter().map(Into::into).collect() }))
}

#[derive(Deserialize)]
struct FlowsQuery {
    top: Option<usize>,
}

async fn flows(
    State(process): State<Process>,
    name: Result<Path<String>, PathRejection>,
    query: Result<Query<FlowsQuery>, QueryRejection>,
) -> Result<Json<View>, Refusal> {
    let Path(name) = name.map_err(|_| Refusal::new(StatusCode::BAD_REQUEST, "the monitor's name is not UTF-8"))?;
    let Query(query) = query.map_err(|_| {
        Refusal::new(StatusCode::BAD_REQUEST, "top is not one whole number").with_help("write it as ?top=20")
    })?;
    let (handle, detection) = process.aggregator()?;
    handle.view(&name, query.top.unwrap_or(Settings::TOP)).map(Json).ok_or_else(|| {
        let names: Vec<&str> = detection.monitors.iter().map(|monitor| &*monitor.name).collect();
        Refusal::new(StatusCode::NOT_FOUND, format!("there is no monitor {name:?}"))
            .with_help(format!("the monitors are {}", names.join(", ")))
    })
}

async fn switches(State(process): State<Process>) -> Json<Tree> {
    let own = process.own_switches();
    let (mut tree, group) = match &process.role {
        Role::Aggregator(handle) => (handle.tree(), handle.status().group),
        Role::Agent { parent, .. } => (Tree::default(), parent.clone()),
    };
    // A switch that has not answered yet has told the aggregator nothing, and its agent knows why.
    for switch in own {
        if !tree.switches.iter().any(|known| known.name == switch.name) {
            tree.switches.push(SwitchStatus { group: group.clone(), ..switch });
        }
    }
    Json(tree)
}

async fn status(State(process): State<Process>) -> Json<serde_json::Value> {
    let mut status = match &process.role {
        Role::Aggregator(handle) => json!(handle.status()),
        Role::Agent { parent, membership } => {
            json!({"group": null, "parent": parent, "leader": false, "problems": membership.problems()})
        }
    };
    status["ready"] = process.hindrances().is_empty().into();
    status["version"] = env!("CARGO_PKG_VERSION").into();
    Json(status)
}

async fn ready(State(process): State<Process>) -> Result<&'static str, Refusal> {
    match process.hindrances() {
        none if none.is_empty() => Ok("ok\n"),
        some => Err(Refusal::new(StatusCode::SERVICE_UNAVAILABLE, format!("not ready: {}", some.join("; ")))),
    }
}
