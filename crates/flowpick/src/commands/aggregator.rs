//! `flowpick aggregator`: one replica of a group.

use flowpick_aggregator::driver::{Config, Handle};
use flowpick_cluster::Etcd;
use flowpick_settings::{Error, Scope, Settings};

use crate::alerting::Alerting;
use crate::failure::Failure;
use crate::http::{Process, Role, Server};
use crate::reload::Reloader;
use crate::signals::Stop;
use crate::{advice, credentials};

pub(crate) async fn run(settings: &Settings) -> Result<(), Failure> {
    let etcd = etcd(settings)?;
    let group = settings.group.clone().ok_or_else(|| {
        Failure::usage("an aggregator needs --group").with_help("name its group; replicas share one: --group root")
    })?;
    if settings.parent.as_ref() == Some(&group) {
        let error = Error::new(format!("the group {group:?} cannot be its own parent, which would be a cycle"))
            .with_help("name the group above it, or leave --parent out for the root");
        return Err(settings.blame("parent", error).into());
    }
    let is_root = settings.parent.is_none();
    // A replica of the root that is given no settings takes up those that the group already has.
    let detection = (is_root && settings.has_any(Scope::Detection)).then(|| settings.live_detection()).transpose()?;
    detection.inspect(|detection| advice::before_going_live(detection));
    if !is_root {
        advice::detection_is_ignored(settings);
    }
    let grpc = settings.grpc.unwrap_or(Settings::GRPC);
    let tls = credentials::for_replica(settings, &group, grpc)?;
    let etcd = credentials::etcd(settings, etcd, tls.as_ref())?;

    let (stop, reloader) = (Stop::for_daemon(settings)?, Reloader::new(settings)?);
    let server = Server::bind(settings, Some(Settings::LISTEN)).await?;
    let handle = Handle::join(Config {
        etcd,
        group,
        parent: settings.parent.clone(),
        detection: detection.cloned(),
        grpc,
        tls,
        advertise: settings.advertise.clone(),
        data_dir: settings.data_dir.clone(),
    })
    .await?;
    reloader.start(Some(&handle));
    let owner = || format!("replica {} of {}", handle.status().address, handle.status().group);
    let history = is_root.then(|| crate::history::start(settings, &handle, owner()));
    let alerting = history.as_ref().map(|history| Alerting::start(&handle, history));
    let alerts = alerting.as_ref().map(|alerting| alerting.alerts.clone());
    server.serve(Process {
        role: Role::Aggregator(handle.clone()),
        switches: Vec::new(),
        alerts,
        history: history.clone(),
    });
    if is_root {
        tokio::spawn(advice::watch_conditions(handle.clone()));
    }

    if stop.unless_requested(handle.stopped()).await.is_some() {
        return Err(Failure::new("the aggregator crashed"));
    }
    if let Some(alerting) = alerting {
        alerting.stop().await;
    }
    match &history {
        Some(history) => crate::history::finish(&handle, history).await,
        None => handle.stop().await,
    }
    Ok(())
}

pub(super) fn etcd(settings: &Settings) -> Result<Etcd, Failure> {
    if settings.etcd.is_empty() {
        return Err(Failure::usage("a member of a cluster needs --etcd")
            .with_help("give etcd's address, such as --etcd http://127.0.0.1:2379; `flowpick run` needs none"));
    }
    Etcd::new(&settings.etcd).map_err(|error| {
        Failure::from(settings.blame("etcd", Error::new(error.to_string()))).with_any_help(error.help())
    })
}
