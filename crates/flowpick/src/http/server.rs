//! Opens the HTTP port, if that is safe.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;

use flowpick_settings::{Error, Listen, Settings};
use flowpick_tls::tokio_rustls::TlsAcceptor;
use flowpick_tls::{Identity, server_config};
use tokio::net::TcpListener;

use super::guard::{Guard, Keyring};
use super::process::Process;
use super::{connections, routes};
use crate::failure::Failure;

/// A port that is bound and not yet served, so that a port in use is found before any switch is touched.
pub(crate) struct Server(Option<Port>);

struct Port {
    listener: TcpListener,
    address: SocketAddr,
    tls: Option<TlsAcceptor>,
    guard: Guard,
}

impl Server {
    /// `usual` is the address for when `--listen` is not given.
    pub(crate) async fn bind(settings: &Settings, usual: Option<SocketAddr>) -> Result<Self, Failure> {
        let address = match settings.listen {
            Listen::Default => usual,
            Listen::Off => None,
            Listen::At(address) => Some(address),
        };
        let Some(address) = address else { return Ok(Self(None)) };
        let keyring = Keyring::read(settings)?;
        let identity = settings.http.identity.as_ref().map(|(certificate, key)| Identity::load(certificate, key));
        let tls = identity.transpose()?.map(|identity| TlsAcceptor::from(Arc::new(server_config(&identity, None))));
        if !address.ip().to_canonical().is_loopback() {
            check_exposure(settings, address, !keyring.is_empty(), tls.is_some())?;
        }
        let bind = async {
            let listener = TcpListener::bind(address).await?;
            Ok((listener.local_addr()?, listener))
        };
        let (address, listener) = bind.await.map_err(|error: io::Error| {
            let help = match error.kind() {
                io::ErrorKind::AddrInUse => "stop what is using the port, or choose another with --listen",
                _ => "choose an address of this host, and a port above 1023, with --listen",
            };
            Failure::because(format!("cannot listen for HTTP on {address}"), error).with_help(help)
        })?;
        Ok(Self(Some(Port { listener, address, tls, guard: Guard::new(settings, keyring, address) })))
    }

    /// Serves in the background for as long as the process lives.
    pub(crate) fn serve(self, process: Process) {
        let Some(Port { listener, address, tls, guard }) = self.0 else { return };
        let scheme = if tls.is_some() { "https" } else { "http" };
        tracing::info!("the API is at {scheme}://{address}");
        tracing::info!("the page is at {scheme}://{}/", openable(address));
        guard.keyring.follow_files();
        tokio::spawn(connections::accept(listener, tls, routes::router(process, Arc::new(guard))));
    }
}

/// Browsers refuse the address that stands for every interface.
fn openable(address: SocketAddr) -> SocketAddr {
    match address.ip() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => (Ipv4Addr::LOCALHOST, address.port()).into(),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => (Ipv6Addr::LOCALHOST, address.port()).into(),
        _ => address,
    }
}

fn check_exposure(settings: &Settings, address: SocketAddr, has_token: bool, has_tls: bool) -> Result<(), Error> {
    match (has_token, has_tls) {
        (false, _) if !settings.insecure => {
            let error =
                Error::new(format!("anyone who reaches {address} could read the flows and change the monitors"))
                    .with_help(
                        "give a --token-file or a --read-token-file, listen on 127.0.0.1, or allow it with --insecure",
                    );
            return Err(settings.blame("listen", error));
        }
        (false, _) => tracing::warn!("anyone who reaches {address} can read the flows and change the monitors"),
        (true, false) => tracing::warn!("tokens reach {address} unencrypted; --http-cert and --http-key prevent that"),
        (true, true) => {}
    }
    Ok(())
}
