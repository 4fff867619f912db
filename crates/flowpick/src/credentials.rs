//! From settings to the credentials for gRPC and etcd, and the refusal to do without them beyond loopback.

use std::net::SocketAddr;

use flowpick_cluster::{Access, Etcd, Login};
use flowpick_proto::Transport;
use flowpick_settings::{Error, Settings, read_text};
use flowpick_tls::{Authority, Credentials, Expect, Identity, Name, client_config};

use crate::failure::Failure;

/// What agents and aggregators show each other, if anything.
pub(crate) fn for_peers(settings: &Settings) -> Result<Option<Credentials>, Failure> {
    let files = settings.tls.as_ref();
    Ok(files.map(|files| Credentials::load(&files.certificate, &files.key, &files.authority)).transpose()?)
}

/// The same for a replica of `group` whose children connect to `address`.
pub(crate) fn for_replica(
    settings: &Settings,
    group: &str,
    address: SocketAddr,
) -> Result<Option<Credentials>, Failure> {
    let Some(credentials) = for_peers(settings)? else {
        if !address.ip().to_canonical().is_loopback() {
            let exposure = format!("anyone who can reach {address} could feed this aggregator and read its plans");
            if !settings.insecure {
                let error = Error::new(format!("gRPC beyond loopback needs certificates: {exposure}")).with_help(format!(
                    "make them with `flowpick certs DIR --group {group}` and give --tls-dir DIR/group-{group}; or give \
                     --insecure, on a network that only trusted hosts reach"
                ));
                return Err(settings.blame("grpc", error).into());
            }
            tracing::warn!("gRPC is insecure: {exposure}");
        }
        return Ok(None);
    };
    // It could otherwise win its group's election, and then be refused by every child.
    let (names, own) = (credentials.identity.names(), Name::Group(group.to_owned()));
    if !names.allow(&own) {
        let file = credentials.identity.path().display();
        return Err(Failure::new(format!("the certificate in {file} is for {names}, not for {own}")).with_help(
            format!("give it one with the URI {}, as `flowpick certs DIR --group {group}` makes", own.uri()),
        ));
    }
    Ok(Some(credentials))
}

/// `peers` serve for etcd too, where it has no files of its own.
pub(crate) fn etcd(settings: &Settings, etcd: Etcd, peers: Option<&Credentials>) -> Result<Etcd, Failure> {
    let given = &settings.etcd_access;
    let wrong = |message: String, help| Err(settings.blame("etcd", Error::new(message).with_help(help)).into());
    let in_clear: Vec<&String> = settings.etcd.iter().filter(|url| !url.starts_with("https://")).collect();
    if let Some(url) = in_clear.first().filter(|_| given.authority.is_some() || given.identity.is_some()) {
        return wrong(format!("certificates for etcd are given, and {url} has no TLS"), "write https:// in front");
    }
    if let Some(url) = in_clear.iter().find(|url| !is_loopback(url)) {
        if given.login.is_some() && !settings.insecure {
            return wrong(format!("the password would go to {url} in the clear"), "use https://, or give --insecure");
        }
        tracing::warn!("etcd at {url} has no TLS, so others on that network can change the cluster's settings");
    }
    let mut access = Access::default();
    if in_clear.len() < settings.etcd.len() {
        let authority = match (&given.authority, peers) {
            (Some(file), _) => Authority::load(file)?,
            (None, Some(peers)) => peers.authority.clone(),
            (None, None) => Authority::system()?,
        };
        let identity =
            given.identity.as_ref().map(|(certificate, key)| Identity::load(certificate, key)).transpose()?;
        let identity = identity.as_ref().or(peers.map(|peers| &peers.identity));
        access.tls = Some(Transport::tls(client_config(&authority, identity, Expect::Host)));
    }
    if let Some((user, password_file)) = given.login.clone() {
        let login = Login { user, password_file, read: read_text };
        login.password().map_err(|cause| Failure::new(cause).with_help("put the password on the file's first line"))?;
        access.login = Some(login);
    }
    Ok(etcd.with_access(access))
}

fn is_loopback(url: &str) -> bool {
    flowpick_proto::host_and_port(url.trim_start_matches("http://"), 1)
        .is_some_and(|it| flowpick_proto::is_loopback(&it))
}
