//! `flowpick agent`: one switch, in a cluster.

use std::sync::Arc;

use flowpick_agent::{Driver, OnStop};
use flowpick_proto::{Parents, Transport};
use flowpick_settings::Settings;

use crate::failure::Failure;
use crate::http::{Process, Role, Server};
use crate::reload::Reloader;
use crate::signals::Stop;
use crate::{advice, credentials, switches};

pub(crate) async fn run(settings: &Settings) -> Result<(), Failure> {
    let etcd = super::aggregator::etcd(settings)?;
    let parent = settings.parent.clone().ok_or_else(|| {
        Failure::usage("an agent needs --parent").with_help("name the group of aggregators that it reports to")
    })?;
    let alone = switches::sflow_alone(settings)?;
    let switch = alone.is_none().then(|| switches::one(settings, "agent")).transpose()?;
    let tls = credentials::for_peers(settings)?;
    let etcd = credentials::etcd(settings, etcd, tls.as_ref())?;
    let transport = Transport::to_group(&parent, tls.as_ref());
    advice::detection_is_ignored(settings);

    let (stop, reloader) = (Stop::for_daemon(settings)?, Reloader::new(settings)?);
    reloader.start(None);
    let server = Server::bind(settings, None).await?;
    let attached = match switch {
        Some(switch) => {
            stop.unless_requested(Driver::attach(switch.endpoint, settings.name.clone(), switch.options)).await
        }
        None => alone.map(Ok),
    };
    let Some(driver) = attached.transpose()? else { return Ok(()) };
    let status = driver.status();
    let membership = Arc::new(etcd.join_as_agent(&status.borrow().name, &parent));
    server.serve(Process {
        role: Role::Agent { parent, membership: Arc::clone(&membership) },
        switches: vec![status],
        alerts: None,
        history: None,
    });

    let outcome =
        driver.run(Parents::connect_by(membership.parents(), transport), OnStop::Leave, stop.requested()).await;
    membership.leave().await;
    Ok(outcome?)
}
