//! `flowpick run`: agents and a root in one process.

use std::collections::BTreeSet;

use flowpick_agent::{Driver, OnStop};
use flowpick_aggregator::driver::Handle;
use flowpick_detect::Dedup;
use flowpick_settings::Settings;
use tokio::task::JoinSet;

use crate::alerting::Alerting;
use crate::failure::Failure;
use crate::http::{Process, Role, Server};
use crate::reload::Reloader;
use crate::signals::Stop;
use crate::{advice, credentials, switches};

pub(crate) async fn run(settings: &Settings) -> Result<(), Failure> {
    let detection = settings.live_detection()?;
    let mut drivers = Vec::from_iter(switches::sflow_alone(settings)?);
    let mut switches = if drivers.is_empty() { switches::all(settings)? } else { Vec::new() };
    advice::before_going_live(detection);
    if switches.len() > 1 && detection.dedup != Dedup::None && settings.switch_options.trunks.is_empty() {
        tracing::warn!("no --trunks are given, so a packet that crosses two of the bridges is counted twice");
    }
    let grpc = settings.grpc.map(|grpc| credentials::for_replica(settings, "root", grpc).map(|tls| (grpc, tls)));
    let grpc = grpc.transpose()?;

    let (stop, reloader) = (Stop::for_daemon(settings)?, Reloader::new(settings)?);
    let server = Server::bind(settings, Some(Settings::LISTEN)).await?;
    let root = Handle::embedded(detection.clone(), grpc).await?;
    if let Some(folder) = &settings.data_dir {
        root.keep_monitors_in(folder).await;
    }
    reloader.start(Some(&root));
    if switches.len() > 1 {
        switches::deal_trunks(&mut switches).await;
    }
    // Every switch is reached before any is programmed, so that a wrong name changes nothing.
    for switch in switches {
        let attach = Driver::attach(switch.endpoint, settings.name.clone(), switch.options);
        let Some(driver) = stop.unless_requested(attach).await else { return Ok(()) };
        drivers.push(driver?);
    }
    let names: BTreeSet<String> = drivers.iter().map(|driver| driver.status().borrow().name.clone()).collect();
    let history = crate::history::start(settings, &root, format!("run on {names:?}"));
    let alerting = Alerting::start(&root, &history);
    server.serve(Process {
        alerts: Some(alerting.alerts.clone()),
        role: Role::Aggregator(root.clone()),
        switches: drivers.iter().map(Driver::status).collect(),
        history: Some(history.clone()),
    });
    tokio::spawn(advice::watch_conditions(root.clone()));

    let mut agents = JoinSet::new();
    for driver in drivers {
        agents.spawn(driver.run(root.link(), OnStop::Remove, stop.requested()));
    }
    // Whatever ends first, each other agent still gets to take its rules out.
    let mut failures = Vec::new();
    loop {
        tokio::select! {
            ended = agents.join_next() => match ended {
                None => break,
                Some(Ok(outcome)) => failures.extend(outcome.err().map(Failure::from)),
                Some(Err(crash)) => failures.push(Failure::because("an agent crashed", crash)
                    .with_help("`flowpick detach` removes the rules that it left")),
            },
            () = root.stopped(), if !stop.is_requested() => failures.push(Failure::new("the aggregator crashed")),
        }
        stop.request();
    }
    alerting.stop().await;
    crate::history::finish(&root, &history).await;
    Failure::all(failures)
}
